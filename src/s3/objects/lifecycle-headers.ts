/** Tells clients when a rule will remove an object or an upload. These dates always count days of 24 hours. */

import type { ReplyHeaders } from "../../http/reply.ts";
import { dueOf, LIFECYCLE, type Rule, type Subject } from "../../services/lifecycle/rules.ts";
import { restoreOf } from "../../services/tiering/restorer.ts";
import type { ObjectInfo, UploadInfo, Written } from "../../set/objects.ts";
import type { S3Request } from "../operation.ts";

/** An HTTP date has four digits for its year. */
const END_OF_DATES = Date.UTC(10_000, 0);

function forecast(rules: Rule[], subject: Subject): { date: string; ruleId: string } | undefined {
  const due = dueOf(rules, subject);
  if (!due || due.at >= END_OF_DATES) return undefined;
  return { date: new Date(due.at).toUTCString(), ruleId: encodeURIComponent(due.rule.id.toWellFormed()) };
}

/** A version that was asked for by its id may not be the current one, and gets no date. */
export function addExpirationHeader(
  headers: ReplyHeaders,
  request: S3Request,
  object: Omit<Written, "stamp">,
): ReplyHeaders {
  const rules = LIFECYCLE.of(request.bucketInfo?.settings)?.rules;
  if (!rules || request.version !== undefined) return headers;
  const { key, size, tags, modifiedAt } = object;
  const end = forecast(rules, { role: "current", key, size, tags, since: modifiedAt });
  if (end) headers["x-amz-expiration"] = `expiry-date="${end.date}", rule-id="${end.ruleId}"`;
  return headers;
}

/** A tier's name takes the place of the class that the version was written with. */
export function addTierHeaders(headers: ReplyHeaders, { transition }: ObjectInfo): void {
  if (!transition) return;
  headers["x-amz-storage-class"] = transition.tier;
  const restore = restoreOf(transition, Date.now());
  if (!restore) return;
  const expiry = `expiry-date="${new Date(restore.until).toUTCString()}"`;
  headers["x-amz-restore"] = restore.isReady ? `ongoing-request="false", ${expiry}` : 'ongoing-request="true"';
}

export function abortHeaders({ bucketInfo }: S3Request, { key, initiatedAt }: UploadInfo): ReplyHeaders {
  const end = forecast(LIFECYCLE.of(bucketInfo?.settings)?.rules ?? [], { role: "upload", key, since: initiatedAt });
  return end ? { "x-amz-abort-date": end.date, "x-amz-abort-rule-id": end.ruleId } : {};
}
