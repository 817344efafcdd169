import type { RequestHeaders } from "../../iam/signed-request.ts";
import { preconditionFailed } from "../../set/conditions.ts";
import type { ObjectSummary, WriteConditions } from "../../set/objects.ts";
import { countArgument } from "../arguments.ts";
import { invalidArgument } from "../errors.ts";
import { quoteEtag, unquoteEtag } from "./etags.ts";

/** The names of the four headers that make a read conditional. */
type ConditionHeaders = Readonly<Record<"match" | "noneMatch" | "modifiedSince" | "unmodifiedSince", string>>;

function conditionHeaders(prefix: string): ConditionHeaders {
  return {
    match: `${prefix}if-match`,
    noneMatch: `${prefix}if-none-match`,
    modifiedSince: `${prefix}if-modified-since`,
    unmodifiedSince: `${prefix}if-unmodified-since`,
  };
}

const ON_OBJECT = conditionHeaders("");
const ON_COPY_SOURCE = conditionHeaders("x-amz-copy-source-");

/** The store checks these under the key's lock. */
export function parseWriteConditions(headers: RequestHeaders): WriteConditions | undefined {
  const ifMatch = parseEtags(headers.get(ON_OBJECT.match));
  const ifNoneMatch = parseEtags(headers.get(ON_OBJECT.noneMatch));
  return ifMatch || ifNoneMatch ? { ifMatch, ifNoneMatch } : undefined;
}

export function parseDeleteConditions(headers: RequestHeaders): WriteConditions | undefined {
  const ifSize = countArgument(headers, "x-amz-if-match-size");
  const ifModifiedAt = parseConditionTime(headers.get("x-amz-if-match-last-modified-time"));
  const conditions = parseWriteConditions(headers);
  return (ifSize ?? ifModifiedAt) === undefined ? conditions : { ...conditions, ifSize, ifModifiedAt };
}

/** A delete must not go ahead because its condition could not be read. */
export function parseConditionTime(date: string | undefined): number | undefined {
  if (date === undefined) return undefined;
  const time = Date.parse(date);
  if (Number.isNaN(time)) throw invalidArgument("LastModifiedTime", date, "The time of the condition is not a date.");
  return time;
}

/** Whether the reply is 304. Throws when it is 412. */
export function isNotModified(headers: RequestHeaders, object: ObjectSummary): boolean {
  return evaluate(headers, ON_OBJECT, object) !== undefined;
}

/** A copy has no 304: every condition that fails is a 412. */
export function checkCopyConditions(headers: RequestHeaders, source: ObjectSummary): void {
  const failed = evaluate(headers, ON_COPY_SOURCE, source);
  if (failed !== undefined) throw preconditionFailed(failed);
}

/** Whether `If-Range` says that the client's first part came from this same object. */
export function isRangeCurrent(headers: RequestHeaders, object: ObjectSummary): boolean {
  const validator = headers.get("if-range");
  if (validator === undefined || validator === quoteEtag(object.etag) || validator === object.etag) return true;
  return Date.parse(validator) === wholeSeconds(object.modifiedAt);
}

/**
 * Follows RFC 9110: a condition on the ETag overrides its counterpart on time, and an unreadable date is ignored.
 * Returns the header that found the object unchanged, if one did.
 */
function evaluate(headers: RequestHeaders, names: ConditionHeaders, object: ObjectSummary): string | undefined {
  const modifiedAt = wholeSeconds(object.modifiedAt);
  const match = parseEtags(headers.get(names.match));
  if (match) {
    if (!matches(match, object)) throw preconditionFailed(names.match);
  } else if (modifiedAt > parseTime(headers.get(names.unmodifiedSince))) {
    throw preconditionFailed(names.unmodifiedSince);
  }
  const noneMatch = parseEtags(headers.get(names.noneMatch));
  if (noneMatch) return matches(noneMatch, object) ? names.noneMatch : undefined;
  return modifiedAt <= parseTime(headers.get(names.modifiedSince)) ? names.modifiedSince : undefined;
}

function parseEtags(list: string | undefined): string[] | undefined {
  return list?.split(",").map(unquoteEtag);
}

function matches(etags: string[], { etag }: ObjectSummary): boolean {
  return etags.includes("*") || etags.includes(etag);
}

/** NaN, which no time is before or after, when there is none. */
function parseTime(date: string | undefined): number {
  return date === undefined ? Number.NaN : Date.parse(date);
}

/** HTTP dates have no fractions. */
function wholeSeconds(time: number): number {
  return time - (time % 1000);
}
