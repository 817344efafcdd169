/** Object Lock as requests and replies state it. The sets enforce it, under each key's lock. */
import type { ReplyHeaders } from "../../http/reply.ts";
import { type Access, authorize, isAllowed } from "../../iam/authorize.ts";
import type { Attributes, Retention } from "../../set/objects.ts";
import { defineBucketSetting } from "../../store/bucket-setting.ts";
import type { BucketInfo } from "../../store/object-store.ts";
import { invalidArgument, S3Error } from "../errors.ts";
import type { S3Request } from "../operation.ts";

export const RETENTION_MODES: readonly Retention["mode"][] = ["GOVERNANCE", "COMPLIANCE"];

const MODE = "x-amz-object-lock-mode";
const UNTIL = "x-amz-object-lock-retain-until-date";
const LEGAL_HOLD = "x-amz-object-lock-legal-hold";
const DAY_MS = 86_400_000;
const ISO_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/;

export interface DefaultRetention {
  mode: Retention["mode"];
  unit: "Days" | "Years";
  count: number;
}

/** Once a bucket has it, it has it for good. */
export const OBJECT_LOCK = defineBucketSetting<{ defaultRetention?: DefaultRetention }>("objectLock");

export function requireObjectLock(bucket: BucketInfo | undefined): void {
  // For a bucket that is missing, the store has the better answer.
  if (bucket && !OBJECT_LOCK.of(bucket.settings)) {
    throw new S3Error("InvalidRequest", "Bucket is missing Object Lock Configuration");
  }
}

export function defaultRetentionOf(bucket: BucketInfo | undefined, now: number): Retention | undefined {
  const rule = OBJECT_LOCK.of(bucket?.settings)?.defaultRetention;
  if (!rule) return undefined;
  const { mode, unit, count } = rule;
  const date = new Date(now);
  return { mode, until: unit === "Days" ? now + count * DAY_MS : date.setUTCFullYear(date.getUTCFullYear() + count) };
}

export function parseRetainUntil(name: string, text: string, now: number): number {
  const until = ISO_TIME.test(text) ? Date.parse(text) : Number.NaN;
  if (Number.isNaN(until)) throw invalidArgument(name, text, "The retain until date must be in ISO 8601 format.");
  if (until <= now) throw invalidArgument(name, text, "The retain until date must be in the future.");
  return until;
}

/** The condition keys of a lock that is being set. */
export function lockFacts({ retention, legalHold }: Partial<Attributes>, now: number): Access["facts"] {
  return {
    "s3:object-lock-mode": retention?.mode,
    "s3:object-lock-retain-until-date": retention && new Date(retention.until).toISOString(),
    "s3:object-lock-remaining-retention-days": retention && Math.ceil((retention.until - now) / DAY_MS),
    "s3:object-lock-legal-hold": legalHold === undefined ? undefined : holdStatus(legalHold),
  };
}

export function holdStatus(legalHold: boolean): "ON" | "OFF" {
  return legalHold ? "ON" : "OFF";
}

/** What the headers of a write ask for, if they ask for anything. */
export function parseLockHeaders(
  headers: S3Request["headers"],
  now: number,
): Pick<Attributes, "retention" | "legalHold"> | undefined {
  const [modeText, until, hold] = [headers.get(MODE), headers.get(UNTIL), headers.get(LEGAL_HOLD)];
  if (!modeText && !until && !hold) return undefined;
  if (!modeText !== !until)
    throw invalidArgument(until ? MODE : UNTIL, "", `${MODE} and ${UNTIL} must both be supplied.`);
  const mode = RETENTION_MODES.find((known) => known === modeText?.toUpperCase());
  if (modeText && !mode) throw invalidArgument(MODE, modeText, `${MODE} must be GOVERNANCE or COMPLIANCE.`);
  if (hold && !/^(on|off)$/i.test(hold)) throw invalidArgument(LEGAL_HOLD, hold, `${LEGAL_HOLD} must be ON or OFF.`);
  return {
    retention: mode && until ? { mode, until: parseRetainUntil(UNTIL, until, now) } : undefined,
    legalHold: hold ? hold.toUpperCase() === "ON" : undefined,
  };
}

export function lockOfNewObject(request: S3Request): Pick<Attributes, "retention" | "legalHold"> | undefined {
  const { caller, access, bucketInfo } = request;
  const lock = parseLockHeaders(request.headers, caller.time);
  // Some tools say that there is no hold on every write, to any bucket.
  if (!lock || (!lock.retention && !lock.legalHold && !OBJECT_LOCK.of(bucketInfo?.settings))) return undefined;
  if (lock.retention) authorize(caller, { ...access, action: "s3:PutObjectRetention" });
  if (lock.legalHold) authorize(caller, { ...access, action: "s3:PutObjectLegalHold" });
  requireObjectLock(bucketInfo);
  return lock;
}

/** Asking without the permission changes nothing, so a version that is not retained can still be deleted. */
export function bypassesGovernance({ headers, caller }: S3Request, access: Access): boolean {
  const isAsked = headers.get("x-amz-bypass-governance-retention")?.toLowerCase() === "true";
  return isAsked && isAllowed(caller, { ...access, action: "s3:BypassGovernanceRetention" });
}

export function addLockHeaders(reply: ReplyHeaders, { caller, access }: S3Request, object: Attributes): void {
  const { retention, legalHold } = object;
  if (retention && isAllowed(caller, { ...access, action: "s3:GetObjectRetention" })) {
    reply[MODE] = retention.mode;
    reply[UNTIL] = new Date(retention.until).toISOString();
  }
  if (legalHold !== undefined && isAllowed(caller, { ...access, action: "s3:GetObjectLegalHold" })) {
    reply[LEGAL_HOLD] = holdStatus(legalHold);
  }
}
