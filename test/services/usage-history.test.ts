import { expect, test } from "bun:test";
import { UsageHistory } from "../../src/services/usage-history.ts";

const HOUR_MS = 3600_000;

function imitate() {
  const world = { now: 0, stored: undefined, complete: true, buckets: [] };
  const documents = {
    read: async () => world.stored && { value: world.stored, etag: "" },
    write: async (_name, value) => void Object.assign(world, { stored: value }),
  };
  return { world, history: new UsageHistory(documents, { buckets: async () => world }, { now: () => world.now }) };
}

test("a sample is taken once an hour, and never of a part of the buckets", async () => {
  const { world, history } = imitate();
  for (const [hours, bytes, complete] of [
    [0, 1, true],
    [0.5, 2, true],
    [1, 3, false],
    [1.5, 4, true],
  ]) {
    Object.assign(world, {
      now: hours * HOUR_MS,
      complete,
      buckets: [
        { bucket: "a", bytes, objects: 1 },
        { bucket: "b", bytes: 10, objects: 2 },
      ],
    });
    await history.record();
  }
  expect(await history.read()).toEqual([
    { at: 0, bytes: 11, objects: 3 },
    { at: 1.5 * HOUR_MS, bytes: 14, objects: 3 },
  ]);
  expect((await history.read("a")).map(({ bytes }) => bytes)).toEqual([1, 4]);
  expect(await history.read("constructor")).toEqual([]);
});

test("years of many buckets stay small, and reach back two years", async () => {
  const { world, history } = imitate();
  world.buckets = Array.from({ length: 40 }, (_, at) => ({ bucket: `bucket-${at}`, bytes: at * 1e12, objects: 1e9 }));
  for (; world.now < 900 * 24 * HOUR_MS; world.now += 3 * HOUR_MS) await history.record();
  const days = (await history.read()).map(({ at }) => (world.now - at) / (24 * HOUR_MS));
  expect(days[0]).toBeWithin(720, 731);
  expect(days.filter((age) => age > 3 && age <= 83)).toHaveLength(80);
  expect(JSON.stringify(world.stored).length).toBeLessThan(300_000);
  expect([(await history.read("bucket-39")).length, await history.read("bucket-1")]).toEqual([days.length, []]);
});
