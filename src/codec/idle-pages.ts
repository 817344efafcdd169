/** WebAssembly memory never shrinks, so after a burst of transfers their pages would stay resident for good. */
import { type Clock, sleep } from "../common/clock.ts";
import type { Arena, SharedBytes } from "./arena.ts";

const CHECK_MS = 5000;
const MADV_DONTNEED = 4;

type Discard = (bytes: Uint8Array) => void;

/** Undefined where there is no glibc. */
async function loadDiscard(): Promise<Discard | undefined> {
  try {
    const { dlopen, ptr } = await import("bun:ffi");
    const { symbols } = dlopen("libc.so.6", { madvise: { args: ["ptr", "usize", "i32"], returns: "i32" } });
    return (bytes) => void symbols.madvise(ptr(bytes), bytes.length, MADV_DONTNEED);
  } catch {
    return undefined;
  }
}

/** Gives the pages of the slots back to the system, once after each time that the arena has fallen idle. */
export async function returnIdlePages(arena: Arena, clock: Clock, stopped: AbortSignal): Promise<void> {
  let discard: Discard | undefined;
  let returnedAt = 0;
  while (!stopped.aborted) {
    const before = arena.freeCount;
    await sleep(clock, CHECK_MS, stopped);
    if (stopped.aborted || before === returnedAt || arena.freeCount !== before) continue;
    discard ??= await loadDiscard();
    if (!discard) return;
    // Taking a slot is what keeps every other thread out of it.
    const taken: SharedBytes[] = [];
    for (let slot = arena.tryAcquire(); slot; slot = arena.tryAcquire()) taken.push(slot);
    for (const slot of taken) {
      discard(arena.view(slot));
      arena.release(slot);
    }
    returnedAt = arena.freeCount;
  }
}
