/** How objects, uploads and parts look from above the erasure sets. */
import type { ChecksumAlgorithm } from "../codec/checksums.ts";
import type { Amended, Encryption, Mark, ReplicationState, Retention, Transition } from "../drive/record.ts";

export type { Amended, Encryption, Mark, ReplicationState, Retention };
/** A bucket that never had versioning has neither. */
export type Versioning = "Enabled" | "Suspended";
export type Tags = [key: string, value: string][];
export type StorageClass = "STANDARD" | "REDUCED_REDUNDANCY";
export type ChecksumType = "FULL_OBJECT" | "COMPOSITE";

export interface Checksum {
  algorithm: ChecksumAlgorithm;
  type: ChecksumType;
  /** Base64, followed by `-N` when composite. */
  value: string;
}

/** What the writer says about an object. It is stored and returned as given. */
export interface Attributes {
  storageClass: StorageClass;
  /** By lower-case name: `content-type`, `cache-control`, `x-amz-meta-*` and the like. */
  headers: Record<string, string>;
  tags?: Tags;
  retention?: Retention;
  legalHold?: boolean;
  encryption?: Encryption;
  /** The owner and the grants, in a form of the S3 layer's own. */
  acl?: string;
  replication?: ReplicationState;
}

/** What a version that was first written elsewhere keeps. Writing one that is already there changes nothing. */
export interface Origin {
  /** Orders it among the versions of its key, and is the same for it everywhere. */
  stamp: string;
  /** The id that clients know it by, or `NULL_VERSION`. */
  version: string;
  modifiedAt: number;
  etag: string;
  checksum?: Checksum;
  amended?: Amended;
}

/** A change to a version that leaves its content and its time alone. What is left out stays as it is. */
export interface Amendment {
  tags?: Tags;
  acl?: string;
  /** What the change was decided on. A version that is no longer so is left alone, and the change can be retried. */
  seen?: Pick<ObjectSummary, "etag" | "modifiedAt" | "acl">;
  /** Null removes it. */
  retention?: Retention | null;
  legalHold?: boolean;
  bypassGovernance?: boolean;
  /** For changes that were made elsewhere: when each was. A field that has had a later one stays as it is. */
  stamps?: Amended;
  /** A version that is not this write is left alone, as missing. */
  rank?: string;
  /** Replaces the marks of these targets. It is no change to the version itself, and a delete marker takes it too. */
  marks?: Record<string, Mark>;
}

/** What a listing shows of an object. */
export interface ObjectSummary {
  key: string;
  size: number;
  /** Milliseconds since 1970. */
  modifiedAt: number;
  /** Without quotes. */
  etag: string;
  /** As it was written, also once the version is in a tier. */
  storageClass: StorageClass;
  tier?: string;
  checksum?: Checksum;
  /** Absent for the null version. */
  versionId?: string;
  isDeleteMarker?: boolean;
  /** As in the attributes. A listing has it for the sake of the owner. */
  acl?: string;
}

export interface VersionSummary extends ObjectSummary {
  isLatest: boolean;
}

/** Of a write. It leaves out what may be large. */
export interface Written extends ObjectSummary, Pick<Attributes, "tags" | "encryption"> {
  /** Orders the changes of a key, whichever nodes made them. */
  stamp: string;
  /** Only where the request did not bring them: of a completed upload or an amended version. */
  headers?: Attributes["headers"];
  /** Of a write with an origin, or the mark of a restore: it was already there. */
  wasPresent?: boolean;
}

/** The version that a delete removed, or the delete marker that it added. */
export type Deleted = Pick<Written, "versionId" | "isDeleteMarker" | "stamp" | "wasPresent"> &
  Pick<Attributes, "replication">;

export interface ObjectInfo extends ObjectSummary, Attributes {
  /** Present for objects made by a multipart upload, in order. */
  parts?: PartSummary[];
  transition?: Transition;
  /** Only beside `replication`. */
  amended?: Amended;
}

export interface PartSummary {
  number: number;
  size: number;
  /** Base64, in the algorithm of its upload or object. */
  checksum?: string;
}

export interface PartInfo extends PartSummary {
  etag: string;
  modifiedAt: number;
  checksumAlgorithm?: ChecksumAlgorithm;
  encryption?: Encryption;
}

export interface UploadInfo extends Attributes {
  key: string;
  uploadId: string;
  initiatedAt: number;
  checksum?: Omit<Checksum, "value">;
}

export interface PartListing {
  upload: UploadInfo;
  parts: PartInfo[];
  truncated: boolean;
}

/** Checked under the key's lock, atomically with the write. ETags are unquoted; `*` matches any object. */
export interface WriteConditions {
  /** Fails with `NoSuchKey` when there is no object, and with `PreconditionFailed` when none matches. */
  ifMatch?: string[];
  /** Fails with `PreconditionFailed` when one matches. */
  ifNoneMatch?: string[];
  /** These two fail as `ifMatch` does. The time counts in whole seconds. */
  ifSize?: number;
  ifModifiedAt?: number;
}

/**
 * What a lifecycle rule saw when it chose a version. The delete fails with `PreconditionFailed` unless, under the
 * key's lock, the version is the same write with the same tags and still stands there.
 */
export interface Sighting {
  version: string;
  born: string;
  tags: Tags | undefined;
  /** `alone`: the key's only version. A noncurrent one still has its successor, and at least so many newer versions. */
  standing: "latest" | "alone" | { successor: string; newerVersions: number };
}

export interface DeleteOptions {
  conditions?: WriteConditions;
  bypassGovernance?: boolean;
  sighting?: Sighting;
  /** A version that is not this write is left alone, as missing. */
  rank?: string;
  /** Of a delete marker. */
  origin?: Origin;
  /** A delete marker keeps it. For a version that goes, it says whether the delete came from another site. */
  replication?: ReplicationState;
}

/** What the client claims about a body. A body that differs is not stored. */
export interface ExpectedDigests {
  /** Hex. A mismatch is `BadDigest`. */
  md5?: string;
  /** Hex. A mismatch is `XAmzContentSHA256Mismatch`. */
  sha256?: string;
  /** Base64, in the body's checksum algorithm. A mismatch is `BadDigest`. */
  checksum?: string;
}

export interface Completion {
  /** Ascending by number. ETags are unquoted. */
  parts: { number: number; etag: string; checksum?: { algorithm: ChecksumAlgorithm; value: string } }[];
  /** The client's claim about the whole object; the value may lack its `-N`. */
  checksum?: { algorithm: ChecksumAlgorithm; value: string };
  checksumType?: ChecksumType;
  size?: number;
  conditions?: WriteConditions;
  /** For an upload that was given none. */
  defaultRetention?: Retention;
  /** With it, parts may be of any size. */
  origin?: Origin;
  replication?: ReplicationState;
}
