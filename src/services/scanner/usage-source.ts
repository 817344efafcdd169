/** What the scanner offers to the metrics. */

import type { LifecycleCounters } from "../lifecycle/protocol.ts";
import type { TierTotals } from "./tier-totals.ts";

export interface BucketUsage {
  bucket: string;
  bytes: number;
  objects: number;
  versions: number;
  deleteMarkers: number;
  /** Of the parts of unfinished uploads. */
  uploadBytes: number;
  /** Objects by MinIO's name for each range, such as `LESS_THAN_1024_B` and `SINGLE_VERSION`. */
  sizeHistogram: Record<string, number>;
  versionHistogram: Record<string, number>;
  /** The part of the figures above that is in tiers. */
  tiers: TierTotals;
  /** Every write before this moment is counted. In milliseconds since 1970. */
  scannedAt: number;
}

/** Of this node, since it started. */
export interface ScannerCounters {
  objectsScanned: number;
  versionsScanned: number;
  directoriesScanned: number;
  bucketScansStarted: number;
  bucketScansFinished: number;
}

export interface NodeCounters extends ScannerCounters {
  lifecycle: LifecycleCounters;
  transitions: LifecycleCounters;
}

export interface UsageSource {
  /** Of the whole cluster. A bucket whose totals are not known yet is left out, and `complete` is then false. */
  buckets(): Promise<{ buckets: BucketUsage[]; complete: boolean }>;
  counters(): Promise<NodeCounters>;
}
