/** What the main thread asks of the threads that keep events and of the one that delivers them. */
import { defineCall } from "../../grid/definitions.ts";
import type { TargetSetup } from "./subsystems.ts";

export interface Entry {
  target: string;
  /** Rises with each event of this node, and so orders those that lie in different places. */
  serial: number;
  /** As JSON. */
  record: string;
}

export interface PlacedEntry extends Entry {
  /** Rises with each event in its place. */
  position: number;
}

export interface Inventory {
  /** By target. */
  waiting: [target: string, count: number][];
  lastSerial: number;
}

export const queueFileCalls = {
  open: defineCall<{ path: string; isOnDrive: boolean }, Inventory>(190, "eventQueue.open"),
  /** Answers once they are synced. */
  append: defineCall<Entry[], void>(191, "eventQueue.append"),
  read: defineCall<{ target: string; after: number; limit: number }, PlacedEntry[]>(192, "eventQueue.read"),
  remove: defineCall<{ target: string; through: number }, void>(193, "eventQueue.remove"),
  close: defineCall<void, void>(194, "eventQueue.close"),
};

export interface Receipt {
  /** So many of the records, from the first, need no other try. */
  done: number;
  /** Why the target would not have some of those, one cause for each. */
  refusals: string[];
  /** Why the next did not arrive. */
  problem?: string;
}

export const deliverEvents = defineCall<{ setup: TargetSetup; records: string[] }, Receipt>(195, "courier.deliver");
/** Connects and hangs up. The answer is what went wrong, if anything. */
export const probeTarget = defineCall<TargetSetup, string | undefined>(196, "courier.probe");
export const hangUp = defineCall<string, void>(197, "courier.hangUp");
