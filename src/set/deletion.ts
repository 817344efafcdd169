/** Deleting in a set. The only other way for a version to go is a write over the null version. */
import { justAfter } from "../common/key-order.ts";
import { tombstone, type VersionRecord } from "../drive/record.ts";
import { objectSlot, type Slot, startOf } from "../drive/slot.ts";
import { rankOf } from "../drive/version-ids.ts";
import { Commit, type Draft } from "./commit.ts";
import { preconditionFailed, protectionOf, refusalOf } from "./conditions.ts";
import type { ErasureSet } from "./erasure-set.ts";
import { claimHome, type KeySets } from "./homes.ts";
import { commitFor, refuseWith } from "./key-commit.ts";
import { promisedSource } from "./latest.ts";
import type { Deleted, DeleteOptions, Sighting, Versioning } from "./objects.ts";
import { type Transaction, transact, type View, valueIn } from "./transaction.ts";
import { liveRecord } from "./verdict.ts";
import { listVersions } from "./version-listing.ts";

export interface DeleteRequest extends DeleteOptions {
  slot: Slot;
  /** Of the bucket, for a delete that removes the null version only because the bucket has no versioning. */
  epoch?: number;
}

export interface MarkerRequest extends DeleteRequest {
  versioning: Versioning;
  /** Of the bucket. */
  epoch: number;
}

async function checkSighting(transaction: Transaction, slot: Slot, sighting: Sighting | undefined): Promise<void> {
  if (!sighting) return;
  const { bucket, space, key } = slot;
  const { version, born, tags, standing } = sighting;
  const source = await promisedSource(transaction, slot);
  const recordOf = (id: string): Promise<VersionRecord | undefined> => transaction.current(objectSlot(bucket, key, id));
  const limit = typeof standing === "string" ? 2 : standing.newerVersions;
  const query = { bucket, space, from: startOf(key), to: startOf(justAfter(key)), limit };
  const newest = (await listVersions(transaction.set, query, source)).map((entry) => entry.version);
  const stands =
    typeof standing === "string"
      ? newest[0] === version && (standing === "latest" || newest.length === 1)
      : !newest.includes(version) && (await recordOf(standing.successor)) !== undefined;
  const record = await recordOf(version);
  if (stands && record?.born === born && Bun.deepEquals(record.tags ?? [], tags ?? [])) return;
  throw preconditionFailed("Lifecycle");
}

/** Removes the slot's version for good. One that is not there counts as removed, unless a condition needs it. */
export function deleteVersion(set: ErasureSet, request: DeleteRequest): Promise<Deleted> {
  const { slot, epoch, conditions, bypassGovernance, sighting, rank } = request;
  const commit = new Commit(slot);
  const deleted: Deleted = { versionId: slot.version || undefined, stamp: "" };
  return transact(set, slot, async (transaction) => {
    deleted.stamp = transaction.ballot;
    const check = async (view: View): Promise<void> => {
      // A write that cannot be read can still be deleted, or its key would be stuck.
      const record = conditions || !view.found ? valueIn(view) : liveRecord(view.found);
      const refusal = conditions && refusalOf(conditions, record, slot.key);
      await refuseWith(transaction, view, refusal ?? protectionOf(record, set.context.clock.now(), bypassGovernance));
      await checkSighting(transaction, slot, sighting);
      if (record?.kind === "deleteMarker") deleted.isDeleteMarker = true;
      if (record?.replication) deleted.replication = record.replication;
      if (record?.alias) deleted.versionId = record.alias;
    };
    const view = await transaction.look(slot);
    const holder = rank === undefined ? undefined : valueIn(view);
    if (holder && rankOf({ ...slot, record: holder }) !== rank) {
      await transaction.settle(view);
      return deleted;
    }
    const isGone = !conditions && view.state === "decided" && !liveRecord(view.found);
    if (!isGone) await commit.attempt(transaction, { record: tombstone("", 0), epoch, check }, view);
    return deleted;
  });
}

export function addDeleteMarker(sets: KeySets, request: MarkerRequest): Promise<Deleted> {
  const { slot, epoch, sighting, replication } = request;
  const commit = commitFor(slot, request);
  const record: Draft["record"] = { ...tombstone("", 0), kind: "deleteMarker", modifiedAt: undefined, replication };
  return transact(sets.set, slot, async (transaction) => {
    if (sets.byPool.length > 1) await claimHome(sets, transaction, slot, commit.mayHaveLanded);
    const check = (): Promise<void> => checkSighting(transaction, slot, sighting);
    const marker = await commit.attempt(transaction, { record, epoch, check });
    const versionId = marker.record.alias ?? (marker.version || undefined);
    const deleted: Deleted = { versionId, isDeleteMarker: true, stamp: marker.record.born };
    return marker.wasPresent ? { ...deleted, wasPresent: true } : deleted;
  });
}
