/**
 * The object layer as the S3 operations see it. Every method fails with a `BunkerError` whose code is a
 * `StoreErrorCode`, or with whatever the body it was reading threw. Names and keys are validated by the caller.
 */
import type { ChecksumAlgorithm } from "../codec/checksums.ts";
import type { BunkerError } from "../common/errors.ts";
import type {
  Amendment,
  Attributes,
  Checksum,
  Completion,
  Deleted,
  DeleteOptions,
  Encryption,
  ExpectedDigests,
  ObjectInfo,
  ObjectSummary,
  Origin,
  PartInfo,
  PartListing,
  UploadInfo,
  VersionSummary,
  WriteConditions,
  Written,
} from "../set/objects.ts";

/** By name, such as `policy`. The store gives a meaning only to `versioning`. */
export type BucketSettings = Readonly<Record<string, string | undefined>>;

export interface BucketInfo {
  name: string;
  /** Random, and never used again. */
  id: number;
  createdAt: number;
  settings: BucketSettings;
}

/** Bytes on their way in. `chunks` is first touched after every check that needs no body has passed. */
export interface Body {
  /** The declared length, if any. A body of another length is `IncompleteBody`. */
  size: number | undefined;
  /** A chunk has been copied by the time the next is asked for. */
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
  /** The flexible checksum to compute and store. */
  checksumAlgorithm?: ChecksumAlgorithm;
  /** Read after the last chunk, so a trailer may fill in `checksum` late. `sha256` must be set from the start. */
  expected: ExpectedDigests;
  /** Gives the key to encrypt under, which the object's or the upload's `encryption` holds sealed. */
  unlock?: Unlock;
  /** The content is encrypted already, as `readStored` gives it. A part then comes with the checksum of its plaintext. */
  asStored?: { checksum?: Checksum };
}

/** It throws to refuse. It is asked about content that is not encrypted too, and then gives nothing. */
export type Unlock = (encryption: Encryption | undefined) => Uint8Array | undefined;

export interface Deletion extends DeleteOptions {
  key: string;
  /** Removes this version for good. Without it, a bucket with versioning gets a delete marker. */
  version?: string;
}

/** One version of an object. It holds no resources until `read` is iterated, which must start promptly. */
export interface OpenObject {
  info: ObjectInfo;
  /**
   * Small objects come whole. Otherwise each chunk is valid only until the next is asked for, and leaving the
   * loop frees everything. The first chunk may fail with `ServiceUnavailable`: take it before sending headers.
   * An encrypted object needs its `key`.
   */
  read(offset: number, length: number, key?: Uint8Array): Uint8Array | AsyncIterable<Uint8Array>;
  /** The same for the bytes as they are stored, encrypted or not, with the parts end to end. It needs no key. */
  readStored(offset: number, length: number): Uint8Array | AsyncIterable<Uint8Array>;
}

export type OriginName = Pick<Origin, "stamp" | "version">;

export interface ListOptions {
  prefix: string;
  /** Empty for none. */
  delimiter: string;
  /** Only keys and common prefixes that sort after this. Empty for all. */
  after: string;
  /** Entries and common prefixes together, from 1 to 1,000. */
  limit: number;
}

export interface Listing<Entry> {
  entries: Entry[];
  prefixes: string[];
  /** Present when more follows: the last key or common prefix of this page, and the last entry unless it is a prefix. */
  next?: { after: string; last?: Entry };
}

/**
 * A `version` is a version id, or `NULL_VERSION`; without one, the latest is meant. One that is not there is
 * `NoSuchVersion`. A delete marker is `NoSuchKey` as the latest and `MethodNotAllowed` by its id, with the details
 * `DeleteMarker` and `VersionId`.
 */
export interface ObjectStore {
  createBucket(bucket: string, settings?: BucketSettings): Promise<void>;
  headBucket(bucket: string): Promise<BucketInfo>;
  /** Sorted by name. */
  listBuckets(): Promise<BucketInfo[]>;
  /** Given `withContents`, it need not be empty. That is shown the settings, and throws to refuse. */
  deleteBucket(bucket: string, withContents?: (settings: BucketSettings) => void): Promise<void>;
  /**
   * Sets settings, or removes those that are undefined. The change holds on every node when this returns.
   * `changes` may run several times, and throws to refuse.
   */
  updateBucket(bucket: string, changes: (settings: BucketSettings) => BucketSettings): Promise<void>;

  putObject(
    bucket: string,
    key: string,
    body: Body,
    attributes: Attributes,
    conditions?: WriteConditions,
    origin?: Origin,
  ): Promise<Written>;
  headObject(bucket: string, key: string, version?: string): Promise<ObjectInfo>;
  openObject(bucket: string, key: string, version?: string): Promise<OpenObject>;
  /** The version or delete marker with this stamp or alias: what to call it here, and its stamp. */
  findByOrigin(bucket: string, key: string, origin: OriginName): Promise<OriginName | undefined>;
  amendObject(bucket: string, key: string, version: string | undefined, amendment: Amendment): Promise<Written>;
  /** Deleting a missing key succeeds, unless a condition says otherwise. */
  deleteObject(bucket: string, deletion: Deletion): Promise<Deleted>;
  /** One outcome per entry, in order. */
  deleteObjects(bucket: string, deletions: Deletion[]): Promise<(Deleted | BunkerError)[]>;
  listObjects(bucket: string, options: ListOptions): Promise<Listing<ObjectSummary>>;
  /** Newest first within a key. With `afterVersion`, the older versions of the key `after` are included too. */
  listVersions(bucket: string, options: ListOptions & { afterVersion?: string }): Promise<Listing<VersionSummary>>;

  createUpload(
    bucket: string,
    key: string,
    attributes: Attributes,
    checksum?: UploadInfo["checksum"],
  ): Promise<UploadInfo>;
  /** Computes the upload's checksum when the body names none; a body that names another is `InvalidRequest`. */
  uploadPart(bucket: string, key: string, uploadId: string, number: number, body: Body): Promise<PartInfo>;
  listParts(bucket: string, key: string, uploadId: string, afterNumber: number, limit: number): Promise<PartListing>;
  /** Checks order, ETags, checksums and part sizes. Repeating a completion that succeeded succeeds again. */
  completeUpload(bucket: string, key: string, uploadId: string, completion: Completion): Promise<Written>;
  abortUpload(bucket: string, key: string, uploadId: string): Promise<void>;
  /** With `afterUploadId`, the later uploads of the key `after` are included too. */
  listUploads(bucket: string, options: ListOptions & { afterUploadId?: string }): Promise<Listing<UploadInfo>>;
}
