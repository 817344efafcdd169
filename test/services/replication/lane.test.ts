import { expect, test } from "bun:test";
import { Lane } from "../../../src/services/replication/lane.ts";

/** A lane whose target gives each item the fate that `fateOf` says, on a clock that moves only when it is told to. */
function laneWith(fateOf) {
  let now = 0;
  let versions = 0;
  const tried = [];
  const lane = new Lane(
    { bucket: "bucket", route: "route" },
    {
      clock: { now: () => now, monotonic: () => now, after: () => () => {} },
      senders: () => 1,
      async run({ items }) {
        await new Promise(setImmediate);
        tried.push(...items);
        return { fates: items.map(fateOf), more: [] };
      },
      async *owed() {},
      isFull: () => false,
      onProblem() {},
    },
  );
  const add = (key, count) => {
    for (let number = 0; number < count; number++) lane.add({ key, version: `${versions++}`, size: 1, since: 0 });
  };
  const wait = async (ms) => {
    now += ms;
    lane.tick();
    for (let turn = 0; turn < 200; turn++) await new Promise(setImmediate);
    return tried.splice(0);
  };
  return { lane, add, wait, [Symbol.dispose]: () => lane.close() };
}

test("thousands of failed versions of one key keep no new version out", async () => {
  using it = laneWith(({ key }) => (key === "refused" ? "failed" : "sent"));
  it.add("refused", 5000);
  await it.wait(0);
  it.add("refused", 100);
  await it.wait(0);
  it.add("new", 1);
  expect((await it.wait(0)).map(({ key }) => key)).toEqual(["new"]);
  expect(it.lane.report()).toMatchObject({ pending: { count: 0 }, failed: { count: 5100 } });
});

test.each(["failed", "later"])(
  "each version that is %s is tried once a round, however many its key has",
  async (fate) => {
    using it = laneWith(() => fate);
    it.add("key", 250);
    for (const [ms, count] of [
      [0, 250],
      [1999, 0],
      [1, 250],
      [3999, 0],
      [1, 250],
    ]) {
      const versions = (await it.wait(ms)).map(({ version }) => version);
      expect([versions.length, new Set(versions).size]).toEqual([count, count]);
    }
  },
);
