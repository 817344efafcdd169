import { expect, test } from "bun:test";
import { MUTATIONS } from "./mutations.ts";
import { runScenario } from "./scenario.ts";

const SEEDS_TO_SEARCH = 200;

test.each(Array.from({ length: 32 }, (_, seed) => seed))(
  "seed %d is linearizable, converges and leaves nothing behind",
  async (seed) => {
    const { failure, requests } = await runScenario(seed);
    expect(failure).toBeUndefined();
    expect(requests.answered).toBeGreaterThan(5);
  },
);

test("a seed replays exactly, whatever ran before it", async () => {
  const first = await runScenario(2);
  await runScenario(3);
  expect(await runScenario(2)).toEqual(first);
});

// A change to the product shifts what a seed does, so the search goes on from the one that last caught the fault.
test.each(MUTATIONS)(
  "$name is caught",
  async ({ mutate, symptom, seed: pinned }) => {
    let seed = pinned;
    for (; seed < pinned + SEEDS_TO_SEARCH; seed++) {
      using _ = mutate();
      if (symptom.test((await runScenario(seed)).failure ?? "")) break;
    }
    expect(seed).toBeLessThan(pinned + SEEDS_TO_SEARCH);
    expect((await runScenario(seed)).failure).toBeUndefined();
  },
  180_000,
);
