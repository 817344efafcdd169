import type { Clock } from "./clock.ts";

/** Undefined if the time passes first. The work goes on. */
export function within<Value>(work: Promise<Value>, patienceMs: number, clock: Clock): Promise<Value | undefined> {
  return new Promise((resolve, reject) => {
    work.then(resolve, reject).finally(clock.after(patienceMs, () => resolve(undefined)));
  });
}
