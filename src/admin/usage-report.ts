/** The usage API as its clients see it. */
import type { TierTotals } from "../services/scanner/tier-totals.ts";
import type { Figures, Histograms } from "../services/scanner/totals.ts";

export const USAGE_PATH = "/_bunker/v1/usage";
export const MAX_DEPTH = 32;

export interface UsageEntry extends Figures {
  /** Empty for the whole deployment. */
  bucket: string;
  prefix: string;
  /** Largest first. */
  children: UsageEntry[];
  /** How many children were left out for the limit. The entry's own figures include them. */
  omittedChildren: number;
}

export interface UsageReport extends UsageEntry, Histograms {
  /** Every write acknowledged before this moment is counted. In ISO 8601. */
  scannedAt: string;
  /** The part of the figures that is in tiers. Absent when none is. */
  tiers?: TierTotals;
}
