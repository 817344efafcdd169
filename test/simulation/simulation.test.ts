import { expect, spyOn, test } from "bun:test";
import { Fences } from "../../src/drive/fences.ts";
import { Rows } from "../../src/drive/rows.ts";
import { Transaction } from "../../src/set/transaction.ts";
import { isLinearizable } from "./linearizability.ts";
import { runScenario } from "./scenario.ts";

const seeds = (count) => Array.from({ length: count }, (_, seed) => seed);

test.each(seeds(36))("seed %d is linearizable, converges and leaves nothing behind", async (seed) => {
  expect((await runScenario(seed)).succeeded).toBeGreaterThan(10);
});

test("a seed replays exactly", async () => {
  expect((await runScenario(1)).histories).toEqual((await runScenario(1)).histories);
});

async function isCaught() {
  for (const seed of seeds(100)) {
    const failure = await runScenario(seed * 6).catch((error) => error.message);
    if (String(failure).includes("not linearizable")) return true;
  }
  return false;
}

test("drives that break their promises are caught", async () => {
  using _ = spyOn(Fences.prototype, "raise").mockImplementation(() => undefined);
  expect(await isCaught()).toBe(true);
});

test("a tombstone dropped before every drive has it is caught", async () => {
  const { confirm } = Rows.prototype;
  using _ = spyOn(Rows.prototype, "confirm").mockImplementation(function (request) {
    confirm.call(this, { ...request, everywhere: true });
  });
  expect(await isCaught()).toBe(true);
});

test("a write acknowledged by too few drives is caught", async () => {
  const { propose } = Transaction.prototype;
  using _ = spyOn(Transaction.prototype, "propose").mockImplementation(function (slot, proposal) {
    return propose.call(this, slot, { ...proposal, quorum: 1, blind: false });
  });
  expect(await isCaught()).toBe(true);
});

test("the checker tells possible histories from impossible ones", () => {
  const write = (writes, startedAt, endedAt) => ({ writes, startedAt, endedAt });
  const read = (equals, startedAt, endedAt) => ({ sees: { equals }, startedAt, endedAt });
  expect(isLinearizable([write("a", 0, 1), write("b", 2, 9), read("a", 3, 4), read("b", 5, 6)])).toBe(true);
  expect(isLinearizable([write("a", 0, 1), write("b", 2, 9), read("b", 3, 4), read("a", 5, 6)])).toBe(false);
  expect(isLinearizable([write("a", 0, 1), read(null, 2, 3)])).toBe(false);
  expect(isLinearizable([write("a", 0, Infinity), read(null, 2, 3), read("a", 4, 5)])).toBe(true);
  expect(isLinearizable([write("a", 0, Infinity), read("a", 1, 2), write("b", 3, 4), read("a", 5, 6)])).toBe(false);
  const create = (writes) => ({ ...write(writes, 0, 1), sees: { equals: null } });
  expect(isLinearizable([create("a"), create("b")])).toBe(false);
});
