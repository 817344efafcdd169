/** Putting, getting and deleting an object in its set. */
import { Detail } from "../drive/drive.ts";
import { type Extent, tombstone, type VersionRecord } from "../drive/record.ts";
import type { Slot } from "../drive/slot.ts";
import { Commit, type Draft, noSuchKey } from "./commit.ts";
import { BodyHasher, checkDigests, type Digests, type WantedDigests } from "./digests.ts";
import type { ErasureSet } from "./erasure-set.ts";
import { claimHome, type KeySets } from "./homes.ts";
import { encodeInline } from "./inline.ts";
import type { Attributes, ExpectedDigests, ObjectInfo, ObjectSummary, WriteConditions } from "./objects.ts";
import { readSlot } from "./read-slot.ts";
import { transact } from "./transaction.ts";
import type { Staged } from "./transfer.ts";
import { liveRecord } from "./verdict.ts";

export interface PutRequest {
  slot: Slot;
  /** Of the bucket. */
  epoch: number;
  attributes: Attributes;
  conditions?: WriteConditions;
}

export interface InlinePutRequest extends PutRequest, WantedDigests {
  bytes: Uint8Array;
  expected: ExpectedDigests;
}

export interface StoredObject {
  info: ObjectInfo;
  /** When the content was asked for, one of these two. */
  bytes?: Uint8Array;
  extents?: Extent[];
}

export function summarize(key: string, record: VersionRecord): ObjectSummary {
  const { size, modifiedAt, etag, storageClass, checksum } = record;
  return { key, size, modifiedAt, etag, storageClass, checksum };
}

export function valueRecord(
  { storageClass, headers, tags }: Attributes,
  size: number,
  { md5, checksum }: Digests,
  data: VersionRecord["data"],
): Draft["record"] {
  return { kind: "value", size, etag: md5, storageClass, checksum, data, headers, tags };
}

export function stagedDraft(set: ErasureSet, attributes: Attributes, { extent, holders, digests }: Staged): Draft {
  const { size, ...coding } = extent;
  return {
    record: valueRecord(attributes, size, digests, { ...coding, form: "file" }),
    members: set.members.filter((member) => holders & member.bit),
  };
}

export function putInline(sets: KeySets, request: InlinePutRequest): Promise<ObjectSummary> {
  const { slot, attributes, bytes } = request;
  const { codec } = sets.set.context;
  const hasher = new BodyHasher(codec, request);
  hasher.update(bytes);
  const digests = hasher.finish();
  checkDigests(digests, request.expected);
  const coding = sets.set.planCoding(slot, attributes.storageClass);
  const bodies = encodeInline(codec, coding, bytes);
  const record = valueRecord(attributes, bytes.length, digests, { ...coding, form: "inline" });
  return put(sets, request, { record, bodyFor: (member) => bodies[member.index] });
}

export function putStaged(sets: KeySets, request: PutRequest & { staged: Staged }): Promise<ObjectSummary> {
  return put(sets, request, stagedDraft(sets.set, request.attributes, request.staged));
}

function put(sets: KeySets, { slot, epoch, conditions }: PutRequest, draft: Draft): Promise<ObjectSummary> {
  const commit = new Commit(slot);
  return transact(sets.set, slot, async (transaction) => {
    if (sets.byPool.length > 1) await claimHome(sets, transaction, slot);
    const { record } = await commit.attempt(transaction, { ...draft, epoch, conditions });
    return summarize(slot.key, record);
  });
}

export async function getObject(set: ErasureSet, slot: Slot, withContent: boolean): Promise<StoredObject> {
  const { record, bytes, parts } = await readSlot(set, slot, withContent ? Detail.inlineShard : Detail.partList);
  if (record?.kind !== "value") throw noSuchKey(slot.key);
  const info: ObjectInfo = {
    ...summarize(slot.key, record),
    headers: record.headers,
    tags: record.tags,
    parts: parts?.map(({ number, size, checksum }) => ({ number, size, checksum })),
  };
  if (!withContent || bytes || !record.data) return { info, bytes };
  return { info, extents: parts ?? [{ ...record.data, size: record.size }] };
}

export function deleteObject(set: ErasureSet, slot: Slot, conditions?: WriteConditions): Promise<void> {
  const commit = new Commit(slot);
  return transact(set, slot, async (transaction) => {
    const view = await transaction.look(slot);
    if (!conditions && view.state === "decided" && !liveRecord(view.found)) return;
    await commit.attempt(transaction, { record: tombstone("", 0), conditions }, view);
  });
}
