/** How much of what the scanner counts is in each tier. */

export interface TierFigures {
  /** Keys whose latest version is there. */
  objects: number;
  versions: number;
  bytes: number;
}

/** By the tier's name. One that holds nothing is left out. */
export type TierTotals = Readonly<Record<string, TierFigures>>;

const NOTHING: TierFigures = { objects: 0, versions: 0, bytes: 0 };

function added(sum: TierFigures, more: TierFigures, sign: 1 | -1): TierFigures {
  return {
    objects: sum.objects + sign * more.objects,
    versions: sum.versions + sign * more.versions,
    bytes: sum.bytes + sign * more.bytes,
  };
}

/** Neither is changed, so totals may share them. */
export function withTiers(sum: TierTotals, more: TierTotals | undefined, sign: 1 | -1 = 1): TierTotals {
  let result = sum;
  for (const tier in more) {
    const { [tier]: before = NOTHING, ...others } = result;
    const after = added(before, more[tier] ?? NOTHING, sign);
    result = after.objects || after.versions || after.bytes ? { ...others, [tier]: after } : others;
  }
  return result;
}

/** With what is on the drives as `STANDARD`, as MinIO has it. */
export function usageByClass(buckets: (TierFigures & { tiers: TierTotals })[]): TierTotals {
  const tiers = buckets.reduce((sum: TierTotals, bucket) => withTiers(sum, bucket.tiers), {});
  const all = buckets.reduce((sum, bucket) => added(sum, bucket, 1), NOTHING);
  return { STANDARD: Object.values(tiers).reduce((left, tier) => added(left, tier, -1), all), ...tiers };
}
