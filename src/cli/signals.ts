import { existsSync, readFileSync } from "node:fs";
import { constants } from "node:os";
import { type Clock, sleep } from "../common/clock.ts";
import type { Log } from "../common/log.ts";

/** One Ctrl-C arrives several times: from the terminal, and again from each of `npx` and `bun run`. */
const ECHO_WINDOW_MS = 500;
const SHELL_POLL_MS = 250;

/** Undefined where there is no /proc, or no such process. */
function describeProcess(pid: number | undefined): { command: string; parent: number } | undefined {
  try {
    const parent = Number(/^PPid:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]);
    return { command: readFileSync(`/proc/${pid}/cmdline`, "utf8").replaceAll("\0", " "), parent };
  } catch {
    return undefined;
  }
}

/** The `sh -c` through which npx or npm started us, or started the `bun run` that did. */
function findNpmShell(): number | undefined {
  return [process.ppid, describeProcess(process.ppid)?.parent].find((pid) => {
    const shell = describeProcess(pid);
    return /^\S*sh -c /.test(shell?.command ?? "") && describeProcess(shell?.parent)?.command.startsWith("npm ");
  });
}

/** npx passes SIGTERM to its shell, and Debian's shell dies of it without passing it on. */
async function watchNpmShell(clock: Clock, onGone: () => void): Promise<void> {
  const shell = findNpmShell();
  if (shell === undefined) return;
  while (existsSync(`/proc/${shell}`)) await sleep(clock, SHELL_POLL_MS);
  onGone();
}

/** Resolves on the first SIGTERM or SIGINT. A second one ends the process at once. */
export function stopRequested(clock: Clock, log: Log): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<string>();
  let firstAt: number | undefined;
  for (const signal of ["SIGTERM", "SIGINT"] as const) {
    process.on(signal, () => {
      firstAt ??= clock.monotonic();
      resolve(signal);
      if (clock.monotonic() - firstAt < ECHO_WINDOW_MS) return;
      log.warn("Stopping at once", { signal });
      process.exit(128 + constants.signals[signal]);
    });
  }
  void watchNpmShell(clock, () => resolve("end of npx"));
  return promise.then((signal) => log.info("Stopping once the requests in progress have finished", { signal }));
}
