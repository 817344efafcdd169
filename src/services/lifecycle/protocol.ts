/** What the scanner thread, which finds what is due, asks of the main thread, which removes it. */
import { defineCall } from "../../grid/definitions.ts";
import type { Service } from "../../grid/service.ts";
import type { SetAddress } from "../../set/topology.ts";
import type { Lifecycle, Subject } from "./rules.ts";

/** Each has walks of its own, so that a slow tier holds up no expiry. */
export type Task = "expiry" | "transition";

export interface RuledBucket {
  name: string;
  id: number;
  lifecycle: Lifecycle;
}

export interface Candidate extends Subject {
  /** A version id or an upload id. */
  version: string;
  born: string;
  /** Of a noncurrent version: the nearest newer one that stays. */
  successor?: string;
}

export interface ExpiryRequest {
  bucket: Pick<RuledBucket, "name" | "id">;
  /** Those of one key are removed in this order. */
  candidates: Candidate[];
}

/** `spared`: it is locked, it has changed or gone, or its rule has. */
export type Outcome = "removed" | "spared" | "failed";

/** Where a walk is: in which stretch of the rules, and at which key. */
export interface Bookmark {
  stretch: number;
  key: string;
}

/** The walks over one bucket in one set. */
export interface Progress {
  /** Of the rules that were followed. Other rules start over. */
  updatedAt: number;
  startedAt: number;
  /** While a walk is under way. */
  bookmark?: Bookmark;
  nextAt: number;
}

/** By bucket id. */
export type SetProgress = Record<string, Progress>;

/** Of this node, since it started. */
export interface LifecycleCounters {
  versionsScanned: number;
  /** Candidates that are being removed now. */
  pending: number;
  failed: number;
  removed: Record<Subject["role"], number>;
}

export const lifecycleCalls = {
  buckets: defineCall<void, RuledBucket[]>(143, "lifecycleHost.buckets"),
  /** One outcome for each candidate. */
  expire: defineCall<ExpiryRequest, Outcome[]>(144, "lifecycleHost.expire"),
  loadProgress: defineCall<SetAddress, SetProgress | undefined>(145, "lifecycleHost.loadProgress"),
  saveProgress: defineCall<SetAddress & { progress: SetProgress }, void>(146, "lifecycleHost.saveProgress"),
};
/** The same for the walks that move versions to tiers. There, `removed` means that a version has left for its tier. */
export const transitionCalls: typeof lifecycleCalls = {
  buckets: defineCall(261, "transitionHost.buckets"),
  expire: defineCall(262, "transitionHost.expire"),
  loadProgress: defineCall(263, "transitionHost.loadProgress"),
  saveProgress: defineCall(264, "transitionHost.saveProgress"),
};
export type LifecycleHost = Service<typeof lifecycleCalls>;
