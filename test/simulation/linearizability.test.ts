import { expect, test } from "bun:test";
import { isLinearizable } from "./linearizability.ts";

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
