import type { Reply } from "../../http/reply.ts";
import { authorize } from "../../iam/authorize.ts";
import type { Tags } from "../../set/objects.ts";
import { S3Error } from "../errors.ts";
import { MAX_BUCKET_TAGS, MAX_TAGS } from "../limits.ts";
import { announce } from "../objects/announce.ts";
import { versionHeaders } from "../objects/object-headers.ts";
import { BUCKET_TAGS, parseTagSet, tagXml } from "../objects/tags.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { readXml } from "../xml/body.ts";
import { each, group, root, xmlReply } from "../xml/output.ts";

function taggingXml(tags: Tags): string {
  return root("Tagging", group("TagSet", each(tags, tagXml)));
}

async function readTags(request: S3Request, context: S3Context, limit: number): Promise<Tags> {
  return parseTagSet((await readXml(request, context, "Tagging")).required("TagSet"), limit);
}

export async function getObjectTagging(request: S3Request, { store }: S3Context): Promise<Reply> {
  const object = await store.headObject(request.bucket, request.key, request.version);

  return xmlReply(taggingXml(object.tags ?? []), versionHeaders(request, object));
}

export async function putObjectTagging(request: S3Request, context: S3Context): Promise<Reply> {
  const tags = await readTags(request, context, MAX_TAGS);
  authorize(request.caller, { ...request.access, requestTags: tags });

  const object = await context.store.amendObject(request.bucket, request.key, request.version, { tags });
  await announce(request, context, "s3:ObjectTagging:Put", object);

  return { status: 200, headers: versionHeaders(request, object) };
}

export async function deleteObjectTagging(request: S3Request, context: S3Context): Promise<Reply> {
  const object = await context.store.amendObject(request.bucket, request.key, request.version, { tags: [] });
  await announce(request, context, "s3:ObjectTagging:Delete", object);

  return { status: 204, headers: versionHeaders(request, object) };
}

export async function getBucketTagging({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  const tags = BUCKET_TAGS.of((await store.headBucket(bucket)).settings);

  if (!tags?.length) throw new S3Error("NoSuchTagSet", "The TagSet does not exist", { BucketName: bucket });
  return xmlReply(taggingXml(tags));
}

export async function putBucketTagging(request: S3Request, context: S3Context): Promise<Reply> {
  const tags = await readTags(request, context, MAX_BUCKET_TAGS);

  await context.store.updateBucket(request.bucket, () => BUCKET_TAGS.to(tags));

  return { status: 204, headers: {} };
}

export async function deleteBucketTagging({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  await store.updateBucket(bucket, () => BUCKET_TAGS.to(undefined));

  return { status: 204, headers: {} };
}
