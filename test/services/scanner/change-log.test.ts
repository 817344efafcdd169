import { expect, test } from "bun:test";
import { compareKeys } from "../../../src/common/key-order.ts";
import { ChangeLog } from "../../../src/drive/change-log.ts";
import { objectSlot } from "../../../src/drive/slot.ts";

test("a reader that keeps up gets each key once", () => {
  const log = new ChangeLog("opened");
  log.note(objectSlot(1, "a"));
  const first = log.since(0);
  log.note(objectSlot(2, "b"));
  expect(first).toEqual({ openedAs: "opened", latest: 1, marks: [[1, "a"]] });
  expect(log.since(first.latest).marks).toEqual([[2, "b"]]);
  expect(log.since(2).marks).toEqual([]);
  expect(log.since(Number.MAX_SAFE_INTEGER)).toMatchObject({ latest: 2, marks: [] });
});

test("a reader that falls behind by any amount gets few marks, which cover every change", () => {
  const log = new ChangeLog("opened");
  const changeAt = (number: number) => objectSlot(1 + (number % 3), String(number).padStart(7, "0"));
  const count = 300_000;
  for (let number = 0; number < count; number++) log.note(changeAt(number));
  for (const since of [0, 4095, 4096, 100_000, count - 13_000, count - 8192]) {
    const { marks } = log.since(since);
    expect(marks.length).toBeLessThan(13_000);
    for (let number = since; number < count; number += 997) {
      const { bucket, key } = changeAt(number);
      const covers = ([other, first, last = first]) =>
        other === bucket && compareKeys(first, key) <= 0 && compareKeys(key, last) <= 0;
      expect(marks.some(covers), `${number} since ${since}`).toBe(true);
    }
  }
  expect(log.since(100_000).marks.every(([, first]) => first > "0095000")).toBe(true);
  expect(log.since(count - 8192).marks).toHaveLength(8192);
});
