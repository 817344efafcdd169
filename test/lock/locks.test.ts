import { describe, expect, test } from "bun:test";
import * as fc from "fast-check";
import { systemClock } from "../../src/common/clock.ts";
import { TransportError } from "../../src/grid/errors.ts";
import { LockTable } from "../../src/lock/lock-table.ts";
import {
  LocalLocks,
  LockError,
  type LockMode,
  type Locks,
  MAX_WAIT_MS,
  MAX_WAITERS_PER_NAME,
} from "../../src/lock/locks.ts";
import { QuorumLocks } from "../../src/lock/quorum-locks.ts";
import type { LockVoter } from "../../src/lock/voter.ts";
import { failure, ManualClock, watch } from "../grid/support.ts";

/** Takes the lock and keeps it until `release`. */
function hold(locks: Locks, mode: LockMode, name = "key") {
  const released = Promise.withResolvers<void>();
  const holder = { isHeld: false, release: released.resolve };
  const done = locks.withLock(name, mode, async () => {
    holder.isHeld = true;
    await released.promise;
    holder.isHeld = false;
  });
  return Object.assign(holder, { done, outcome: watch(done) });
}

/** A voter whose every call goes through `carry`. */
function through(voter: LockVoter, carry: (act: () => Promise<unknown>, method: string) => Promise<unknown>) {
  const methods = ["lock", "unlock", "refresh"].map((name) => [name, (input) => carry(() => voter[name](input), name)]);
  return Object.fromEntries(methods) as LockVoter;
}

/** Nodes whose voters can be taken down, or frozen so that their calls pile up. */
function cluster(weights: number[]) {
  const clock = new ManualClock();
  const tables = weights.map(() => new LockTable(clock));
  const down = new Set<number>();
  const frozen = new Map<number, (() => void)[]>();
  const calls: string[] = [];
  const voters = tables.map((table, index) => ({
    weight: weights[index],
    voter: through(table, (act, method) => {
      calls.push(method);
      if (down.has(index)) return Promise.reject(new TransportError("Disconnected", `node ${index} is down`));
      const backlog = frozen.get(index);
      return backlog ? new Promise((resolve) => backlog.push(() => resolve(act()))) : act();
    }),
  }));
  const nodes = weights.map((_, index) => new QuorumLocks({ node: `node ${index}`, voters, clock }));
  const entries = async () => (await Promise.all(tables.map((table) => table.list(100)))).flat();
  return { clock, tables, down, frozen, calls, voters, nodes, entries };
}

/** Each gives a clock, and the locks that the n-th contender uses. */
const kinds = {
  "local locks": () => {
    const clock = new ManualClock();
    const locks = new LocalLocks(clock);
    return { clock, at: (_index: number): Locks => locks };
  },
  "quorum locks": () => {
    const { clock, nodes } = cluster([1, 1, 1, 1]);
    return { clock, at: (index: number): Locks => nodes[index] };
  },
};

describe.each(Object.keys(kinds))("%s", (kind) => {
  test("readers share, a writer is alone, and nobody overtakes", async () => {
    const { clock, at } = kinds[kind]();
    const holders = [];
    for (const [index, mode] of (["read", "read", "write", "read"] as const).entries()) {
      holders.push(hold(at(index), mode));
      await clock.advance(1);
    }
    const other = hold(at(0), "write", "another key");
    const seen = [];
    for (const holder of holders) {
      seen.push(holders.map(({ isHeld }) => Number(isHeld)).join(""));
      holder.release();
      await clock.advance(0);
    }
    expect(seen).toEqual(["1100", "0100", "0010", "0001"]);
    expect(other.isHeld).toBe(true);
  });

  test("the action's outcome is passed on, the lock is freed, and no timer stays", async () => {
    const { clock, at } = kinds[kind]();
    const error = new Error("failed");
    expect(await failure(at(0).withLock("key", "write", () => Promise.reject(error)))).toBe(error);
    expect(await at(1).withLock("key", "write", async () => 7)).toBe(7);
    await clock.advance(1000);
    expect(clock.timers.size).toBe(0);
  });

  test("a holder keeps its lock, while a waiter gives up and lets those behind it through", async () => {
    const { clock, at } = kinds[kind]();
    hold(at(0), "read");
    await clock.advance(1);
    const writer = hold(at(1), "write");
    await clock.advance(MAX_WAIT_MS - 1000);
    const reader = hold(at(2), "read");
    await clock.advance(0);
    expect([writer.isHeld, writer.outcome.state, reader.isHeld]).toEqual([false, "pending", false]);
    await clock.advance(2000);
    expect(await failure(writer.done)).toBeInstanceOf(LockError);
    expect((await failure(writer.done)).code).toBe("SlowDown");
    expect(reader.isHeld).toBe(true);
  });

  test("a queue is limited", async () => {
    const { at } = kinds[kind]();
    for (let count = 0; count <= MAX_WAITERS_PER_NAME; count++) hold(at(0), "write");
    expect((await failure(hold(at(0), "write").done)).code).toBe("SlowDown");
  });
});

describe("a quorum", () => {
  test("uncontended, costs one lock and one unlock per voter", async () => {
    const { nodes, calls } = cluster([1, 1, 1]);
    await nodes[0].withLock("key", "write", async () => {});
    expect(calls).toEqual(["lock", "lock", "lock", "unlock", "unlock", "unlock"]);
  });

  test.each([
    [[1, 1, 1, 1], [3], "resolved", "resolved"],
    [[1, 1, 1, 1], [2, 3], "resolved", "rejected"],
    [[1, 1, 1], [1, 2], "rejected", "rejected"],
    [[4, 1, 1, 1], [1, 2, 3], "resolved", "resolved"],
    [[4, 1, 1, 1], [0], "rejected", "rejected"],
  ])("of weights %j without voters %j: a read is %s and a write %s, at once", async (weights, lost, read, write) => {
    const { clock, nodes, down, entries } = cluster(weights);
    for (const index of lost) down.add(index);
    const attempts = (["read", "write"] as const).map((mode) => watch(nodes[0].withLock(mode, mode, async () => {})));
    await clock.advance(0);
    expect(attempts.map(({ state }) => state)).toEqual([read, write]);
    expect(await entries()).toEqual([]);
  });

  test("that cannot be had says why", async () => {
    const { nodes, down } = cluster([2, 2]);
    down.add(1);
    const { code, message, details } = await failure(hold(nodes[0], "write").done);
    expect([code, message, details]).toEqual([
      "ServiceUnavailable",
      "A write lock needs 3 of 4 votes, and at most 2 can be had",
      { cause: "node 1 is down" },
    ]);
  });

  test("does not wait for a frozen voter, whose late grant is undone", async () => {
    const { nodes, frozen, entries } = cluster([1, 1, 1, 1]);
    frozen.set(3, []);
    await Promise.all(nodes.map((node) => node.withLock("key", "write", async () => {})));
    for (const deliver of frozen.get(3) ?? []) deliver();
    expect(await entries()).toEqual([]);
  });

  test("takes in a voter that returns during the wait", async () => {
    const { clock, nodes, down } = cluster([1, 1, 1, 1]);
    const first = hold(nodes[0], "write");
    down.add(3);
    const second = hold(nodes[1], "write");
    await clock.advance(0);
    down.clear();
    await clock.advance(2000);
    down.add(2);
    first.release();
    await clock.advance(0);
    expect(second.isHeld).toBe(true);
  });

  test("passes on a dead owner's lock when its lease ends", async () => {
    const { clock, nodes, voters } = cluster([1, 1, 1]);
    hold(new QuorumLocks({ node: "dead", voters, clock: new ManualClock() }), "write");
    await clock.advance(0);
    const heir = hold(nodes[1], "write");
    await clock.advance(3900);
    expect(heir.isHeld).toBe(false);
    await clock.advance(1100);
    expect(heir.isHeld).toBe(true);
  });

  test.each([
    ["its node is released", (table: LockTable) => table.releaseNode("node 0")],
    ["it is forced", (table: LockTable) => table.forceUnlock("key")],
  ])("passes on a lock at once, and for good, when %s", async (_name, release) => {
    const { clock, nodes, tables, entries } = cluster([1, 1, 1]);
    hold(nodes[0], "write");
    await clock.advance(0);
    const heir = hold(nodes[1], "write");
    await clock.advance(0);
    tables.forEach(release);
    await clock.advance(0);
    expect(heir.isHeld).toBe(true);
    await clock.advance(3000);
    expect((await entries()).map(({ node }) => node)).toEqual(["node 1", "node 1", "node 1"]);
  });

  test("in any order of messages, excludes, and serves everyone in turn without a timer", async () => {
    const turnsEach = 5;
    const modes = fc.array(fc.constantFrom<LockMode>("write", "write", "read"), { minLength: 2, maxLength: 5 });
    const weights = fc.array(fc.integer({ min: 1, max: 2 }), { minLength: 2, maxLength: 6 });
    const property = fc.asyncProperty(modes, weights, fc.nat(), async (modes, weights, seed) => {
      const clock = new ManualClock();
      const tables = weights.map(() => new LockTable(clock));
      // Each direction of each pair delivers in order; which of them is next is left to chance.
      const lines: (() => void)[][] = [];
      const newLine = () => {
        const line = lines[lines.push([]) - 1];
        return () => new Promise<void>((resolve) => line.push(resolve));
      };
      const distant = (table: LockTable) => {
        const [there, back] = [newLine(), newLine()];
        return through(table, (act) => there().then(act).finally(back));
      };
      const inside: LockMode[] = [];
      const work = newLine();
      let turns = 0;
      const racing = modes.map(async (mode, index) => {
        const voters = tables.map((table, at) => ({ voter: distant(table), weight: weights[at] }));
        const locks = new QuorumLocks({ node: `node ${index}`, voters, clock });
        for (let turn = 0; turn < turnsEach; turn++) {
          await locks.withLock("key", mode, async () => {
            expect(inside.filter((other) => other === "write" || mode === "write")).toEqual([]);
            inside.push(mode);
            await work();
            inside.pop();
            turns++;
          });
        }
      });
      const done = Promise.all(racing);
      const race = watch(done);
      for (let step = 0; ; step++) {
        await new Promise(setImmediate);
        const busy = lines.filter((line) => line.length > 0);
        if (busy.length === 0) break;
        busy[Bun.hash.xxHash32(`${seed} ${step}`) % busy.length].shift()?.();
      }
      if (race.state === "rejected") await done;
      expect(turns).toBe(modes.length * turnsEach);
      expect(await Promise.all(tables.map((table) => table.list(1)))).toEqual(tables.map(() => []));
    });
    await fc.assert(property, { seed: 3, numRuns: 150 });
  });

  test("lets a writer through a steady stream of others, however skewed its clock", async () => {
    const { voters, clock } = cluster([1, 1, 1]);
    const skewed = { ...systemClock, after: clock.after.bind(clock), now: () => Date.now() + 3_600_000 };
    const order: number[] = [];
    const racing = [clock, clock, skewed].map(async (clock, index) => {
      const locks = new QuorumLocks({ node: `node ${index}`, voters, clock });
      while (order.length < 90)
        await locks.withLock("key", "write", async () => order.push(await Bun.sleep(0).then(() => index)));
    });
    await Promise.all(racing);
    for (const index of [0, 1, 2]) expect(order.filter((taker) => taker === index).length).toBeWithin(28, 34);
  });
});
