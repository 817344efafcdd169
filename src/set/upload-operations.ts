/** Multipart uploads. An upload and each of its parts is a slot beside the object's, under the same lock. */
import { MAX_PARTS } from "../common/part-limits.ts";
import { Detail } from "../drive/drive.ts";
import type { VersionRecord } from "../drive/record.ts";
import { partNumberOf, partSlot, pastParts, type Slot, Space } from "../drive/slot.ts";
import { Commit } from "./commit.ts";
import type { ErasureSet } from "./erasure-set.ts";
import { StoreError } from "./errors.ts";
import { claimHome, type KeySets } from "./homes.ts";
import { type ListEntry, type ListSource, listRange } from "./listing.ts";
import { attributesOf, stagedDraft, valueRecord } from "./object-operations.ts";
import type { Attributes, PartInfo, PartListing, UploadInfo } from "./objects.ts";
import { readSlot } from "./read-slot.ts";
import { transact } from "./transaction.ts";
import type { Staged } from "./transfer.ts";
import { closeUpload } from "./upload-closing.ts";

export interface UploadRequest {
  /** The upload's. */
  slot: Slot;
  /** Of the bucket. */
  epoch: number;
}

export interface PartRequest extends UploadRequest {
  number: number;
  staged: Staged;
  /** Of an encrypted upload. */
  key?: Uint8Array;
}

export function noSuchUpload(uploadId: string): StoreError {
  const message = "The specified upload does not exist. Its id may be invalid, or it was aborted or completed.";
  return new StoreError("NoSuchUpload", message, { UploadId: uploadId });
}

export function describeUpload({ key, version }: ListEntry, record: VersionRecord): UploadInfo {
  const { modifiedAt, checksum } = record;
  const kind = checksum && { algorithm: checksum.algorithm, type: checksum.type };
  return { key, uploadId: version, initiatedAt: modifiedAt, ...attributesOf(record), checksum: kind };
}

function describePart(number: number, { size, etag, modifiedAt, checksum }: VersionRecord): PartInfo {
  return { number, size, etag, modifiedAt, checksum: checksum?.value, checksumAlgorithm: checksum?.algorithm };
}

export function createUpload(
  sets: KeySets,
  request: UploadRequest & { attributes: Attributes; checksum?: UploadInfo["checksum"] },
): Promise<UploadInfo> {
  const { slot, epoch, attributes, checksum } = request;
  const record = valueRecord(attributes, { size: 0, etag: "", checksum: checksum && { ...checksum, value: "" } });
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

export function commitPart(set: ErasureSet, { slot, epoch, number, staged, key }: PartRequest): Promise<PartInfo> {
  const commit = new Commit(partSlot(slot, number));
  return transact(set, slot, async (transaction) => {
    const upload = await transaction.current(slot);
    if (!upload) throw noSuchUpload(slot.version);
    const { storageClass, encryption } = upload;
    const draft = stagedDraft(set, { storageClass, headers: {}, encryption }, staged, key);
    return describePart(number, (await commit.attempt(transaction, { ...draft, epoch })).record);
  });
}

export async function partsOf(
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

export function abortUpload(set: ErasureSet, slot: Slot): Promise<void> {
  let seen = false;
  return transact(set, slot, async (transaction) => {
    const upload = await transaction.current(slot);
    if (!upload && !seen) throw noSuchUpload(slot.version);
    seen = true;
    await closeUpload(transaction, slot);
  });
}
