/** With several pools, everything that a key has (its versions and its uploads) lives in one of them: its home. */
import { BunkerError } from "../common/errors.ts";
import { type Slot, Space } from "../drive/slot.ts";
import { overtaken } from "./commit.ts";
import type { ErasureSet } from "./erasure-set.ts";
import { promisedSource } from "./latest.ts";
import { type ListSource, listKey } from "./listing.ts";
import { Transaction } from "./transaction.ts";

/** The set that a key maps to in each pool, and the pool that a request is for. */
export interface KeySets {
  set: ErasureSet;
  byPool: ErasureSet[];
}

export type Holding = "object" | "upload" | undefined;

async function hasAny(set: ErasureSet, slot: Slot, space: Space, source?: ListSource): Promise<boolean> {
  return (await listKey(set, { ...slot, space, version: "" }, 1, source)).length > 0;
}

export async function holdingOf(set: ErasureSet, slot: Slot): Promise<Holding> {
  const [object, upload] = await Promise.all([hasAny(set, slot, Space.objects), hasAny(set, slot, Space.uploads)]);
  return object ? "object" : upload ? "upload" : undefined;
}

async function fencedHolding(transaction: Transaction, slot: Slot): Promise<Holding> {
  const { set } = transaction;
  const source = await promisedSource(transaction, slot);
  const upload = await hasAny(set, slot, Space.uploads, source);
  // Read after the uploads, so that one which is completed meanwhile is seen as one or the other.
  return (await hasAny(set, slot, Space.objects, source)) ? "object" : upload ? "upload" : undefined;
}

/**
 * Makes sure that no other pool has the key, nor can get it from an earlier ballot. Of two writers that chose
 * different pools, the later therefore either sees the earlier one's write or has it refused. A write that
 * may have landed here is not sent on to another pool, where it would happen twice.
 */
export async function claimHome(
  { set, byPool }: KeySets,
  transaction: Transaction,
  slot: Slot,
  mayHaveLanded = false,
): Promise<void> {
  const holdings = await Promise.all(
    byPool.map((other) => other !== set && fencedHolding(new Transaction(other, transaction.ballot), slot)),
  );
  let pool = holdings.indexOf("object");
  // The creation of an upload can fail and still turn up later, beside a home that was made meanwhile.
  if (pool < 0 && holdings.includes("upload") && !(await fencedHolding(transaction, slot))) {
    pool = holdings.indexOf("upload");
  }
  if (pool < 0) return;
  throw mayHaveLanded ? overtaken() : new BunkerError("WrongPool", "The key lives in another pool.", { pool });
}
