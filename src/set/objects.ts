/** How objects, uploads and parts look from above the erasure sets. */
import type { ChecksumAlgorithm } from "../codec/checksums.ts";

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
  tags?: [key: string, value: string][];
}

/** What a listing shows of an object. */
export interface ObjectSummary {
  key: string;
  size: number;
  /** Milliseconds since 1970. */
  modifiedAt: number;
  /** Without quotes. */
  etag: string;
  storageClass: StorageClass;
  checksum?: Checksum;
}

export interface ObjectInfo extends ObjectSummary, Attributes {
  /** Present for objects made by a multipart upload, in order. */
  parts?: PartSummary[];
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
}
