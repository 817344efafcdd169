import { BunkerError } from "../common/errors.ts";

export type DriveErrorCode =
  /** The drive has seen a later stamp for this key; `details.stamp` is that stamp. */
  | "Fenced"
  /** The bucket is being deleted, or was. */
  | "BucketSealed"
  | "DriveFull"
  | "DriveOffline"
  | "ShardMissing"
  /** Another stream is writing the same shard. */
  | "ShardBusy";

export class DriveError extends BunkerError<DriveErrorCode> {}

export function fenced(stamp: string): DriveError {
  return new DriveError("Fenced", "A later write has claimed the key.", { stamp });
}

export function shardMissing(): DriveError {
  return new DriveError("ShardMissing", "The shard is missing or cut short.");
}

export function driveFull(): DriveError {
  return new DriveError("DriveFull", "The drive is full.");
}

export function driveOffline(cause = "The drive is offline."): DriveError {
  return new DriveError("DriveOffline", cause);
}
