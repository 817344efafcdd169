/**
 * A version's row as it goes to a tier, and afterwards. Each change restates it with the same birth.
 *
 * A move lands only on the very row that it began from. So restating a row, for whatever reason, ends every move that is
 * under way, and covers one that was cut off on drives that are now out of reach.
 */
import { Detail } from "../drive/drive.ts";
import { type Manifest, type ManifestPart, packManifest } from "../drive/manifest.ts";
import { packRecord, type Restore, restampRecord, type Transition, type VersionRecord } from "../drive/record.ts";
import type { Slot } from "../drive/slot.ts";
import { noSuchKey, preconditionFailed } from "./conditions.ts";
import type { ErasureSet } from "./erasure-set.ts";
import { describeWithHeaders } from "./object-operations.ts";
import type { Written } from "./objects.ts";
import { contentOf, tooFewShards } from "./read-slot.ts";
import { restart, type Transaction, transact, type View } from "./transaction.ts";
import type { Found } from "./verdict.ts";

/** A version as a move finds it. */
export interface Standing {
  stamp: string;
  record: VersionRecord;
  parts?: ManifestPart[];
}

export interface Switch {
  /** Of the row that the move began from. */
  stamp: string;
  transition: Transition;
  manifest: Manifest;
}

/** A remote object, and the write that it is a copy of. */
export interface RemoteCopy {
  id: string;
  born: string;
}

/** The slot's row if it is an object's. The ballot is left unspent, for a change to it. */
async function decidedValue(transaction: Transaction, view: View): Promise<Found | undefined> {
  if (view.state === "decided") return view.found?.record.kind === "value" ? view.found : undefined;
  await transaction.settle(view);
  restart();
}

async function rewrite(transaction: Transaction, slot: Slot, record: VersionRecord, body?: Uint8Array): Promise<void> {
  const { set, ballot } = transaction;
  await transaction.propose(slot, {
    record: packRecord(slot, ballot, record),
    quorum: set.majority,
    bodyFor: () => body,
  });
}

function describe({ ballot }: Transaction, slot: Slot, record: VersionRecord): Written {
  return { ...describeWithHeaders({ ...slot, record }), stamp: ballot };
}

export function examine(set: ErasureSet, slot: Slot): Promise<Standing> {
  const listOf = ({ found, answers }: View): ReturnType<typeof contentOf> =>
    contentOf(set, slot, Detail.partList, found, answers);
  return transact(set, slot, async (transaction) => {
    const view = await transaction.look(slot, Detail.partList, (sofar) => listOf(sofar) !== undefined);
    const found = await decidedValue(transaction, view);
    if (!found) throw noSuchKey(slot.key);
    const content = listOf(view);
    if (!content) throw tooFewShards(slot);
    const parts = content.parts?.map(({ number, size, checksum }) => ({ number, size, checksum }));
    return { stamp: found.stamp, record: found.record, parts: parts ?? content.manifest?.parts };
  });
}

/** The drives let go of the shards once the new row is confirmed. */
export function switchToTier(set: ErasureSet, slot: Slot, { stamp, transition, manifest }: Switch): Promise<Written> {
  return transact(set, slot, async (transaction) => {
    const found = await decidedValue(transaction, await transaction.look(slot));
    if (found?.record.transition?.id === transition.id) return describe(transaction, slot, found.record);
    if (found?.stamp !== stamp) throw preconditionFailed("Lifecycle");
    const record = { ...found.record, data: undefined, transition };
    await rewrite(transaction, slot, record, packManifest(transition, manifest));
    return describe(transaction, slot, record);
  });
}

/** False if the version refers to the copy. Otherwise it never will. */
export function disown(set: ErasureSet, slot: Slot, { id, born }: RemoteCopy): Promise<boolean> {
  return transact(set, slot, async (transaction) => {
    const found = await decidedValue(transaction, await transaction.look(slot));
    if (found?.record.transition?.id === id) return false;
    // A write that has been deleted or replaced does not come back.
    if (found?.record.born !== born) return true;
    await transaction.propose(slot, {
      record: restampRecord(slot, transaction.ballot, found.bytes),
      quorum: set.majority,
    });
    return true;
  });
}

/** `wasPresent` tells all but one of those who make the same change at once. */
export function markRestore(set: ErasureSet, slot: Slot, id: string, restore: Restore | undefined): Promise<Written> {
  return transact(set, slot, async (transaction) => {
    const before = (await decidedValue(transaction, await transaction.look(slot)))?.record;
    if (before?.transition?.id !== id) throw noSuchKey(slot.key);
    const record = { ...before, transition: { ...before.transition, restore } };
    if (Bun.deepEquals(before, record)) return { ...describe(transaction, slot, record), wasPresent: true };
    await rewrite(transaction, slot, record);
    return describe(transaction, slot, record);
  });
}
