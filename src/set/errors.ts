import { BunkerError } from "../common/errors.ts";

/** What the object layer refuses with. Where S3 has a name for the cause, this is that name. */
export type StoreErrorCode =
  /** Object Lock forbids it. */
  | "AccessDenied"
  | "BadDigest"
  | "BucketAlreadyOwnedByYou"
  | "BucketNotEmpty"
  | "EntityTooLarge"
  | "EntityTooSmall"
  | "IncompleteBody"
  | "InvalidPart"
  | "InvalidPartOrder"
  | "InvalidRequest"
  | "MethodNotAllowed"
  | "NoSuchBucket"
  | "NoSuchKey"
  | "NoSuchUpload"
  | "NoSuchVersion"
  | "PreconditionFailed"
  | "XAmzContentSHA256Mismatch"
  /** Too few drives answered to be sure. Retryable; a write may or may not have happened. */
  | "ServiceUnavailable"
  /** A queue or the buffer pool is full. Retryable. */
  | "SlowDown"
  /** Too few drives have room. */
  | "StorageFull";

export class StoreError extends BunkerError<StoreErrorCode> {}
