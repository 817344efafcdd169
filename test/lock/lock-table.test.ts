import { expect, test } from "bun:test";
import { LockTable, MAX_REQUESTS } from "../../src/lock/lock-table.ts";
import type { LockRequest } from "../../src/lock/voter.ts";
import { failure, ManualClock } from "../grid/support.ts";

function request(rank: number, rest: Partial<LockRequest> = {}): LockRequest {
  return { id: `id ${rank}`, name: "key", mode: "write", node: "node", rank, ...rest };
}

test("a holder hears that an older request waits, and can yield to it", async () => {
  const table = new LockTable(new ManualClock());
  expect(await table.lock(request(5))).toEqual({ standing: "granted", latestRank: 5 });
  const watching = table.lock(request(5, { known: "granted" }));
  expect((await table.lock(request(9))).standing).toBe("queued");
  const older = table.lock(request(2, { known: "queued" }));
  expect(await watching).toEqual({ standing: "wanted", latestRank: 9 });
  const yielding = table.lock(request(5, { known: "queued", yields: true }));
  expect((await older).standing).toBe("granted");
  await table.unlock("id 2");
  expect((await yielding).standing).toBe("granted");
});

test("lists holders and waiters in order of arrival", async () => {
  const clock = new ManualClock();
  const table = new LockTable(clock);
  await table.lock(request(1));
  await clock.advance(10);
  await table.lock(request(2, { mode: "read" }));
  await table.lock(request(3));
  expect(await table.list(2)).toEqual([
    { id: "id 1", name: "key", mode: "write", node: "node", since: 0, granted: true },
    { id: "id 2", name: "key", mode: "read", node: "node", since: 10, granted: false },
  ]);
});

test("a pause of the voter ends no lease, but an owner's silence does", async () => {
  const clock = new ManualClock();
  const table = new LockTable(clock);
  await table.lock(request(1));
  await table.lock(request(2));
  clock.jump(60_000);
  await clock.advance(0);
  expect(await table.list(9)).toHaveLength(2);
  await clock.advance(5000);
  expect([await table.list(9), clock.timers.size]).toEqual([[], 0]);
});

test("a full table refuses new requests until there is room", async () => {
  const table = new LockTable(new ManualClock());
  for (let rank = 1; rank <= MAX_REQUESTS; rank++) await table.lock(request(rank, { name: `key ${rank}` }));
  expect((await failure(table.lock(request(0)))).code).toBe("SlowDown");
  expect(await table.forceUnlock("key 1")).toBe(1);
  expect((await table.lock(request(0))).standing).toBe("granted");
});
