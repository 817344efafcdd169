import { expect, test } from "bun:test";
import { KeyModel, MARKER } from "./key-model.ts";

const during = (startedAt, endedAt = startedAt + 1) => ({ label: "", startedAt, endedAt });
const put = (value, id, when, more?) => (model) => model.wrote(when, { value, ...more }, id);
const cutOff = (value, mode, at, more?) => (model) =>
  model.mayHaveWritten(during(at), { value, ...more }, new Set([mode]));
const get = (value, id, at) => (model) => model.read(during(at), undefined, value && { id, value });
const remove = (id, at) => (model) => model.removed(during(at), id);
const list =
  (at, ...seen) =>
  (model) =>
    model.readVersions(
      during(at),
      seen.map(([value, id]) => ({ id, value })),
    );
const [A, B] = [put("a", "", during(0)), put("b", "", during(2, 9))];
const [V9, V7] = [put("a", "9", during(0)), put("c", "7", during(4))];
const create = (value) => put(value, "", during(0), { expects: null });

function isPossible(hasVersions, events) {
  const model = new KeyModel(hasVersions);
  for (const event of events) event(model);
  return model.findFault() === undefined;
}

test.each([
  ["a write that shows while it is under way", true, [A, B, get("a", "", 3), get("b", "", 5)]],
  ["a write that shows and goes again", false, [A, B, get("b", "", 3), get("a", "", 5)]],
  ["a lost write", false, [A, get(undefined, "", 2)]],
  ["a 503 that takes effect late", true, [cutOff("a", undefined, 0), get(undefined, "", 2), get("a", "", 4)]],
  [
    "a 503 that takes effect twice",
    false,
    [cutOff("a", undefined, 0), get("a", "", 2), put("b", "", during(4)), get("a", "", 6)],
  ],
  ["a 503 that ignores its condition", false, [A, cutOff("b", undefined, 2, { expects: null }), get("b", "", 4)]],
  ["two creations of one key", false, [create("a"), create("b")]],
])("without versions, %s: %p", (_, expected, events) => {
  expect(isPossible(false, events)).toBe(expected);
});

test.each([
  [
    "a 503 that turns up beneath a newer version",
    true,
    [V9, cutOff("b", "Enabled", 2), V7, list(6, ["c", "7"], ["a", "9"]), list(8, ["c", "7"], ["b", "8"], ["a", "9"])],
  ],
  [
    "a 503 that turns up beneath an older version",
    false,
    [V7, cutOff("b", "Enabled", 6), list(8, ["c", "7"], ["b", "8"])],
  ],
  ["a later version with an earlier id", false, [V7, put("b", "8", during(6))]],
  ["one write that makes two versions", false, [cutOff("b", "Enabled", 0), list(2, ["b", "7"], ["b", "8"])]],
  ["a delete that uncovers the version before", true, [V9, V7, remove("7", 6), get("a", "9", 8)]],
  ["a deleted version that comes back", false, [V9, remove("9", 2), list(4, ["a", "9"])]],
  ["a marker that nobody asked for", false, [V9, get(MARKER, "8", 2)]],
  ["a listing that misses a version", false, [V9, V7, list(6, ["c", "7"])]],
  ["a listing in the wrong order", false, [A, V7, list(6, ["a", ""], ["c", "7"])]],
  ["a retained version that is deleted", false, [put("a", "9", during(0), { isRetained: true }), remove("9", 2)]],
])("with versions, %s: %p", (_, expected, events) => {
  expect(isPossible(true, events)).toBe(expected);
});
