/** A real node, and a client that speaks the wire protocol by hand, rightly and wrongly. */
import { afterEach, beforeEach, describe, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import * as fc from "fast-check";
import { pack, unpackMultiple } from "msgpackr";
import { SharedBytes } from "../../src/codec/arena.ts";
import { defineCall, defineStream } from "../../src/grid/definitions.ts";
import { FrameType, receiptFrame } from "../../src/grid/frames.ts";
import { greetAsDialer, HANDSHAKE_TIMEOUT_MS, newIdentity } from "../../src/grid/handshake.ts";
import { Kind } from "../../src/grid/messages.ts";
import { MessagePacker } from "../../src/grid/packing.ts";
import { MAX_FRAME_BYTES, type Wire, webSocketDialer } from "../../src/grid/wire.ts";
import { untilTrue } from "../support/until.ts";
import {
  ECHO,
  failure,
  HANG,
  ManualClock,
  MIRROR,
  nodeNames,
  SECRET,
  startNode,
  type TestNode,
  watch,
} from "./support.ts";

const PROBE = defineCall<unknown, unknown>(10, "probe");
const IDLE = defineStream(11, "idle", 1);
const MIB = 2 ** 20;

let names: string[];
let clock: ManualClock;
let node: TestNode;
let bystander: TestNode;
let probed: unknown[];

beforeEach(async () => {
  names = nodeNames(3);
  clock = new ManualClock();
  probed = [];
  node = await startNode(names[2], names, { clock });
  node.router.onCall(PROBE, (request) => void probed.push(request));
  node.router.onStream(IDLE, () => new Promise(() => {}));
  bystander = await startNode(names[1], [names[2]], { clock });
  await clock.advance(0);
  await untilTrue(() => bystander.mesh.peers[0].online && node.mesh.peer(names[0]).problem === "connection refused");
});
afterEach(() => {
  node[Symbol.dispose]();
  bystander[Symbol.dispose]();
});

function record(wire: Wire) {
  const client = { wire, frames: [] as Uint8Array[], isClosed: false };
  wire.listen({ frame: (frame) => client.frames.push(frame), closed: () => Object.assign(client, { isClosed: true }) });
  return client;
}

async function stranger() {
  const client = record(webSocketDialer()(node.name));
  await untilTrue(() => client.frames.length > 0);
  return client;
}

function greet(wire: Wire) {
  return new Promise((greeted, failed) => {
    greetAsDialer(wire, SECRET, { ...newIdentity(names[0], "{}"), to: node.name }, { greeted, failed });
  });
}

/** Joins as the first node, and notes the frames of its handshake. */
async function member() {
  const wire = webSocketDialer()(node.name);
  const handshake: Uint8Array[] = [];
  await greet({
    ...wire,
    send: (frame) => handshake.push(frame) && wire.send(frame),
    listen: (listener) =>
      wire.listen({ ...listener, frame: (frame) => handshake.push(frame) && listener.frame(frame) }),
  });
  return Object.assign(record(wire), { handshake });
}

function batch(...messages: unknown[]) {
  return Buffer.concat([Uint8Array.of(FrameType.Batch), ...messages.map((message) => pack(message))]);
}

function piece(totalBytes: number, length: number) {
  const frame = Buffer.alloc(5 + length, FrameType.Piece);
  frame.writeUInt32LE(totalBytes, 1);
  return frame;
}

function bytesOf(frames: Uint8Array[], type: FrameType) {
  return frames.reduce((sum, frame) => sum + (frame[0] === type ? frame.length : 0), 0);
}

async function expectBystanderUnharmed() {
  expect(await bystander.mesh.peers[0].call(ECHO, 1)).toBe(1);
  expect(bystander.mesh.peers[0].stats.reconnects).toBe(0);
}

describe("the handshake", () => {
  const probe = batch([Kind.Call, 1, PROBE.id, "", 1000, "x".repeat(200)]);

  test("does not show the secret, and cannot be replayed to the acceptor", async () => {
    const genuine = await member();
    expect(Buffer.concat(genuine.handshake).includes(SECRET)).toBe(false);
    const replayer = await stranger();
    replayer.wire.send(genuine.handshake[1]);
    await untilTrue(() => replayer.frames.length === 2);
    expect(replayer.frames[1]).toEqual(Uint8Array.of(0));
    replayer.wire.send(probe);
    await untilTrue(() => replayer.isClosed);
    expect([probed, genuine.isClosed]).toEqual([[], false]);
  });

  test.each(["replayed", "reflected"])("cannot be %s to the dialer", async (how) => {
    const [challenge, , welcome] = (await member()).handshake;
    let deliver = (_frame: Uint8Array) => {};
    const greeting = greet({
      listen(listener) {
        deliver = listener.frame;
      },
      send: (hello) => queueMicrotask(() => deliver(how === "replayed" ? welcome : hello.subarray(64))),
      close() {},
      terminate() {},
    });
    deliver(challenge);
    expect(await failure(greeting)).toContain("wrong secret");
  });

  test("comes before any call", async () => {
    const client = await stranger();
    client.wire.send(probe);
    client.wire.send(probe);
    await untilTrue(() => client.isClosed);
    expect(probed).toEqual([]);
  });

  test("an oversized frame ends it", async () => {
    const client = await stranger();
    client.wire.send(new Uint8Array(MAX_FRAME_BYTES + 1));
    await untilTrue(() => client.isClosed);
    await expectBystanderUnharmed();
  });

  test("strangers are logged once in a while", async () => {
    for (let count = 0; count < 5; count++) {
      const client = await stranger();
      client.wire.send(randomBytes(200));
      await untilTrue(() => client.frames.length === 2);
    }
    expect(node.logs.filter((line) => line.includes("Refused"))).toEqual([expect.stringContaining('from="127.0.0.1"')]);
  });

  test("silent strangers are limited in number and time, and keep no peer out", async () => {
    const clients = [];
    for (let count = 0; count < 100; count++) clients.push(await stranger());
    await untilTrue(() => clients.filter(({ isClosed }) => !isClosed).length <= 66);
    await member();
    expect(node.mesh.peer(names[0]).online).toBe(true);
    await clock.advance(HANDSHAKE_TIMEOUT_MS);
    await untilTrue(() => clients.every(({ isClosed }) => isClosed));
  });

  test("another path is not upgraded", async () => {
    const wire = webSocketDialer()(`${node.name}/bucket`);
    expect(await failure(greet(wire))).toBe("it does not serve the grid (Unexpected server response: 400)");
  });
});

describe("a connection", () => {
  const open = [Kind.Open, 1, IDLE.id, "", 1000, 0, 1];
  const hang = [Kind.Call, 1, HANG.id, "", 1000, 0];
  const faults: [string, Uint8Array[]][] = [
    ["oversized frame", [new Uint8Array(MAX_FRAME_BYTES + 1)]],
    ["unknown frame type", [Uint8Array.of(9)]],
    ["unknown frame type", [new Uint8Array()]],
    ["malformed frame", [batch(hang).subarray(0, -2)]],
    ["malformed frame", [Uint8Array.of(0, 0xdd, 0xff, 0xff, 0xff, 0xff)]],
    ["malformed frame", [Buffer.concat([Uint8Array.of(0), Buffer.alloc(500_000, 0x91)])]],
    ["malformed message", [batch("text")]],
    ["malformed message", [batch([99, 1])]],
    ["malformed message", [batch([Kind.Call, 1, ECHO.id, null, 1000, 0])]],
    ["malformed receipt", [Uint8Array.of(FrameType.Receipt)]],
    ["receipt does not match", [receiptFrame({ batchBytes: 1, pieceBytes: 0 })]],
    ["oversized message", [piece(2 ** 31, 10)]],
    ["piece does not fit", [piece(15, 10), piece(15, 10)]],
    ["id was used twice", [batch(hang, hang)]],
    ["sent to a single call", [batch(hang, [Kind.UpEnd, 1])]],
    ["without credit", [batch(open, [Kind.UpItem, 1, 0], [Kind.UpItem, 1, 0])]],
    ["never sent", [batch(open, [Kind.DownFinished, 1, 1])]],
  ];

  test.each(faults)("is closed, alone, for: %s", async (cause, frames) => {
    const client = await member();
    for (const frame of frames) client.wire.send(frame);
    await untilTrue(() => client.isClosed);
    expect(node.mesh.peer(names[0]).problem).toMatch(new RegExp(`^protocol error: .*${cause}`));
    await expectBystanderUnharmed();
  });

  test("survives or closes on any damaged frame, and harms no other", async () => {
    const good = batch([Kind.Open, 1, MIRROR.id, "", 1000, { a: "b" }, 4], [Kind.UpItem, 1, [1.5]], [Kind.UpEnd, 1]);
    const damage = fc.array(fc.tuple(fc.nat(good.length - 1), fc.nat(255)), { minLength: 1, maxLength: 3 });
    for (const changes of await fc.sample(damage, { seed: 3, numRuns: 100 })) {
      const client = await member();
      const frame = Buffer.from(good);
      for (const [offset, byte] of changes) frame[offset] = byte;
      client.wire.send(frame);
      client.wire.send(batch([Kind.Call, 1000, ECHO.id, "", 1000, "alive"]));
      await untilTrue(() => client.isClosed || Buffer.concat(client.frames).includes("alive"));
    }
    await expectBystanderUnharmed();
  });

  test("never yields a reference into our memory", async () => {
    const client = await member();
    const call = new MessagePacker().packMessage([Kind.Call, 1, PROBE.id, "", 1000, new SharedBytes(1, 2, 3)]);
    client.wire.send(Buffer.concat([Uint8Array.of(FrameType.Batch), call]));
    await untilTrue(() => probed.length > 0);
    expect(probed[0]).toBeInstanceOf(Uint8Array);
  });

  test("sends small calls and pings past bulk data", async () => {
    const client = await member();
    const peer = node.mesh.peer(names[0]);
    watch(peer.call(ECHO, new Uint8Array(30 * MIB)));
    watch(peer.call(ECHO, "small"));
    await clock.advance(1000);
    await untilTrue(() => client.frames.at(-1)?.[0] === FrameType.Receipt);
    expect(unpackMultiple(client.frames.at(-2)?.subarray(1))).toEqual([[Kind.Call, 2, ECHO.id, "", 60_000, "small"]]);
    expect(bytesOf(client.frames, FrameType.Piece)).toBeWithin(MIB, 3 * MIB);
  });

  test("merges the small messages of a turn into one frame", async () => {
    const client = await member();
    for (let count = 0; count < 100; count++) watch(node.mesh.peer(names[0]).call(ECHO, count));
    await untilTrue(() => client.frames.length > 0);
    expect(unpackMultiple(client.frames[0].subarray(1))).toHaveLength(100);
  });

  test.each([
    ["small", 30_000, 1500, "Overloaded"],
    ["bulk", 8 * MIB, 40, "Disconnected"],
  ])("refuses %s calls when their queue is full", async (_lane, size, count, codeOfSmallCall) => {
    await member();
    const peer = node.mesh.peer(names[0]);
    const payload = new Uint8Array(size);
    const calls = Array.from({ length: count }, () => failure(peer.call(ECHO, payload)));
    expect((await calls[count - 1]).code).toBe("Overloaded");
    expect(peer.stats.sentBytes).toBeLessThan(9 * MIB);
    const small = failure(peer.call(ECHO, 0));
    await member();
    expect((await small).code).toBe(codeOfSmallCall);
  });
});
