/**
 * JavaScriptCore lets garbage grow to the size of the live heap before it collects, and counts the whole arena as
 * live, twice, in every thread that holds it. Left alone, each such thread piles up hundreds of megabytes.
 * So those threads collect by the work they have done instead.
 */

import { edenGC, fullGC } from "bun:jsc";

/** What pacing needs of the thread it runs on. */
export interface Collector {
  cpuMs(): number;
  /** Both return the size of the heap afterwards. */
  collectYoung(): number;
  collectAll(): number;
  after(delayMs: number, action: () => void): void;
}

const BUSY_CHECK_MS = 25;
const IDLE_CHECK_MS = 1000;
const BUSY_SHARE = 0.05;
const MESSAGES_PER_CHECK = 16;
const MIN_WORK_MS = 20;
/** A collection waits for this many times the CPU time that the last one took, which bounds its share. */
const WORK_PER_COLLECTION = 30;
const MAX_OLD_GARBAGE_BYTES = 6 * 2 ** 20;
/** The pause between checks doubles, and so passes this value once each time that the thread comes to rest. */
const REST_CHECK_MS = 32 * BUSY_CHECK_MS;
const SWOLLEN_BYTES = 32 * 2 ** 20;

export function threadCpuMs(): number {
  const { user, system } = process.threadCpuUsage();
  return (user + system) / 1000;
}

const thisThread: Collector = {
  cpuMs: threadCpuMs,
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
  let checkedAtCpuMs = collector.cpuMs();
  let dueAtCpuMs = 0;
  let liveBytes = 0;
  let leastLiveBytes = Number.POSITIVE_INFINITY;
  let delayMs = BUSY_CHECK_MS;
  let messages = 0;

  const collectAll = (): void => {
    liveBytes = collector.collectAll();
    leastLiveBytes = Math.min(leastLiveBytes, liveBytes);
  };
  const collectIfDue = (): void => {
    const cpuMs = collector.cpuMs();
    if (cpuMs < dueAtCpuMs) return;
    // Buffers in flight survive a young collection, and only a full one frees them afterwards.
    if (collector.collectYoung() - liveBytes > MAX_OLD_GARBAGE_BYTES) collectAll();
    const doneAtCpuMs = collector.cpuMs();
    dueAtCpuMs = doneAtCpuMs + Math.max(MIN_WORK_MS, (doneAtCpuMs - cpuMs) * WORK_PER_COLLECTION);
  };
  const check = (): void => {
    const isBusy = collector.cpuMs() - checkedAtCpuMs >= BUSY_SHARE * delayMs;
    collectIfDue();
    // What a crowd of requests held is garbage once they have gone, though the heap has not grown since.
    if (!isBusy && delayMs === REST_CHECK_MS && liveBytes - leastLiveBytes > SWOLLEN_BYTES) collectAll();
    checkedAtCpuMs = collector.cpuMs();
    delayMs = isBusy ? BUSY_CHECK_MS : Math.min(2 * delayMs, idleCheckMs);
    collector.after(delayMs, check);
  };
  collector.after(delayMs, check);
  return (): void => {
    if (++messages % MESSAGES_PER_CHECK === 0) collectIfDue();
  };
}
