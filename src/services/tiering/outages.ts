/** Keeps background work away from a tier that has just failed, so that an outage costs few tries and few lines of log. */
import type { Clock } from "../../common/clock.ts";
import { errorMessage } from "../../common/errors.ts";
import type { Log } from "../../common/log.ts";
import { TierFailure } from "./link.ts";

/** Fewer in a row may be about single objects, which must not hold up the others. */
const FAILURES_FOR_A_PAUSE = 5;
const LOG_EVERY_MS = 60_000;

/** A tier that is full, or that refuses deletes, fails at one of these only. */
export type Activity = "moving" | "removing" | "reading";

export class Outages {
  readonly #states = new Map<string, { inARow: number; lastAt: number; loggedAt: number }>();

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly pauseMs: number,
  ) {}

  isPaused(tier: string, activity: Activity): boolean {
    const state = this.#states.get(`${activity}/${tier}`);
    return !!state && state.inARow >= FAILURES_FOR_A_PAUSE && this.clock.monotonic() - state.lastAt < this.pauseMs;
  }

  noteSuccess(tier: string, activity: Activity): void {
    const state = this.#states.get(`${activity}/${tier}`);
    if (state) state.inARow = 0;
  }

  noteFailure(tier: string, activity: Activity, id: string, error: unknown): void {
    const now = this.clock.monotonic();
    const fresh = { inARow: 0, lastAt: now, loggedAt: Number.NEGATIVE_INFINITY };
    const state = this.#states.getOrInsert(`${activity}/${tier}`, fresh);
    state.inARow++;
    state.lastAt = now;
    if (now - state.loggedAt < LOG_EVERY_MS) return;
    state.loggedAt = now;
    const cause = error instanceof TierFailure ? error.reason : errorMessage(error);
    this.log.error("A tier fails", { tier, activity, object: id, cause });
  }
}
