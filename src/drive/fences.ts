/**
 * A drive's promises to refuse earlier stamps, by key. A promise is never broken, although none is stored:
 * one that is forgotten raises a floor for all keys, and a restart starts from a stored horizon past them all.
 */
import type { Clock } from "../common/clock.ts";
import { stampAfter } from "./stamps.ts";

const MAX_FENCES = 16_384;
const KEEP_MS = 30_000;
/** Longer than any read waits for a drive. */
const RECENT_MS = 25_000;
/** A longer step syncs less often, but refuses more writes just after a restart. */
const HORIZON_STEP_MS = 500;

export class Fences {
  readonly #fences = new Map<string, { stamp: string; raisedAt: number }>();
  #floor: string;
  #horizon: string;

  constructor(
    private readonly clock: Clock,
    storedHorizon: string,
  ) {
    this.#floor = storedHorizon;
    this.#horizon = storedHorizon;
  }

  /** Must be durable before a promise is answered. */
  get horizon(): string {
    return this.#horizon;
  }

  /** The earliest stamp that the key still takes. */
  at(key: string): string {
    const stamp = this.#fences.get(key)?.stamp;
    return stamp !== undefined && stamp > this.#floor ? stamp : this.#floor;
  }

  recent(key: string): string | undefined {
    const fence = this.#fences.get(key);
    return fence && this.clock.monotonic() - fence.raisedAt < RECENT_MS ? fence.stamp : undefined;
  }

  raise(key: string, stamp: string): void {
    if (stamp <= this.at(key)) return;
    if (stamp > this.#horizon) this.#horizon = stampAfter(stamp, HORIZON_STEP_MS);
    // Deleting first keeps the map in order of age.
    this.#fences.delete(key);
    this.#fences.set(key, { stamp, raisedAt: this.clock.monotonic() });
    if (this.#fences.size > MAX_FENCES) this.forgetOld();
  }

  forgetOld(): void {
    const oldest = this.clock.monotonic() - KEEP_MS;
    for (const [key, { stamp, raisedAt }] of this.#fences) {
      if (raisedAt > oldest && this.#fences.size <= MAX_FENCES * 0.9) return;
      if (stamp > this.#floor) this.#floor = stamp;
      this.#fences.delete(key);
    }
  }
}
