/**
 * Multipart uploads. An upload and each of its parts is a slot beside the object's, under the same lock.
 * Completing one moves no bytes: the object's row claims the shard files that the parts' rows already claim.
 */
import { errorCode } from "../common/errors.ts";
import { Detail } from "../drive/drive.ts";
import { packParts, packRecord, tombstone, unpackParts, type VersionRecord } from "../drive/record.ts";
import { objectSlot, partNumberOf, partSlot, pastParts, type Slot, Space } from "../drive/slot.ts";
import { assemble } from "./assembly.ts";
import { Commit } from "./commit.ts";
import type { ErasureSet } from "./erasure-set.ts";
import { StoreError } from "./errors.ts";
import { claimHome, type KeySets } from "./homes.ts";
import { type ListEntry, type ListSource, listRange } from "./listing.ts";
import { type Member, maskOf } from "./member.ts";
import { stagedDraft, summarize, valueRecord } from "./object-operations.ts";
import type { Attributes, Completion, ObjectSummary, PartInfo, PartListing, UploadInfo } from "./objects.ts";
import { readSlot } from "./read-slot.ts";
import { type Transaction, transact } from "./transaction.ts";
import type { Staged } from "./transfer.ts";

const MAX_PARTS = 10_000;

export interface UploadRequest {
  /** The upload's. */
  slot: Slot;
  /** Of the bucket. */
  epoch: number;
}

export function noSuchUpload(uploadId: string): StoreError {
  const message = "The specified upload does not exist. Its id may be invalid, or it was aborted or completed.";
  return new StoreError("NoSuchUpload", message, { UploadId: uploadId });
}

export function describeUpload({ key, version }: ListEntry, record: VersionRecord): UploadInfo {
  const { storageClass, headers, tags, modifiedAt, checksum } = record;
  const kind = checksum && { algorithm: checksum.algorithm, type: checksum.type };
  return { key, uploadId: version, initiatedAt: modifiedAt, storageClass, headers, tags, checksum: kind };
}

function describePart(number: number, { size, etag, modifiedAt, checksum }: VersionRecord): PartInfo {
  return { number, size, etag, modifiedAt, checksum: checksum?.value, checksumAlgorithm: checksum?.algorithm };
}

export function createUpload(
  sets: KeySets,
  request: UploadRequest & { attributes: Attributes; checksum?: UploadInfo["checksum"] },
): Promise<UploadInfo> {
  const { slot, epoch, attributes, checksum } = request;
  const record = valueRecord(attributes, 0, { md5: "", checksum: checksum && { ...checksum, value: "" } }, undefined);
  const commit = new Commit(slot);
  return transact(sets.set, slot, async (transaction) => {
    await claimHome(sets, transaction, slot);
    return describeUpload(slot, (await commit.attempt(transaction, { record, epoch })).record);
  });
}

export async function getUpload(set: ErasureSet, slot: Slot): Promise<UploadInfo> {
  const { record } = await readSlot(set, slot, Detail.record);
  if (!record) throw noSuchUpload(slot.version);
  return describeUpload(slot, record);
}

export function commitPart(
  set: ErasureSet,
  { slot, epoch, number, staged }: UploadRequest & { number: number; staged: Staged },
): Promise<PartInfo> {
  const commit = new Commit(partSlot(slot, number));
  return transact(set, slot, async (transaction) => {
    const upload = await transaction.current(slot);
    if (!upload) throw noSuchUpload(slot.version);
    const draft = stagedDraft(set, { storageClass: upload.storageClass, headers: {} }, staged);
    return describePart(number, (await commit.attempt(transaction, { ...draft, epoch })).record);
  });
}

async function partsOf(
  set: ErasureSet,
  upload: Slot,
  afterNumber: number,
  limit: number,
  source?: ListSource,
): Promise<Map<number, VersionRecord>> {
  const from = partSlot(upload, Math.min(afterNumber, MAX_PARTS) + 1);
  const query = { bucket: upload.bucket, space: Space.parts, from, to: pastParts(upload), limit };
  const entries = await listRange(set, query, source);
  return new Map(entries.flatMap((entry) => (entry.record ? [[partNumberOf(entry), entry.record]] : [])));
}

export async function listParts(
  set: ErasureSet,
  { slot, afterNumber, limit }: { slot: Slot; afterNumber: number; limit: number },
): Promise<PartListing> {
  const parts = [...(await partsOf(set, slot, afterNumber, limit + 1))];
  // Read second, so that an upload that ended meanwhile does not look as if it had fewer parts.
  const upload = await getUpload(set, slot);
  return {
    upload,
    parts: parts.slice(0, limit).map(([number, record]) => describePart(number, record)),
    truncated: parts.length > limit,
  };
}

export function completeUpload(
  sets: KeySets,
  { slot, epoch, completion }: UploadRequest & { completion: Completion },
): Promise<ObjectSummary> {
  const { set } = sets;
  const commit = new Commit(objectSlot(slot.bucket, slot.key));
  // Once the object exists, a transaction that starts over only closes the upload, even if the object has gone again.
  let completed: VersionRecord | undefined;
  return transact(set, slot, async (transaction) => {
    const [upload, before] = await Promise.all([transaction.current(slot), transaction.look(commit.slot)]);
    if (before.found?.record.uploadId === slot.version) completed = (await transaction.settle(before))?.record;
    if (completed) {
      if (upload) await closeUpload(transaction, slot, await drivesDoneWithParts(transaction, slot));
      return summarize(slot.key, completed);
    }
    if (!upload) throw noSuchUpload(slot.version);
    await claimHome(sets, transaction, slot).catch((error) => {
      throw errorCode(error) === "WrongPool" ? noSuchUpload(slot.version) : error;
    });
    const uploaded = await partsOf(set, slot, 0, MAX_PARTS, { settle: (part) => transaction.current(part) });
    const { parts, size, etag, checksum } = assemble(set.context.codec, upload, uploaded, completion);
    const data = { ...set.planCoding(slot, upload.storageClass), form: "parts" } as const;
    const record = { ...valueRecord(upload, size, { md5: etag, checksum }, data), uploadId: slot.version };
    const body = packParts(data, parts);
    const draft = { record, bodyFor: (): Uint8Array => body, epoch, conditions: completion.conditions };
    const object = await commit.attempt(transaction, draft, before);
    completed = object.record;
    await closeUpload(transaction, slot, object.holders);
    return summarize(slot.key, completed);
  });
}

export function abortUpload(set: ErasureSet, slot: Slot): Promise<void> {
  let seen = false;
  return transact(set, slot, async (transaction) => {
    const upload = await transaction.current(slot);
    if (!upload && !seen) throw noSuchUpload(slot.version);
    seen = true;
    await closeUpload(transaction, slot, await drivesDoneWithParts(transaction, slot));
  });
}

/** A drive that missed the completed object keeps the parts: their rows are all that holds its shards. */
export async function drivesDoneWithParts(transaction: Transaction, upload: Slot): Promise<number> {
  const { set } = transaction;
  const view = await transaction.look(objectSlot(upload.bucket, upload.key), Detail.partList);
  if (view.state === "unknown") return 0;
  await transaction.settle(view);
  const { data, uploadId } = view.found?.record ?? {};
  if (!data || uploadId !== upload.version) return set.everyDrive;
  const hasPartList = ({ index }: Member): boolean =>
    view.answers[index]?.rows.some((row) => unpackParts(data, row.body)) ?? false;
  return maskOf(set.members.filter(hasPartList));
}

export async function closeUpload(transaction: Transaction, slot: Slot, dropPartsOn: number): Promise<void> {
  const { set, ballot } = transaction;
  const record = packRecord(slot, ballot, tombstone(ballot, set.context.clock.now()));
  await transaction.propose(slot, { record, quorum: set.majority, dropPartsOn });
}
