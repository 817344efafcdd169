import type { Reply } from "../../http/reply.ts";
import { authorize } from "../../iam/authorize.ts";
import type { Amendment, ObjectInfo, Retention } from "../../set/objects.ts";
import { versioningOf } from "../../store/buckets.ts";
import { S3Error } from "../errors.ts";
import { MAX_RETENTION_YEARS } from "../limits.ts";
import { announce } from "../objects/announce.ts";
import { versionHeaders } from "../objects/object-headers.ts";
import {
  bypassesGovernance,
  type DefaultRetention,
  holdStatus,
  lockFacts,
  OBJECT_LOCK,
  parseRetainUntil,
  RETENTION_MODES,
  requireObjectLock,
} from "../objects/object-lock.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { readXml } from "../xml/body.ts";
import { malformedXml, type XmlElement } from "../xml/input.ts";
import { field, group, root, timeField, xmlReply } from "../xml/output.ts";

export async function putObjectLockConfiguration(request: S3Request, context: S3Context): Promise<Reply> {
  const document = (await readXml(request, context, "ObjectLockConfiguration")).only("ObjectLockEnabled", "Rule");
  if (document.choice("ObjectLockEnabled", ["Enabled"]) === undefined)
    throw malformedXml("ObjectLockEnabled is missing");
  const rule = document.optional("Rule")?.required("DefaultRetention");
  const configuration = { defaultRetention: rule && parseDefaultRetention(rule) };

  await context.store.updateBucket(request.bucket, (settings) => {
    if (versioningOf(settings) === "Enabled") return OBJECT_LOCK.to(configuration);
    throw new S3Error("InvalidBucketState", "Versioning must be enabled on the bucket before Object Lock can be.");
  });

  return { status: 200, headers: {} };
}

function parseDefaultRetention(rule: XmlElement): DefaultRetention {
  const mode = rule.only("Mode", "Days", "Years").choice("Mode", RETENTION_MODES);
  const [days, years] = [rule.integer("Days"), rule.integer("Years")];
  const count = days ?? years;
  if (!mode || count === undefined || (days !== undefined && years !== undefined)) {
    throw malformedXml("DefaultRetention must have a Mode, and either Days or Years");
  }
  if (count < 1 || count > MAX_RETENTION_YEARS * (days === undefined ? 1 : 365)) {
    throw new S3Error(
      "InvalidRetentionPeriod",
      `A default retention lasts from a day to ${MAX_RETENTION_YEARS} years.`,
    );
  }
  return { mode, unit: days === undefined ? "Years" : "Days", count };
}

export async function getObjectLockConfiguration({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  const configuration = OBJECT_LOCK.of((await store.headBucket(bucket)).settings);
  if (!configuration) {
    const message = "Object Lock configuration does not exist for this bucket";
    throw new S3Error("ObjectLockConfigurationNotFoundError", message, { BucketName: bucket });
  }

  const rule = configuration.defaultRetention;
  const ruleXml =
    rule && group("Rule", group("DefaultRetention", field("Mode", rule.mode), field(rule.unit, rule.count)));
  return xmlReply(root("ObjectLockConfiguration", field("ObjectLockEnabled", "Enabled"), ruleXml ?? ""));
}

export async function putObjectRetention(request: S3Request, context: S3Context): Promise<Reply> {
  const document = await readXml(request, context, "Retention");
  const { caller, access } = request;
  const retention = parseRetention(document, caller.time);
  const asked = { ...access, facts: { ...access.facts, ...lockFacts({ retention }, caller.time) } };
  authorize(caller, asked);

  return amendLock(request, context, {
    retention: retention ?? null,
    bypassGovernance: bypassesGovernance(request, asked),
  });
}

/** An empty one asks for the retention to be removed. */
function parseRetention(document: XmlElement, now: number): Retention | undefined {
  document.only("Mode", "RetainUntilDate");
  const mode = document.value("Mode") ? document.choice("Mode", RETENTION_MODES) : undefined;
  const until = document.value("RetainUntilDate");
  if (mode && until) return { mode, until: parseRetainUntil("RetainUntilDate", until, now) };
  if (mode || until) throw malformedXml("Retention must have both Mode and RetainUntilDate, or neither");
  return undefined;
}

export async function putObjectLegalHold(request: S3Request, context: S3Context): Promise<Reply> {
  const status = (await readXml(request, context, "LegalHold")).only("Status").choice("Status", ["ON", "OFF"]);
  const { caller, access } = request;
  if (!status) throw malformedXml("LegalHold has no Status");
  const amendment = { legalHold: status === "ON" };
  authorize(caller, { ...access, facts: { ...access.facts, ...lockFacts(amendment, caller.time) } });

  return amendLock(request, context, amendment);
}

async function amendLock(request: S3Request, context: S3Context, amendment: Amendment): Promise<Reply> {
  requireObjectLock(request.bucketInfo);
  const object = await context.store.amendObject(request.bucket, request.key, request.version, amendment);
  const event = amendment.legalHold === undefined ? "s3:ObjectRetention:Put" : "s3:ObjectCreated:PutLegalHold";
  await announce(request, context, event, object);
  return { status: 200, headers: versionHeaders(request, object) };
}

function headLockable({ bucket, key, version, bucketInfo }: S3Request, { store }: S3Context): Promise<ObjectInfo> {
  requireObjectLock(bucketInfo);
  return store.headObject(bucket, key, version);
}

function notLocked(): S3Error {
  return new S3Error("NoSuchObjectLockConfiguration", "The specified object does not have a ObjectLock configuration");
}

export async function getObjectRetention(request: S3Request, context: S3Context): Promise<Reply> {
  const object = await headLockable(request, context);

  const { retention } = object;
  if (!retention) throw notLocked();
  void announce(request, context, "s3:ObjectAccessed:GetRetention", object);
  return xmlReply(root("Retention", field("Mode", retention.mode), timeField("RetainUntilDate", retention.until)));
}

export async function getObjectLegalHold(request: S3Request, context: S3Context): Promise<Reply> {
  const object = await headLockable(request, context);

  const { legalHold } = object;
  if (legalHold === undefined) throw notLocked();
  void announce(request, context, "s3:ObjectAccessed:GetLegalHold", object);
  return xmlReply(root("LegalHold", field("Status", holdStatus(legalHold))));
}
