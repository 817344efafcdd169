import { constants } from "node:os";
import type { Clock } from "../common/clock.ts";
import type { Log } from "../common/log.ts";

/** One Ctrl-C arrives several times: from the terminal, and again from each of `npx` and `bun run`. */
const ECHO_WINDOW_MS = 500;

/** Resolves on the first SIGTERM or SIGINT. A second one ends the process at once. */
export function stopRequested(clock: Clock, log: Log): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<void>();
  let firstAt: number | undefined;
  for (const signal of ["SIGTERM", "SIGINT"] as const) {
    process.on(signal, () => {
      if (firstAt === undefined) {
        firstAt = clock.monotonic();
        log.info("Stopping once the requests in progress have finished; signal again to stop at once", { signal });
        resolve();
      } else if (clock.monotonic() - firstAt > ECHO_WINDOW_MS) {
        log.warn("Stopping at once", { signal });
        process.exit(128 + constants.signals[signal]);
      }
    });
  }
  return promise;
}
