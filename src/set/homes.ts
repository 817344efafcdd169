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

export async function isHome(set: ErasureSet, slot: Slot): Promise<boolean> {
  const [object, upload] = await Promise.all([
    readSlot(set, objectSlot(slot.bucket, slot.key), Detail.record),
    hasUpload(set, slot),
  ]);
  return object.record !== undefined || upload;
}

/**
 * Makes sure that no other pool has the key, nor can get it from an earlier ballot. Of two writers that chose
 * different pools, the later therefore either sees the earlier one's write or has it refused.
 */
export async function claimHome({ set, byPool }: KeySets, slot: Slot, ballot: string): Promise<void> {
  await Promise.all(
    byPool.map(async (other, pool) => {
      if (other === set) return;
      const transaction = new Transaction(other, ballot);
      const view = await transaction.look(objectSlot(slot.bucket, slot.key));
      const found = await transaction.settle(view);
      const source: ListSource = {
        settle: (upload) => transaction.current(upload),
        members: other.members.filter((member) => view.answers[member.index]),
      };
      if (found?.record.kind === "value" || (await hasUpload(other, slot, source))) {
        throw new BunkerError("WrongPool", "The key lives in another pool.", { pool });
      }
    }),
  );
}
