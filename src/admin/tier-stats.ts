import type { TierFigures } from "../services/scanner/tier-totals.ts";

/** As `mc` reads them. */
export function tierStatsOf(figures: TierFigures | undefined): object {
  return { totalSize: figures?.bytes ?? 0, numVersions: figures?.versions ?? 0, numObjects: figures?.objects ?? 0 };
}
