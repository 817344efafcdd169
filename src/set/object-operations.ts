/** Putting and getting an object in its set. */

import { encryptedBytes, encryptInPlace, plainBytes } from "../codec/cipher.ts";
import { Detail } from "../drive/drive.ts";
import type { Manifest } from "../drive/manifest.ts";
import { type Extent, extentsOf, type VersionRecord } from "../drive/record.ts";
import type { Slot } from "../drive/slot.ts";
import type { Committed, Draft } from "./commit.ts";
import { noSuchKey } from "./conditions.ts";
import { BodyHasher, checkDigests, etagOf, type WantedDigests } from "./digests.ts";
import type { ErasureSet, Version } from "./erasure-set.ts";
import { claimHome, type KeySets } from "./homes.ts";
import { encodeInline } from "./inline.ts";
import { commitFor } from "./key-commit.ts";
import { readLatest } from "./latest.ts";
import type {
  Attributes,
  ExpectedDigests,
  ObjectInfo,
  ObjectSummary,
  Origin,
  Versioning,
  WriteConditions,
  Written,
} from "./objects.ts";
import { readSlot } from "./read-slot.ts";
import { transact } from "./transaction.ts";
import type { Staged } from "./transfer.ts";

export interface PutRequest {
  /** Of the key's null version. */
  slot: Slot;
  /** These two are the bucket's. */
  epoch: number;
  versioning?: Versioning;
  attributes: Attributes;
  conditions?: WriteConditions;
  origin?: Origin;
  /** Of an encrypted object, unless its content comes encrypted. */
  key?: Uint8Array;
}

export interface InlinePutRequest extends PutRequest, WantedDigests {
  bytes: Uint8Array;
  expected: ExpectedDigests;
}

export interface GetRequest {
  slot: Slot;
  /** Get the latest version of the slot's key instead. */
  latest?: boolean;
  withContent: boolean;
  withRecord?: boolean;
}

export interface StoredObject {
  /** It may be that of a delete marker. */
  info: ObjectInfo;
  /** That of its slot, where clients know it by an alias. */
  version?: string;
  record?: VersionRecord;
  /** When the content was asked for, one of these three, as it is stored. */
  bytes?: Uint8Array;
  extents?: Extent[];
  manifest?: Manifest;
}

export function summarize({ key, version, record }: Version): ObjectSummary {
  const { size, modifiedAt, etag, storageClass, checksum } = record;
  const summary: ObjectSummary = { key, size, modifiedAt, etag, storageClass, checksum };
  if (version) summary.versionId = record.alias ?? version;
  if (record.kind === "deleteMarker") summary.isDeleteMarker = true;
  if (record.transition) summary.tier = record.transition.tier;
  return summary;
}

type Write = Version & Pick<Committed, "wasPresent">;

function describeWrite(version: Write): Written {
  const { tags, encryption, born } = version.record;
  const written: Written = { ...summarize(version), stamp: born };
  if (version.wasPresent) written.wasPresent = true;
  return Object.assign(written, tags && { tags }, encryption && { encryption });
}

export function describeWithHeaders(version: Write): Written {
  return { ...describeWrite(version), headers: version.record.headers };
}

/** Fields that are rarely there are left out, because each would be sent between threads with every read. */
export function attributesOf(source: Attributes): Attributes {
  const { storageClass, headers, tags, retention, legalHold, encryption, acl, replication } = source;
  const attributes = { storageClass, headers, tags };
  const hasMore = (retention ?? legalHold ?? encryption ?? acl ?? replication) !== undefined;
  return hasMore ? { ...attributes, retention, legalHold, encryption, acl, replication } : attributes;
}

export function valueRecord(
  attributes: Attributes,
  content: Pick<VersionRecord, "size" | "etag" | "checksum" | "data">,
): Draft["record"] {
  return { kind: "value", ...content, ...attributesOf(attributes) };
}

export function stagedDraft(set: ErasureSet, attributes: Attributes, staged: Staged, key?: Uint8Array): Draft {
  const { extent, holders, digests } = staged;
  const { size, ...coding } = extent;
  const { encryption } = attributes;
  return {
    record: valueRecord(attributes, {
      size: encryption ? plainBytes(size) : size,
      etag: etagOf(digests.md5, encryption, key),
      checksum: digests.checksum,
      data: { ...coding, form: "file" },
    }),
    members: set.members.filter((member) => holders & member.bit),
  };
}

function encrypted(bytes: Uint8Array, key: Uint8Array): Uint8Array {
  const buffer = Buffer.allocUnsafe(encryptedBytes(bytes.length));
  buffer.set(bytes);
  encryptInPlace({ key, part: 0 }, buffer, bytes.length);
  return buffer;
}

export function putInline(sets: KeySets, request: InlinePutRequest): Promise<Written> {
  const { slot, attributes, bytes, key } = request;
  const { codec } = sets.set.context;
  const hasher = new BodyHasher(codec, request);
  hasher.update(bytes);
  const digests = hasher.finish();
  checkDigests(digests, request.expected);
  const coding = sets.set.planCoding(slot, attributes.storageClass);
  const bodies = encodeInline(codec, coding, key ? encrypted(bytes, key) : bytes);
  const record = valueRecord(attributes, {
    size: attributes.encryption && !key ? plainBytes(bytes.length) : bytes.length,
    etag: etagOf(digests.md5, attributes.encryption, key),
    checksum: digests.checksum,
    data: { ...coding, form: "inline" },
  });
  return put(sets, request, { record, bodyFor: (member) => bodies[member.index] });
}

export function putStaged(sets: KeySets, request: PutRequest & { staged: Staged }): Promise<Written> {
  return put(sets, request, stagedDraft(sets.set, request.attributes, request.staged, request.key));
}

function put(sets: KeySets, request: PutRequest, draft: Draft): Promise<Written> {
  const { slot, epoch } = request;
  const commit = commitFor(slot, request);
  return transact(sets.set, slot, async (transaction) => {
    if (sets.byPool.length > 1) await claimHome(sets, transaction, slot, commit.mayHaveLanded);
    const { version, record, wasPresent } = await commit.attempt(transaction, { ...draft, epoch });
    return describeWrite({ key: slot.key, version, record, wasPresent });
  });
}

export async function getObject(set: ErasureSet, request: GetRequest): Promise<StoredObject> {
  const { slot, latest, withContent } = request;
  const detail = withContent ? Detail.inlineShard : Detail.partList;
  const found = latest ? await readLatest(set, slot, detail) : undefined;
  const { record, bytes, parts, manifest } = found ?? (await readSlot(set, slot, detail));
  if (!record) throw noSuchKey(slot.key);
  const version = found?.version ?? slot.version;
  const info: ObjectInfo = {
    ...summarize({ key: slot.key, version, record }),
    ...attributesOf(record),
    parts: (parts ?? manifest?.parts)?.map(({ number, size, checksum }) => ({
      number,
      size: record.encryption ? plainBytes(size) : size,
      checksum,
    })),
  };
  if (record.replication) info.amended = record.amended;
  if (record.transition) info.transition = record.transition;
  const isWhole = !withContent || bytes || !record.data;
  const object: StoredObject = isWhole ? { info, bytes } : { info, extents: parts ?? extentsOf(record, undefined) };
  if (withContent && manifest) object.manifest = manifest;
  if (record.alias) object.version = version;
  if (request.withRecord) object.record = record;
  return object;
}
