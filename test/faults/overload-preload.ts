/** Runs in the server under test, before the server does. */
import { readFileSync, writeFileSync } from "node:fs";
import { isMainThread, type Worker } from "node:worker_threads";

const { TEST_CGROUP_FILE, TEST_VICTIM_FILE, ...env } = process.env;

if (isMainThread && TEST_CGROUP_FILE) {
  writeFileSync(TEST_CGROUP_FILE, String(process.pid));
  // Bun reads its memory limit as it starts.
  process.execve(process.execPath, process.argv, env);
}

if (isMainThread && TEST_VICTIM_FILE) {
  const threads = new Map<string, Worker>();
  process.on("worker", (worker) => threads.set(worker.threadName, worker));
  // A thread takes any message for a channel to attach, so this one ends it with an uncaught TypeError.
  process.on("SIGUSR2", () => threads.get(readFileSync(TEST_VICTIM_FILE, "utf8")).postMessage(null));
}
