/** What can stand in the way of a change to an object: the client's conditions, and Object Lock. */
import type { Retention, VersionRecord } from "../drive/record.ts";
import { StoreError } from "./errors.ts";
import type { ObjectSummary, WriteConditions } from "./objects.ts";

export function noSuchKey(key: string): StoreError {
  return new StoreError("NoSuchKey", "The specified key does not exist.", { Key: key });
}

export function preconditionFailed(condition: string): StoreError {
  const message = "At least one of the pre-conditions you specified did not hold";
  return new StoreError("PreconditionFailed", message, { Condition: condition });
}

export function refusalOf(
  { ifMatch, ifNoneMatch, ifSize, ifModifiedAt }: WriteConditions,
  current: Pick<ObjectSummary, "etag" | "size" | "modifiedAt"> | undefined,
  key: string,
): StoreError | undefined {
  if (!current) return (ifMatch ?? ifSize ?? ifModifiedAt) === undefined ? undefined : noSuchKey(key);
  const matches = (etags: string[]): boolean => etags.includes("*") || etags.includes(current.etag);
  if (ifMatch && !matches(ifMatch)) return preconditionFailed("If-Match");
  if (ifNoneMatch && matches(ifNoneMatch)) return preconditionFailed("If-None-Match");
  if (ifSize !== undefined && ifSize !== current.size) return preconditionFailed("x-amz-if-match-size");
  if (ifModifiedAt !== undefined && Math.floor(ifModifiedAt / 1000) !== Math.floor(current.modifiedAt / 1000)) {
    return preconditionFailed("x-amz-if-match-last-modified-time");
  }
  return undefined;
}

function protectedBy(cause: string): StoreError {
  return new StoreError("AccessDenied", `Access Denied because the object is protected by Object Lock: ${cause}.`);
}

function binds(retention: Retention | undefined, now: number, bypassGovernance = false): retention is Retention {
  return retention !== undefined && retention.until > now && !(bypassGovernance && retention.mode === "GOVERNANCE");
}

function retained({ mode, until }: Retention): StoreError {
  return protectedBy(`it is retained in ${mode} mode until ${new Date(until).toISOString()}`);
}

/** Why a version may be neither deleted nor replaced. */
export function protectionOf(
  record: Pick<VersionRecord, "retention" | "legalHold"> | undefined,
  now: number,
  bypassGovernance?: boolean,
): StoreError | undefined {
  if (record?.legalHold) return protectedBy("it is under a legal hold");
  return binds(record?.retention, now, bypassGovernance) ? retained(record.retention) : undefined;
}

/** A retention that binds can only be made longer. */
export function retentionRefusal(
  current: Retention | undefined,
  wanted: Retention | null,
  now: number,
  bypassGovernance?: boolean,
): StoreError | undefined {
  if (!binds(current, now, bypassGovernance)) return undefined;
  return wanted?.mode === current.mode && wanted.until >= current.until ? undefined : retained(current);
}
