import type { Arena, SharedBytes } from "../codec/arena.ts";
import type { Clock } from "../common/clock.ts";
import { ignore } from "../common/errors.ts";
import { StoreError } from "./errors.ts";

const BUFFER_WAIT_MS = 10_000;

export async function acquireBuffer(arena: Arena, clock: Clock): Promise<SharedBytes> {
  const buffer = await arena.acquire(clock, BUFFER_WAIT_MS);
  if (!buffer) throw new StoreError("SlowDown", "Every transfer buffer is in use. Reduce your request rate.");
  return buffer;
}

/**
 * The blocks that one transfer has in flight. It runs ahead only while buffers are plentiful, and never waits for a
 * buffer while holding one, so transfers cannot starve or deadlock each other.
 */
export class BlockWindow {
  readonly #jobs: Promise<void>[] = [];

  constructor(
    private readonly arena: Arena,
    private readonly clock: Clock,
    private readonly size: number,
    /** How many blocks start together once the window is full. They then share their wake-ups of other threads. */
    private readonly burst = 1,
  ) {}

  /** Throws what an earlier job threw. */
  async nextBuffer(): Promise<SharedBytes> {
    if (this.#jobs.length >= this.size) for (const job of this.#jobs.splice(0, this.burst)) await job;
    const spare = this.arena.tryAcquireSpare();
    if (spare) return spare;
    await this.drain();
    return acquireBuffer(this.arena, this.clock);
  }

  /** Releases the buffer when the job ends. */
  add(buffer: SharedBytes, job: Promise<void>): void {
    const released = job.finally(() => this.arena.release(buffer));
    released.catch(ignore);
    this.#jobs.push(released);
  }

  async drain(): Promise<void> {
    while (this.#jobs.length > 0) await this.#jobs.shift();
  }
}
