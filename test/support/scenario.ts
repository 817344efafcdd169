import { test } from "bun:test";

/** It includes the wait for a lane. Every wait within a scenario has a shorter limit of its own. */
const TIMEOUT_MS = 600_000;

/** Declares tests that mostly wait, so that a few can run side by side without starving each other. */
export function scenarios(lanes: number, { skip = false } = {}) {
  const waiting: (() => void)[] = [];
  let free = lanes;
  const inLane = async (body: () => Promise<unknown>) => {
    if (free-- <= 0) await new Promise<void>((resolve) => waiting.push(resolve));
    try {
      await body();
    } finally {
      free++;
      waiting.shift()?.();
    }
  };
  return (name: string, body: () => Promise<unknown>) =>
    test.concurrent.skipIf(skip)(name, () => inLane(body), TIMEOUT_MS);
}
