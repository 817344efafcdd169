/** Which tier a bucket's rules want a version in. */
import { DAY_MS, daysAfter, type Lifecycle, matches, type Rule, type Step, type Subject } from "./rules.ts";

/** AWS's names for the sizes that move. */
export const FROM_128K = "all_storage_classes_128K";
export const ANY_SIZE = "varies_by_storage_class";
const SMALL_BYTES = 128 * 1024;

export function hasTransitions({ transitions, noncurrentTransitions }: Rule): boolean {
  return (transitions ?? noncurrentTransitions) !== undefined;
}

export function tiersOf(rules: readonly Rule[]): Set<string> {
  const steps = rules.flatMap((rule) => [...(rule.transitions ?? []), ...(rule.noncurrentTransitions ?? [])]);
  return new Set(steps.map(({ tier }) => tier));
}

/** Unlike in an expiry, 0 days is at once, as on MinIO. */
function dueAt({ date, days, keep = 0 }: Step, { since, newerNoncurrent = 0 }: Subject, dayMs: number): number {
  if (newerNoncurrent < keep) return Number.POSITIVE_INFINITY;
  return date ?? (days ? daysAfter(since, days, dayMs) : since);
}

/**
 * Of the steps that are due, the last wins. Tiers have no order of their own, so a version that is in one moves on only to
 * a later step of a rule that names both.
 */
export function tierDueFor(
  { rules, transitionMinimum }: Pick<Lifecycle, "rules" | "transitionMinimum">,
  subject: Subject,
  now: number,
  dayMs: number = DAY_MS,
): string | undefined {
  const { role, size = 0, tier: present } = subject;
  if (size === 0) return undefined;
  const isSmall = transitionMinimum === FROM_128K && size < SMALL_BYTES;
  let last: { at: number; tier: string } | undefined;
  for (const rule of rules) {
    const { filter } = rule;
    const steps = role === "current" ? rule.transitions : rule.noncurrentTransitions;
    if (!steps || !rule.enabled || !matches(filter, subject)) continue;
    if (isSmall && (filter.sizeAbove ?? filter.sizeBelow) === undefined) continue;
    const reached = steps.find(({ tier }) => tier === present);
    for (const step of present === undefined || reached ? steps : []) {
      const at = dueAt(step, subject, dayMs);
      const isOnward = !reached || at > dueAt(reached, subject, dayMs);
      if (at <= now && isOnward && (!last || at > last.at)) last = { at, tier: step.tier };
    }
  }
  return last?.tier;
}
