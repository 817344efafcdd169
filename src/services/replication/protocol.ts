/** What the nodes of a deployment say to each other about replication. One of them coordinates, and all of them send. */
import { defineCall } from "../../grid/definitions.ts";
import type { NodeReport } from "./report.ts";

/** One bucket and one of its routes. */
export interface LaneName {
  bucket: string;
  route: string;
}

/** A version that may need sending, or the delete of one. It is only a reminder: the sender looks at what is stored. */
export interface Item {
  key: string;
  /** Its slot, or its alias. */
  version: string;
  /** The name of the delete's entry in the journal. */
  deletion?: string;
  size: number;
  /** When it was written or changed. */
  since: number;
  hasFailed?: boolean;
  isResync?: boolean;
  /** How often it has been put off. */
  tries?: number;
}

export interface Hint extends LaneName {
  item: Item;
}

/** Items of one key, oldest first. */
export interface Job extends LaneName {
  items: Item[];
  /** The nodes that share the route's bandwidth. */
  senders: number;
}

/** `later` is no failure. `unsent` means that the target could not be asked, or wants fewer requests. */
export type Fate = "sent" | "needless" | "later" | "failed" | "unsent";

export interface Outcome {
  /** For the job's items, in order. */
  fates: Fate[];
  /** Versions that turned out to need sending too. */
  more: Item[];
  /** Why the last one that went wrong did. */
  problem?: string;
  /** Any other key would fare no better for now. */
  isBlocked?: boolean;
}

export const replicationCalls = {
  hint: defineCall<Hint[], void>(230, "replication.hint"),
  /** Returns after the first try. */
  sendNow: defineCall<Hint, void>(231, "replication.sendNow"),
  /** With `isInDoubt`, hints may have been lost. */
  review: defineCall<{ isInDoubt: boolean }, void>(232, "replication.review"),
  run: defineCall<Job, Outcome>(233, "replication.run"),
  report: defineCall<void, NodeReport>(234, "replication.report"),
};
