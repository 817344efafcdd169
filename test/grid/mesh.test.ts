import { describe, expect, test } from "bun:test";
import { join } from "node:path";
import { layoutDifference } from "../../src/grid/layout-difference.ts";
import { type Dialer, webSocketDialer } from "../../src/grid/wire.ts";
import { TestProcess } from "../support/process.ts";
import { untilTrue } from "../support/until.ts";
import {
  allOnline,
  ECHO,
  failure,
  HANG,
  ManualClock,
  nodeNames,
  selfSigned,
  startNode,
  type TestNode,
} from "./support.ts";

function problemOf(node: TestNode, text: string) {
  return untilTrue(() => node.mesh.peers[0].problem?.includes(text));
}

/** The real dialer, which also counts dials and the wires it has open. */
function countingDialer() {
  const counts = { dials: 0, open: 0 };
  const dialer: Dialer = (origin) => {
    const wire = webSocketDialer()(origin);
    counts.dials++;
    counts.open++;
    return {
      ...wire,
      terminate() {
        counts.open--;
        wire.terminate();
      },
    };
  };
  return { counts, dialer };
}

describe("connecting", () => {
  test("each pair of nodes ends up with one connection, dialed by the smaller name", async () => {
    const names = nodeNames(4);
    const dialers = names.map(countingDialer);
    using stack = new DisposableStack();
    const nodes: TestNode[] = [];
    for (const index of [2, 0, 3, 1]) {
      nodes[index] = stack.use(await startNode(names[index], names, { dialer: dialers[index].dialer }));
    }
    await allOnline(...nodes);
    expect(dialers.map(({ counts }) => counts.open)).toEqual([3, 2, 1, 0]);
    for (const peer of nodes.flatMap(({ mesh }) => mesh.peers)) {
      await peer.call(ECHO, new Uint8Array(1000));
      expect(peer.problem).toBeUndefined();
      expect(peer.stats).toMatchObject({ calls: 1, reconnects: 0 });
      expect(Math.min(peer.stats.sentBytes, peer.stats.receivedBytes)).toBeGreaterThan(1000);
    }
  });

  test.each([0, 1])("node %d says why its peer is offline, once, and fails calls at once", async (index) => {
    const names = nodeNames(2);
    const { counts, dialer } = countingDialer();
    using node = await startNode(names[index], names, { dialer });
    await untilTrue(() => counts.dials > 3);
    const error = await failure(node.mesh.peers[0].call(ECHO, 0));
    expect([error.code, error.message]).toEqual(["Disconnected", `${names[1 - index]} is offline: connection refused`]);
    expect((await failure(node.mesh.peers[0].open({ ...ECHO, window: 1 }, 0).result)).code).toBe("Disconnected");
    expect(node.logs).toEqual([expect.stringContaining(`peer="${names[1 - index]}" cause="connection refused"`)]);
  });

  test("redials back off with jitter, up to two seconds", async () => {
    const names = nodeNames(2);
    const clock = new ManualClock();
    const times: number[] = [];
    const dialer = () => {
      times.push(clock.monotonic());
      throw Object.assign(new Error("getaddrinfo ENOTFOUND"), { code: "ENOTFOUND" });
    };
    using node = await startNode(names[0], names, { clock, dialer });
    await clock.advance(60_000);
    const gaps = times.slice(1).map((time, index) => time - times[index]);
    expect(gaps[0]).toBeLessThanOrEqual(50);
    expect(gaps.slice(6).every((gap) => gap >= 1000 && gap <= 2000)).toBe(true);
    expect(new Set(gaps.slice(6)).size).toBeGreaterThan(10);
    expect(node.mesh.peers[0].problem).toBe("name does not resolve");
    node.mesh.close();
    expect(clock.timers.size).toBe(0);
  });

  test("a node that starts is dialed without waiting for the back-off", async () => {
    const names = nodeNames(2);
    const clock = new ManualClock();
    using first = await startNode(names[0], names, { clock });
    await clock.advance(0);
    await problemOf(first, "connection refused");
    using second = await startNode(names[1], names);
    await allOnline(first, second);
    expect(await first.mesh.peers[0].call(ECHO, 1)).toBe(1);
  });

  test.each([0, 1])("when node %d restarts, its stale connection is replaced without a timeout", async (index) => {
    const names = nodeNames(2);
    // Neither clock runs, so no ping can find the stale connection.
    const clock = new ManualClock();
    using survivor = await startNode(names[1 - index], names, { clock });
    using vanished = await startNode(names[index], names, { clock });
    await clock.advance(0);
    await allOnline(survivor, vanished);
    const hanging = failure(survivor.mesh.peers[0].call(HANG, 0));
    vanished.server.close();
    using restarted = await startNode(names[index], names);
    expect((await hanging).message).toContain("it restarted");
    await allOnline(survivor, restarted);
    expect(survivor.changes).toEqual(["online", "it restarted", "online"]);
    expect(survivor.mesh.peers[0].stats.reconnects).toBe(1);
  });

  test("frozen peers are found by pings, and come back when they resume", async () => {
    const names = nodeNames(3);
    const start = (self: string) =>
      new TestProcess([process.execPath, join(import.meta.dir, "node.ts"), self, ...names]);
    await using dialing = start(names[0]);
    await using dialed = start(names[2]);
    using node = await startNode(names[1], names);
    await allOnline(node);
    for (const child of [dialing, dialed]) child.signal("SIGSTOP");
    const errors = await Promise.all(node.mesh.peers.map((peer) => failure(peer.call(HANG, 0))));
    for (const error of errors) expect(error.message).toContain("no answer to pings");
    for (const child of [dialing, dialed]) child.signal("SIGCONT");
    await allOnline(node);
    expect(await Promise.all(node.mesh.peers.map((peer) => peer.call(ECHO, 1)))).toEqual([1, 1]);
  });

  test("a node that was paused does not blame its peer", async () => {
    const names = nodeNames(2);
    const clock = new ManualClock();
    using paused = await startNode(names[0], names, { clock });
    using other = await startNode(names[1], names);
    await allOnline(paused, other);
    clock.jump(60_000);
    await clock.advance(0);
    expect(paused.changes).toEqual(["online"]);
  });
});

describe("both sides learn of", () => {
  test("a wrong secret, and log it once", async () => {
    const names = nodeNames(2);
    const { counts, dialer } = countingDialer();
    using first = await startNode(names[0], names, { secret: "one secret", dialer });
    using second = await startNode(names[1], names, { secret: "another" });
    await Promise.all([problemOf(first, "wrong secret"), problemOf(second, "wrong secret")]);
    await untilTrue(() => counts.dials > 3);
    for (const node of [first, second]) {
      const lines = node.logs.filter((line) => line.includes("wrong secret"));
      expect(lines).toEqual([expect.stringContaining(node.mesh.peers[0].name)]);
      expect(node.logs.join()).not.toMatch(/one secret|another/);
    }
  });

  test("a different layout", async () => {
    const names = nodeNames(2);
    using first = await startNode(names[0], names, { layout: '{"pools": [{"parity": 2}]}' });
    using second = await startNode(names[1], names, { layout: '{"pools": [{"parity": 4}]}' });
    await Promise.all([problemOf(first, "layout"), problemOf(second, "layout")]);
    expect(first.mesh.peers[0].problem).toBe("different layout: pools.0.parity is 2 here and 4 there");
    expect(second.mesh.peers[0].problem).toBe("different layout: pools.0.parity is 4 here and 2 there");
  });

  test("layouts that differ only past what fits into a greeting", async () => {
    const names = nodeNames(2);
    using first = await startNode(names[0], names, { layout: `${"\0".repeat(1e6)}a` });
    using second = await startNode(names[1], names, { layout: `${"\0".repeat(1e6)}b` });
    await Promise.all([problemOf(first, "layout"), problemOf(second, "layout")]);
    expect(first.mesh.peers[0].problem).toBe("different layout");
  });

  test("a node that only one of them lists", async () => {
    const names = nodeNames(2);
    using first = await startNode(names[0], names);
    using second = await startNode(names[1], []);
    await problemOf(first, "is not a peer");
    expect(second.logs).toEqual([expect.stringContaining(`${names[0]} is not a peer of ${names[1]}`)]);
  });

  test("an address that leads to another node", async () => {
    const names = nodeNames(3);
    using first = await startNode(names[0], names.slice(0, 2), { dialer: () => webSocketDialer()(names[2]) });
    using third = await startNode(names[2], [names[0]]);
    await Promise.all([problemOf(first, `it leads to ${names[2]}`), problemOf(third, "wrong address")]);
    expect([first, third].map(({ mesh }) => mesh.peers[0].online)).toEqual([false, false]);
  });

  test.each([
    ["an untrusted certificate", "IP:127.0.0.1", false],
    ["a certificate for another name", "DNS:elsewhere.test", true],
  ])("%s", async (_name, subject, isTrusted) => {
    const names = nodeNames(2, "https");
    const [good, bad] = [selfSigned(), selfSigned(subject)];
    const trusted = isTrusted ? [good.cert, bad.cert] : [good.cert];
    using first = await startNode(names[0], names, { keyPair: good, trustedCertificates: () => trusted });
    using second = await startNode(names[1], names, { keyPair: bad, trustedCertificates: () => trusted });
    await Promise.all([
      problemOf(first, "bad certificate"),
      problemOf(second, "cannot dial this node: bad certificate"),
    ]);
    expect(first.mesh.peers[0].online).toBe(false);

    const renewed = selfSigned();
    trusted.push(renewed.cert);
    second.server.setSecureContext(renewed);
    await allOnline(first, second);
  });
});

test.each([
  ["a b c", "a x c", 'different layout: "b" here and "x" there'],
  ["a", "a b", 'different layout: nothing here and "b" there'],
  ["[[1]]", "[[1],[2]]", "different layout: 1 is nothing here and [2] there"],
  ['{"a":1}', '{ "a": 1 }', "different layout"],
])("the difference of %s and %s", (here, there, expected) => {
  expect(layoutDifference(here, there)).toBe(expected);
});
