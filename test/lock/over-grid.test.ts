import { expect, test } from "bun:test";
import { MessageChannel } from "node:worker_threads";
import { systemClock as clock } from "../../src/common/clock.ts";
import { portChannel } from "../../src/grid/port-channel.ts";
import { Router } from "../../src/grid/router.ts";
import { LockTable } from "../../src/lock/lock-table.ts";
import { QuorumLocks } from "../../src/lock/quorum-locks.ts";
import { lockVoter, serveLocks } from "../../src/lock/voter.ts";
import { allOnline, failure, ManualClock, nodeNames, startNode } from "../grid/support.ts";

/** Wired as a node is: the locks sit behind a port, and the main thread relays to each table. */
async function startLockNode(stack: DisposableStack, self: string, names: string[]) {
  const node = stack.use(await startNode(self, names));
  // Its clock stands still, so no lease runs out.
  const table = new LockTable(new ManualClock());
  serveLocks(node.router, table);
  node.mesh.onChange((peer) => peer.online || table.releaseNode(peer.name));

  const relay = new Router();
  for (const name of names) serveLocks(relay, name === self ? table : lockVoter(node.mesh.peer(name)), name);
  const { port1, port2 } = new MessageChannel();
  portChannel(port1, relay, clock);
  const channel = portChannel(port2, new Router(), clock);
  stack.defer(channel.close);
  const voters = names.map((name) => ({ voter: lockVoter(channel, name), weight: 1 }));
  return { ...node, voters, locks: new QuorumLocks({ node: self, voters, clock }) };
}

async function startNodes(stack: DisposableStack) {
  const names = nodeNames(4);
  const nodes = await Promise.all(names.map((name) => startLockNode(stack, name, names)));
  await allOnline(...nodes);
  return nodes;
}

test("racing writers on four nodes lose no update", async () => {
  using stack = new DisposableStack();
  const nodes = await startNodes(stack);
  let counter = 0;
  async function increment() {
    const seen = counter;
    await new Promise(setImmediate);
    counter = seen + 1;
  }
  await Promise.all(
    nodes.flatMap(({ locks }) => Array.from({ length: 100 }, () => locks.withLock("key", "write", increment))),
  );
  expect(counter).toBe(400);
});

test("a lock is passed on when its owner's node goes, and refused when a second one does", async () => {
  using stack = new DisposableStack();
  const [owner, heir, third] = await startNodes(stack);
  await new Promise<void>((held) => owner.locks.withLock("key", "write", () => new Promise(() => held())));
  const inheriting = heir.locks.withLock("key", "write", async () => "inherited");
  expect(await heir.voters[0].voter.list(1)).toMatchObject([{ name: "key", node: owner.name, granted: true }]);
  expect(await heir.voters[0].voter.forceUnlock("another key")).toBe(0);
  owner.mesh.close();
  expect(await inheriting).toBe("inherited");
  third.mesh.close();
  expect((await failure(heir.locks.withLock("key", "write", async () => {}))).code).toBe("ServiceUnavailable");
});
