import { PATIENCE_MS } from "./process.ts";

/** Tries `check` until it stops throwing, and fails with its last error when time runs out. */
export async function until<Result>(check: () => Result | Promise<Result>) {
  const deadline = performance.now() + PATIENCE_MS;
  for (let pauseMs = 25; ; pauseMs = Math.min(1.5 * pauseMs, 400)) {
    try {
      return await check();
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
    await Bun.sleep(pauseMs);
  }
}

/** For a condition that is cheap to ask. */
export async function untilTrue(condition: () => unknown) {
  const deadline = performance.now() + PATIENCE_MS;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Still not true: ${condition}`);
    await Bun.sleep(2);
  }
}
