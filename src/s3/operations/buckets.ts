import type { Reply } from "../../http/reply.ts";
import { authorize } from "../../iam/authorize.ts";
import type { BucketSettings } from "../../store/object-store.ts";
import { choiceArgument, isForcedDelete } from "../arguments.ts";
import { notImplemented, S3Error } from "../errors.ts";
import { MAX_BUCKET_TAGS } from "../limits.ts";
import { OBJECT_LOCK } from "../object-lock.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { BUCKET_TAGS, parseTagSet } from "../tags.ts";
import { parseXmlBody, readWhole } from "../xml-body.ts";
import { parseXml, type XmlElement } from "../xml-input.ts";
import { escapeXml, root, xmlReply } from "../xml-output.ts";

/** What clients assume when they are told nothing. */
export const DEFAULT_REGION = "us-east-1";

export async function createBucket(request: S3Request, { store, codec, region }: S3Context): Promise<Reply> {
  const xml = await readWhole(parseXmlBody(request), codec);
  const configured = xml.length > 0 && parseConfiguration(parseXml(xml, "CreateBucketConfiguration"), request, region);

  await store.createBucket(request.bucket, { ...configured, ...parseLocking(request) });

  return { status: 200, headers: { Location: `/${request.bucket}` } };
}

export async function headBucket({ bucket }: S3Request, { store, region }: S3Context): Promise<Reply> {
  await store.headBucket(bucket);

  return { status: 200, headers: { "x-amz-bucket-region": region || DEFAULT_REGION } };
}

export async function getBucketLocation({ bucket }: S3Request, { store, region }: S3Context): Promise<Reply> {
  await store.headBucket(bucket);

  return xmlReply(root("LocationConstraint", region === DEFAULT_REGION ? "" : escapeXml(region)));
}

export async function deleteBucket(
  { bucket, headers, caller, access }: S3Request,
  { store }: S3Context,
): Promise<Reply> {
  const isForced = isForcedDelete(headers);
  if (isForced) authorize(caller, { ...access, action: "s3:ForceDeleteBucket" });

  await store.deleteBucket(bucket, isForced ? refuseIfLocking : undefined);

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
