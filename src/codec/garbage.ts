/**
 * JavaScriptCore lets garbage grow to the size of the live heap before it collects, and counts the whole arena as
 * live, twice, in every thread that holds it. Left alone, each such thread piles up hundreds of megabytes.
 * So those threads collect by the work they have done instead.
 */

import { edenGC, fullGC } from "bun:jsc";

/** What pacing needs of the thread it runs on. */
export interface Collector {
  cpuMs(): number;
  collectYoung(): void;
  collectAll(): void;
  after(delayMs: number, action: () => void): void;
}

const BUSY_CHECK_MS = 10;
const IDLE_CHECK_MS = 1000;
const BUSY_SHARE = 0.05;
const MESSAGES_PER_CHECK = 16;
const MIN_WORK_MS = 20;
/** Each kind of collection waits for this many times the CPU time it last took, which bounds its share. */
const WORK_PER_COLLECTION = 40;

const thisThread: Collector = {
  cpuMs(): number {
    const { user, system } = process.threadCpuUsage();
    return (user + system) / 1000;
  },
  collectYoung: edenGC,
  collectAll: fullGC,
  after(delayMs: number, action: () => void): void {
    setTimeout(action, delayMs).unref();
  },
};

/**
 * Call once in every thread that creates or attaches an arena. It does not keep the thread alive.
 * A thread that calls the returned function at each message it gets may look less often while it is idle.
 */
export function paceGarbageCollection({ collector = thisThread, idleCheckMs = IDLE_CHECK_MS } = {}): () => void {
  // Buffers in flight survive a young collection, and only a full one frees them afterwards.
  const kinds = [
    { collect: (): void => collector.collectAll(), dueAtCpuMs: 0 },
    { collect: (): void => collector.collectYoung(), dueAtCpuMs: 0 },
  ];
  let checkedAtCpuMs = collector.cpuMs();
  let delayMs = BUSY_CHECK_MS;
  let messages = 0;

  const collectIfDue = (): void => {
    const cpuMs = collector.cpuMs();
    const due = kinds.find((kind) => kind.dueAtCpuMs <= cpuMs);
    if (!due) return;
    due.collect();
    const doneAtCpuMs = collector.cpuMs();
    due.dueAtCpuMs = doneAtCpuMs + Math.max(MIN_WORK_MS, (doneAtCpuMs - cpuMs) * WORK_PER_COLLECTION);
  };
  const check = (): void => {
    const isBusy = collector.cpuMs() - checkedAtCpuMs >= BUSY_SHARE * delayMs;
    collectIfDue();
    checkedAtCpuMs = collector.cpuMs();
    delayMs = isBusy ? BUSY_CHECK_MS : Math.min(2 * delayMs, idleCheckMs);
    collector.after(delayMs, check);
  };
  collector.after(delayMs, check);
  return (): void => {
    if (++messages % MESSAGES_PER_CHECK === 0) collectIfDue();
  };
}
