/** The calls between a node's main thread, its scanner thread, and the scanners of other nodes. */

import type { LogFields } from "../../common/log.ts";
import { defineCall, defineStream } from "../../grid/definitions.ts";
import type { Service } from "../../grid/service.ts";
import type { SetAddress } from "../../set/topology.ts";
import type { Patient } from "../heal/healer.ts";
import type { PassProgress } from "./full-pass.ts";
import type { RankedFolder } from "./ranking.ts";
import type { TallyPage, UsageQuery } from "./tallies.ts";
import type { TierTotals } from "./tier-totals.ts";
import type { Histograms } from "./totals.ts";
import type { Summary } from "./tree.ts";
import type { BucketUsage, NodeCounters } from "./usage-source.ts";

/** A set, and what this node has to do with it. */
export interface Duty extends SetAddress {
  /** Tells the set from those of all deployments. */
  name: string;
  isSteward: boolean;
  /** This node's sound drives of the set, where a steward keeps its cache. */
  drives: string[];
}

export interface NamedBucket {
  name: string;
  id: number;
}

export interface UsageRequest {
  /** Each is a folder `NAME/` of the answer, which starts at `top`. */
  buckets: NamedBucket[];
  top: string;
  /** Within each bucket. */
  prefix: string;
  depth: number;
  limit: number;
}

export interface UsageAnswer extends Histograms {
  top: RankedFolder;
  tiers: TierTotals;
  scannedAt: number;
}

export interface DatedPage extends TallyPage {
  /** Every write before this moment is counted. */
  scannedAt: number;
}

/** What the main thread asks of the scanner thread. */
export const scannerCalls = {
  assign: defineCall<Duty[], void>(120, "scanner.assign"),
  usage: defineCall<UsageRequest, UsageAnswer>(121, "scanner.usage"),
  /** Without those whose totals are not known yet. */
  bucketUsage: defineCall<NamedBucket[], BucketUsage[]>(122, "scanner.bucketUsage"),
  counters: defineCall<void, NodeCounters>(123, "scanner.counters"),
};

/** These two go to a set's steward, through the main threads of both nodes. */
export const tallyStream = defineStream<SetAddress & UsageQuery, never, DatedPage, void>(125, "scanner.tally", 2);
export const summarize = defineCall<SetAddress & { buckets: number[] }, (Summary | undefined)[]>(
  126,
  "scanner.summarize",
);

/** What the scanner thread asks of the main thread. */
export const hostCalls = {
  duties: defineCall<void, Duty[]>(130, "scannerHost.duties"),
  buckets: defineCall<void, { id: number; createdAt: number }[]>(131, "scannerHost.buckets"),
  /** Says how many needed mending. */
  repair: defineCall<Patient[], number>(132, "scannerHost.repair"),
  loadProgress: defineCall<SetAddress, PassProgress | undefined>(133, "scannerHost.loadProgress"),
  saveProgress: defineCall<SetAddress & { progress: PassProgress }, void>(134, "scannerHost.saveProgress"),
  logInfo: defineCall<{ message: string; fields: LogFields }, void>(135, "scannerHost.logInfo"),
  reportFailure: defineCall<{ chore: string; code?: string; message: string }, void>(136, "scannerHost.reportFailure"),
};
export type ScannerHost = Service<typeof hostCalls>;
