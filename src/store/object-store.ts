/**
 * The object layer as the S3 operations see it. Every method fails with a `BunkerError` whose code is a
 * `StoreErrorCode`, or with whatever the body it was reading threw. Names and keys are validated by the caller.
 */
import type { ChecksumAlgorithm } from "../codec/checksums.ts";
import type { BunkerError } from "../common/errors.ts";
import type {
  Attributes,
  Completion,
  ExpectedDigests,
  ObjectInfo,
  ObjectSummary,
  PartInfo,
  PartListing,
  UploadInfo,
  WriteConditions,
} from "../set/objects.ts";

export interface BucketInfo {
  name: string;
  createdAt: number;
  /** By name, such as `policy`. The store keeps them and gives them no meaning. */
  settings: Readonly<Record<string, string>>;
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
}

/** One version of an object. It holds no resources until `read` is iterated, which must start promptly. */
export interface OpenObject {
  info: ObjectInfo;
  /**
   * Small objects come whole. Otherwise each chunk is valid only until the next is asked for, and leaving the
   * loop frees everything. The first chunk may fail with `ServiceUnavailable`: take it before sending headers.
   */
  read(offset: number, length: number): Uint8Array | AsyncIterable<Uint8Array>;
}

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
  /** Present when more follows: the last key or common prefix of this page. */
  next?: { after: string; uploadId?: string };
}

export interface ObjectStore {
  createBucket(bucket: string): Promise<void>;
  headBucket(bucket: string): Promise<BucketInfo>;
  /** Sorted by name. */
  listBuckets(): Promise<BucketInfo[]>;
  deleteBucket(bucket: string): Promise<void>;
  /** Sets a setting, or removes it. The change holds on every node when this returns. */
  configureBucket(bucket: string, setting: string, value: string | undefined): Promise<void>;

  putObject(
    bucket: string,
    key: string,
    body: Body,
    attributes: Attributes,
    conditions?: WriteConditions,
  ): Promise<ObjectSummary>;
  headObject(bucket: string, key: string): Promise<ObjectInfo>;
  openObject(bucket: string, key: string): Promise<OpenObject>;
  /** Deleting a missing key succeeds, unless a condition says otherwise. */
  deleteObject(bucket: string, key: string, conditions?: WriteConditions): Promise<void>;
  /** One outcome per entry, in order: the error, or undefined for success. */
  deleteObjects(
    bucket: string,
    entries: { key: string; conditions?: WriteConditions }[],
  ): Promise<(BunkerError | undefined)[]>;
  listObjects(bucket: string, options: ListOptions): Promise<Listing<ObjectSummary>>;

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
  completeUpload(bucket: string, key: string, uploadId: string, completion: Completion): Promise<ObjectSummary>;
  abortUpload(bucket: string, key: string, uploadId: string): Promise<void>;
  /** With `afterUploadId`, the later uploads of the key `after` are included too. */
  listUploads(bucket: string, options: ListOptions & { afterUploadId?: string }): Promise<Listing<UploadInfo>>;
}
