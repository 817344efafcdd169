/** Tiering's periods. They shrink with the day of the lifecycle rules, so that tests need not wait. */
import { DAY_MS } from "../lifecycle/rules.ts";

export interface Timing {
  dayMs: number;
  /** How long an upload counts as under way after its mover last said so. */
  leaseMs: number;
  /** Reads that began before a delete get this long to reach the tier, as they do to reach shard files. */
  graceMs: number;
  /** Before the first patrols, and after a tier has failed. */
  pauseMs: number;
  ledgerPatrolMs: number;
  restorePatrolMs: number;
}

export function timingOf(dayMs: number = DAY_MS): Timing {
  const scaled = (realMs: number, leastMs: number): number => Math.max(leastMs, (realMs * dayMs) / DAY_MS);
  return {
    dayMs,
    leaseMs: scaled(15 * 60_000, 2000),
    graceMs: scaled(5000, 100),
    pauseMs: scaled(60_000, 200),
    ledgerPatrolMs: scaled(60 * 60_000, 500),
    restorePatrolMs: scaled(5 * 60_000, 500),
  };
}
