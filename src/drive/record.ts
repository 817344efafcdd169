/**
 * The version record: what a slot holds, the same on every drive of the set. It is a MessagePack array.
 * A later format appends fields. A reader ignores those it does not know, unless a feature bit says that it must not.
 */
import { Packr } from "msgpackr";
import type { ChecksumAlgorithm } from "../codec/checksums.ts";
import { encryptedBytes } from "../codec/cipher.ts";
import { BunkerError } from "../common/errors.ts";
import { CHECKSUM_BYTES, seal, seedOf, unseal } from "./bitrot.ts";
import { NULL_VERSION, type Slot, Space } from "./slot.ts";

// The positions in these lists are stored.
const KINDS = ["value", "deleteMarker", "tombstone"] as const;
const FORMS = ["inline", "file", "parts"] as const;
const STORAGE_CLASSES = ["STANDARD", "REDUCED_REDUNDANCY"] as const;
const CHECKSUM_TYPES = ["FULL_OBJECT", "COMPOSITE"] as const;
const BITROT_XXH3 = 0;
/** A record sets a bit for each feature that it must not be read without. */
const Feature = { versions: 1, lock: 2, encryption: 4, tiering: 8, rank: 16 } as const;
const KNOWN_FEATURES = Object.values(Feature).reduce((all: number, bit) => all | bit, 0);

/** How one run of bytes was cut into shards. */
export interface Coding {
  /** Unique to the write. It names the shard files and seeds the checksums. */
  id: string;
  dataShards: number;
  parityShards: number;
  blockBytes: number;
  /** Drive `d` of the set holds shard `(d + rotation) % driveCount`. */
  rotation: number;
}

export interface Data extends Coding {
  /** The shard is the row's body, or a file; or the body lists parts, each of which is a file. */
  form: (typeof FORMS)[number];
}

/** A run of bytes that has one shard file on each drive. */
export interface Extent extends Coding {
  /** As stored, which is more than the content when that is encrypted. */
  size: number;
}

export interface StoredPart extends Extent {
  number: number;
  checksum?: string;
}

export interface Retention {
  mode: "GOVERNANCE" | "COMPLIANCE";
  /** Milliseconds since 1970. */
  until: number;
}

/** The key of an encrypted object, sealed under the client's key or a KMS key. */
export interface Encryption {
  kind: "SSE-C" | "SSE-S3" | "SSE-KMS";
  sealedKey: string;
  /** Of the KMS key. */
  keyName?: string;
  /** SSE-KMS's encryption context, as the client sent it. */
  context?: string;
}

/** What can change about a version after it was written. */
export const AMENDABLE = ["tags", "retention", "legalHold", "acl"] as const;

/** The stamp of each field's last change, at any site. `here` is the last change that was made at this one. */
export type Amended = Partial<Record<(typeof AMENDABLE)[number] | "here", string>>;

/** How far a version has got with one replication target. */
export interface Mark {
  status: "PENDING" | "COMPLETED" | "FAILED";
  /** Present once the target has the content: the `amended.here` that it has too, or empty. */
  sent?: string;
  /** The version id of a plain copy. */
  copyId?: string;
  /** The resync that was asked for last when this was set. */
  resync?: string;
}

export interface ReplicationState {
  /** It came from another site. */
  isReplica?: boolean;
  /** By target. */
  marks?: Record<string, Mark>;
}

/** A temporary copy on the drives. It says nothing once its time has passed. */
export interface Restore {
  /** Milliseconds since 1970. */
  until: number;
  isReady?: true;
}

/** Where the bytes of a version are, once it has no `data`. Its row's body is then a manifest. */
export interface Transition {
  tier: string;
  /** Unique to the move. It names the remote object. */
  id: string;
  /** The tier's own version id for that, if it gave one. */
  version?: string;
  restore?: Restore;
}

/** The fields that few records have. They are stored as one map, by these names. */
export interface Extras {
  retention?: Retention;
  legalHold?: boolean;
  encryption?: Encryption;
  /** The owner and the grants. The S3 layer gives it meaning. */
  acl?: string;
  /** Of an upload and of its tombstone: the version that its completion writes, unless that is the null version. */
  completesAs?: string;
  transition?: Transition;
  /** The id that clients know, of a version that another kind of store has named. */
  alias?: string;
  /** Of a null version that was first written elsewhere: the version id that it sorts as. */
  rank?: string;
  amended?: Amended;
  replication?: ReplicationState;
}

export interface VersionRecord extends Extras {
  kind: (typeof KINDS)[number];
  /** The stamp of the write that made this version. A row with a later stamp restates it. */
  born: string;
  /** Of the content as clients see it. */
  size: number;
  modifiedAt: number;
  etag: string;
  storageClass: (typeof STORAGE_CLASSES)[number];
  checksum?: { algorithm: ChecksumAlgorithm; type: (typeof CHECKSUM_TYPES)[number]; value: string };
  data?: Data;
  headers: Record<string, string>;
  tags?: [string, string][];
  /** The upload that made this object. */
  uploadId?: string;
  /** The drives that the write which made this version left out, as a mask. None of them helped to choose it. */
  bypassed?: number;
  /** That write counts only if all the other drives took it, or once it is restated. Earlier releases never set this. */
  needsAll?: boolean;
}

type PackedCoding = [id: string, dataShards: number, parityShards: number, blockBytes: number, rotation: number];
type PackedRecord = [
  kind: number,
  born: string,
  size: number,
  modifiedAt: number,
  etag: string,
  storageClass: number,
  checksum: [algorithm: ChecksumAlgorithm, type: number, value: string] | null,
  data: [form: number, bitrot: number, ...PackedCoding] | null,
  headers: Record<string, string>,
  tags: [string, string][] | null,
  uploadId: string | null,
  bypassed: number,
  features: number,
  extras?: Extras | null,
  needsAll?: true,
];
type PackedPart = [number: number, size: number, checksum: string | null, ...PackedCoding];

const packr = new Packr({ useRecords: false, variableMapSize: true, useToJSON: false });

function fromNewerRelease(): BunkerError {
  return new BunkerError("ServiceUnavailable", "The record was written by a newer Bunker. Upgrade every node.");
}

function unreadable(error: unknown): BunkerError {
  if (error instanceof BunkerError) return error;
  return new BunkerError("ServiceUnavailable", "A record has a good checksum, but not a form that this release reads.");
}

function known<Name>(names: readonly Name[], index: number): Name {
  const name = names[index];
  if (name === undefined) throw fromNewerRelease();
  return name;
}

function packCoding({ id, dataShards, parityShards, blockBytes, rotation }: Coding): PackedCoding {
  return [id, dataShards, parityShards, blockBytes, rotation];
}

function recordSeed({ bucket, space, key, version }: Slot, stamp: string): number {
  return seedOf(`${bucket}/${space}/${stamp}/${version}/${key}`);
}

function featuresOf({ space, version }: Slot, record: VersionRecord): number {
  const isVersion = space === Space.objects && version !== NULL_VERSION;
  return (
    (isVersion || record.kind === "deleteMarker" || record.completesAs ? Feature.versions : 0) |
    (record.retention || record.legalHold ? Feature.lock : 0) |
    (record.encryption ? Feature.encryption : 0) |
    (record.transition ? Feature.tiering : 0) |
    (record.rank ? Feature.rank : 0)
  );
}

function extrasOf(record: Extras): Extras | undefined {
  const { retention, legalHold, encryption, acl, completesAs, alias, rank, amended, replication, transition } = record;
  const extras = { retention, legalHold, encryption, acl, completesAs, alias, rank, amended, replication, transition };
  // Through JSON, which drops undefined fields: plain MessagePack has no such value.
  return Object.values(extras).some((value) => value !== undefined) ? JSON.parse(JSON.stringify(extras)) : undefined;
}

/** The bytes of a row. Their checksum also covers the slot and the stamp. */
export function packRecord(slot: Slot, stamp: string, record: VersionRecord): Uint8Array {
  const { checksum, data } = record;
  const packed: PackedRecord = [
    KINDS.indexOf(record.kind),
    record.born,
    record.size,
    record.modifiedAt,
    record.etag,
    STORAGE_CLASSES.indexOf(record.storageClass),
    checksum ? [checksum.algorithm, CHECKSUM_TYPES.indexOf(checksum.type), checksum.value] : null,
    data ? [FORMS.indexOf(data.form), BITROT_XXH3, ...packCoding(data)] : null,
    record.headers,
    record.tags ?? null,
    record.uploadId ?? null,
    record.bypassed ?? 0,
    featuresOf(slot, record),
  ];
  const extras = extrasOf(record);
  if (record.needsAll) packed.push(extras ?? null, true);
  else if (extras) packed.push(extras);
  return seal(packr.pack(packed), recordSeed(slot, stamp));
}

/** The same record under another stamp, with any fields that this release does not know. */
export function restampRecord(slot: Slot, stamp: string, bytes: Uint8Array): Uint8Array {
  return seal(bytes.subarray(CHECKSUM_BYTES), recordSeed(slot, stamp));
}

export function isIntact(slot: Slot, stamp: string, bytes: unknown): bytes is Uint8Array {
  return bytes instanceof Uint8Array && unseal(bytes, recordSeed(slot, stamp)) !== undefined;
}

/** `bytes` must have passed `isIntact`. */
export function unpackRecord(bytes: Uint8Array): VersionRecord {
  try {
    return recordOf(packr.unpack(bytes.subarray(CHECKSUM_BYTES)));
  } catch (error) {
    throw unreadable(error);
  }
}

/** Intact records, end to end and without their checksums. */
export function unpackRecords(bytes: Uint8Array): VersionRecord[] {
  try {
    return bytes.length === 0 ? [] : packr.unpackMultiple(bytes).map(recordOf);
  } catch (error) {
    throw unreadable(error);
  }
}

function recordOf(packed: PackedRecord): VersionRecord {
  const [
    kind,
    born,
    size,
    modifiedAt,
    etag,
    storageClass,
    checksum,
    data,
    headers,
    tags,
    uploadId,
    bypassed,
    features,
    extras,
    needsAll,
  ] = packed;
  if (features & ~KNOWN_FEATURES || (data && data[1] !== BITROT_XXH3)) throw fromNewerRelease();
  if (typeof born !== "string" || typeof size !== "number" || typeof etag !== "string") throw new TypeError("Mistyped");
  const record: VersionRecord = {
    kind: known(KINDS, kind),
    born,
    size,
    modifiedAt,
    etag,
    storageClass: known(STORAGE_CLASSES, storageClass),
    checksum: checksum
      ? { algorithm: checksum[0], type: known(CHECKSUM_TYPES, checksum[1]), value: checksum[2] }
      : undefined,
    data: data
      ? {
          form: known(FORMS, data[0]),
          id: data[2],
          dataShards: data[3],
          parityShards: data[4],
          blockBytes: data[5],
          rotation: data[6],
        }
      : undefined,
    headers,
    tags: tags ?? undefined,
    uploadId: uploadId ?? undefined,
    bypassed: bypassed || undefined,
    needsAll: needsAll === true || undefined,
  };
  return extras ? Object.assign(record, extras) : record;
}

export function tombstone(born: string, modifiedAt: number): VersionRecord {
  return { kind: "tombstone", born, size: 0, modifiedAt, etag: "", storageClass: "STANDARD", headers: {} };
}

/** The part list is the row's body rather than a field, so that listings never read it. */
export function packParts(data: Data, parts: StoredPart[]): Uint8Array {
  const packed = parts.map((part): PackedPart => [part.number, part.size, part.checksum ?? null, ...packCoding(part)]);
  return seal(packr.pack(packed), seedOf(data.id));
}

/** Undefined when the list is missing, damaged or makes no sense: another drive's copy may serve. */
export function unpackParts(data: Data, body: Uint8Array | undefined): StoredPart[] | undefined {
  const bytes = body && unseal(body, seedOf(data.id));
  if (!bytes) return undefined;
  try {
    return (packr.unpack(bytes) as PackedPart[]).map(partOf);
  } catch {
    return undefined;
  }
}

function partOf([number, size, checksum, id, dataShards, parityShards, blockBytes, rotation]: PackedPart): StoredPart {
  if (typeof number !== "number" || typeof size !== "number" || typeof id !== "string") throw new TypeError("Mistyped");
  return { number, size, checksum: checksum ?? undefined, id, dataShards, parityShards, blockBytes, rotation };
}

/** How many bytes were cut into shards, for a record that has no parts. */
export function storedSize({ size, encryption }: Pick<VersionRecord, "size" | "encryption">): number {
  return encryption ? encryptedBytes(size) : size;
}

/** The shard files that a row stands for; undefined when its part list is missing or damaged. */
export function extentsOf(record: VersionRecord, body: Uint8Array | undefined): Extent[] | undefined {
  const { data } = record;
  if (data?.form === "file") return [{ ...data, size: storedSize(record) }];
  return data?.form === "parts" ? unpackParts(data, body) : [];
}

export function shardIndexOn(driveIndex: number, coding: Coding): number {
  return (driveIndex + coding.rotation) % (coding.dataShards + coding.parityShards);
}
