import { errorCode } from "../../common/errors.ts";
import type { Reply } from "../../http/reply.ts";
import { authorize } from "../../iam/authorize.ts";
import { BUCKET_OWNER, bucketOwnerOf } from "../../iam/bucket-owner.ts";
import { DEPLOYMENT, tenantOf } from "../../iam/ownership.ts";
import type { BucketInfo, BucketSettings } from "../../store/object-store.ts";
import { checkGrantees, parseAclHeaders, sharedBucketNeedsAcls } from "../access/acl.ts";
import {
  BUCKET_GRANTS,
  bucketAclOf,
  isShared,
  OBJECT_OWNERSHIP,
  OWNERSHIP_RULES,
  privateAcl,
} from "../access/bucket-access.ts";
import { findBucket } from "../access/gate.ts";
import { choiceArgument, isForcedDelete } from "../arguments.ts";
import { notImplemented, S3Error } from "../errors.ts";
import { MAX_BUCKET_TAGS } from "../limits.ts";
import { announce } from "../objects/announce.ts";
import { OBJECT_LOCK } from "../objects/object-lock.ts";
import { BUCKET_TAGS, parseTagSet } from "../objects/tags.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { parseXmlBody, readWhole } from "../xml/body.ts";
import { parseXml, type XmlElement } from "../xml/input.ts";
import { escapeXml, root, xmlReply } from "../xml/output.ts";

/** What clients assume when they are told nothing. */
export const DEFAULT_REGION = "us-east-1";

export async function createBucket(request: S3Request, context: S3Context): Promise<Reply> {
  const { store, codec, region } = context;
  const xml = await readWhole(parseXmlBody(request), codec);
  const configured = xml.length > 0 && parseConfiguration(parseXml(xml, "CreateBucketConfiguration"), request, region);
  const settings = { ...configured, ...parseLocking(request), ...(await parseOwnership(request, context)) };

  try {
    await store.createBucket(request.bucket, settings);
    await announce(request, context, "s3:BucketCreated:*");
  } catch (error) {
    const existing = errorCode(error) === "BucketAlreadyOwnedByYou" && (await findBucket(request.bucket, context));
    if (!existing || !isRepeat(existing, settings, region)) throw error;
  }

  return { status: 200, headers: { Location: `/${request.bucket}` } };
}

/** In its default region, AWS lets an account create its bucket again. Here a tenant may, if that changes nothing. */
function isRepeat({ name, settings }: BucketInfo, wanted: BucketSettings, region: string): boolean {
  if (bucketOwnerOf(settings) !== bucketOwnerOf(wanted)) {
    throw new S3Error("BucketAlreadyExists", "Another account has a bucket of this name.", { BucketName: name });
  }
  const isSame = Object.entries(wanted).every(([setting, value]) => settings[setting] === value);
  const isAsShared = isShared(bucketAclOf(settings)) === isShared(bucketAclOf(wanted));
  return isSame && isAsShared && bucketOwnerOf(wanted) !== DEPLOYMENT && (region || DEFAULT_REGION) === DEFAULT_REGION;
}

export async function headBucket({ bucket }: S3Request, { store, region }: S3Context): Promise<Reply> {
  await store.headBucket(bucket);

  return { status: 200, headers: { "x-amz-bucket-region": region || DEFAULT_REGION } };
}

export async function getBucketLocation({ bucket }: S3Request, { store, region }: S3Context): Promise<Reply> {
  await store.headBucket(bucket);

  return xmlReply(root("LocationConstraint", region === DEFAULT_REGION ? "" : escapeXml(region)));
}

export async function deleteBucket(request: S3Request, context: S3Context): Promise<Reply> {
  const { bucket, headers, caller, access } = request;
  const isForced = isForcedDelete(headers);
  if (isForced && caller.signature?.isPresigned) {
    // Whoever holds the link could have added the header, which needs no signature.
    throw new S3Error("AccessDenied", "Access Denied: a presigned URL cannot delete a bucket by force.");
  }
  if (isForced) authorize(caller, { ...access, action: "s3:ForceDeleteBucket" });

  await context.store.deleteBucket(bucket, isForced ? refuseIfLocking : undefined);
  await announce(request, context, "s3:BucketRemoved:*");

  return { status: 204, headers: {} };
}

function refuseIfLocking(settings: BucketSettings): void {
  if (!OBJECT_LOCK.of(settings)) return;
  throw new S3Error("MethodNotAllowed", "A bucket with Object Lock cannot be deleted by force. Empty it first.");
}

function parseLocking({ headers, caller, access }: S3Request): BucketSettings {
  if (choiceArgument(headers, "x-amz-bucket-object-lock-enabled", ["true", "false"]) !== "true") return {};
  authorize(caller, { ...access, action: "s3:PutBucketObjectLockConfiguration" });
  authorize(caller, { ...access, action: "s3:PutBucketVersioning" });
  return { versioning: "Enabled", ...OBJECT_LOCK.to({}) };
}

async function parseOwnership({ headers, caller, access }: S3Request, context: S3Context): Promise<BucketSettings> {
  const tenant = tenantOf(caller.identity);
  const owner = tenant ?? DEPLOYMENT;
  const acl = parseAclHeaders(headers, owner, owner) ?? privateAcl(owner);
  const asked = choiceArgument(headers, "x-amz-object-ownership", OWNERSHIP_RULES);
  // As on AWS while that was its default, such a bucket has no controls until it is given some.
  const rule = asked ?? (context.objectOwnership === "ObjectWriter" ? "none" : context.objectOwnership);
  if (rule === undefined || rule === "BucketOwnerEnforced") {
    if (isShared(acl)) throw sharedBucketNeedsAcls();
    return tenant ? BUCKET_OWNER.to(tenant) : {};
  }
  const facts = { ...access.facts, "s3:x-amz-object-ownership": asked };
  if (asked) {
    // Again, as a policy spells the rule: the header may be in any case.
    authorize(caller, { ...access, facts });
    authorize(caller, { ...access, facts, action: "s3:PutBucketOwnershipControls" });
  }
  if (isShared(acl)) authorize(caller, { ...access, action: "s3:PutBucketAcl" });
  await checkGrantees(acl, privateAcl(owner), context);
  return { ...(tenant && BUCKET_OWNER.to(tenant)), ...OBJECT_OWNERSHIP.to(rule), ...BUCKET_GRANTS.to(acl.grants) };
}

function parseConfiguration(configuration: XmlElement, { caller, access }: S3Request, region: string): BucketSettings {
  if (configuration.optional("Bucket") || configuration.optional("Location")) throw notImplemented("directory buckets");
  const location = configuration.value("LocationConstraint");
  if (location && region && location !== region) {
    throw new S3Error("IllegalLocationConstraintException", `This server is in ${region}, not in ${location}.`);
  }
  const tags = configuration.optional("Tags");
  if (!tags?.children.length) return {};
  authorize(caller, { ...access, action: "s3:TagResource" });
  return BUCKET_TAGS.to(parseTagSet(tags, MAX_BUCKET_TAGS));
}
