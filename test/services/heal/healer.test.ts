import { expect, test } from "bun:test";
import { objectSlot } from "../../../src/drive/slot.ts";
import { Healer } from "../../../src/services/heal/healer.ts";

/** How often one report of damage is acted on, when repairs leave these drives whole. */
async function repairsFor(wholeMasks: number[]) {
  const requests = [];
  const repair = async (request) => ({ whole: wholeMasks[requests.push(request) - 1], bytes: 0 });
  const healer = new Healer({
    dispatcher: { owner: () => ({ repair }), sets: [{ pool: 0, drives: Array(4) }] },
    clock: { now: () => 0, after: (_, action) => queueMicrotask(action) },
    stopping: new AbortController().signal,
  });
  healer.enqueue({ pool: 0, slot: objectSlot(1, "key") });
  await Bun.sleep(0);
  expect(healer.queued).toBe(0);
  return requests.filter(({ deep }) => deep).length;
}

test("a repair of rot that left out a drive is tried again, but not for ever", async () => {
  expect(await repairsFor([0b1111])).toBe(1);
  expect(await repairsFor([0b0111, 0b1111])).toBe(2);
  expect(await repairsFor(Array(9).fill(0b0111))).toBe(4);
});
