/** With several pools, everything that a key has (its object and its uploads) lives in one of them: its home. */
import { BunkerError } from "../common/errors.ts";
import { justAfter } from "../common/key-order.ts";
import { Detail } from "../drive/drive.ts";
import { objectSlot, type Slot, Space } from "../drive/slot.ts";
import type { ErasureSet } from "./erasure-set.ts";
import { type ListSource, listRange } from "./listing.ts";
import { readSlot } from "./read-slot.ts";
import { Transaction } from "./transaction.ts";

/** The set that a key maps to in each pool, and the pool that a request is for. */
export interface KeySets {
  set: ErasureSet;
  byPool: ErasureSet[];
}

async function hasUpload(set: ErasureSet, { bucket, key }: Slot, source?: ListSource): Promise<boolean> {
  const from = { key, version: "" };
  const to = { key: justAfter(key), version: "" };
  return (await listRange(set, { bucket, space: Space.uploads, from, to, limit: 1 }, source)).length > 0;
}

export type Holding = "object" | "upload" | undefined;

export async function holdingOf(set: ErasureSet, slot: Slot): Promise<Holding> {
  const [object, upload] = await Promise.all([
    readSlot(set, objectSlot(slot.bucket, slot.key), Detail.record),
    hasUpload(set, slot),
  ]);
  return object.record ? "object" : upload ? "upload" : undefined;
}

async function fencedHolding(transaction: Transaction, slot: Slot): Promise<Holding> {
  const { set } = transaction;
  const object = objectSlot(slot.bucket, slot.key);
  const { answers } = await transaction.look(object);
  const members = set.members.filter((member) => answers[member.index]);
  const upload = await hasUpload(set, slot, { members, settle: (found) => transaction.current(found) });
  // Read after the uploads, so that one which is completed meanwhile is seen as one or the other.
  return (await transaction.current(object)) ? "object" : upload ? "upload" : undefined;
}

/**
 * Makes sure that no other pool has the key, nor can get it from an earlier ballot. Of two writers that chose
 * different pools, the later therefore either sees the earlier one's write or has it refused.
 */
export async function claimHome({ set, byPool }: KeySets, transaction: Transaction, slot: Slot): Promise<void> {
  const holdings = await Promise.all(
    byPool.map((other) => other !== set && fencedHolding(new Transaction(other, transaction.ballot), slot)),
  );
  let pool = holdings.indexOf("object");
  // The creation of an upload can fail and still turn up later, beside a home that was made meanwhile.
  if (pool < 0 && holdings.includes("upload") && !(await fencedHolding(transaction, slot))) {
    pool = holdings.indexOf("upload");
  }
  if (pool >= 0) throw new BunkerError("WrongPool", "The key lives in another pool.", { pool });
}
