/** WebAssembly memory never shrinks, so after a burst of transfers their pages would stay resident for good. */
import { type Clock, sleep } from "../common/clock.ts";
import { discardPages } from "../common/kernel-hints.ts";
import type { Arena, SharedBytes } from "./arena.ts";

const CHECK_MS = 5000;

/** Neighbours as one range, so that huge pages go whole. */
function runsOf(slots: SharedBytes[]): { offset: number; length: number }[] {
  const runs: { offset: number; length: number }[] = [];
  for (const { offset, length } of slots) {
    const last = runs.at(-1);
    if (last && last.offset + last.length === offset) last.length += length;
    else runs.push({ offset, length });
  }
  return runs;
}

/** Gives the pages of the slots back to the system, once after each time that the arena has fallen idle. */
export async function returnIdlePages(arena: Arena, clock: Clock, stopped: AbortSignal): Promise<void> {
  let returnedAt = 0;
  while (!stopped.aborted) {
    const before = arena.freeCount;
    await sleep(clock, CHECK_MS, stopped);
    if (stopped.aborted || before === returnedAt || arena.freeCount !== before) continue;
    // Taking a slot is what keeps every other thread out of it.
    const taken: SharedBytes[] = [];
    for (let slot = arena.tryAcquire(); slot; slot = arena.tryAcquire()) taken.push(slot);
    for (const { offset, length } of runsOf(taken)) {
      discardPages(new Uint8Array(arena.memory.buffer, offset, length));
    }
    for (const slot of taken) arena.release(slot);
    returnedAt = arena.freeCount;
  }
}
