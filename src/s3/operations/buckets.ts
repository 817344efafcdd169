import type { Reply } from "../../http/reply.ts";
import { notImplemented, S3Error } from "../errors.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { parseXmlBody, readWhole } from "../xml-body.ts";
import { parseXml, type XmlElement } from "../xml-input.ts";
import { escapeXml, root, xmlReply } from "../xml-output.ts";

/** What clients assume when they are told nothing. */
export const DEFAULT_REGION = "us-east-1";

export async function createBucket(request: S3Request, { store, codec, region }: S3Context): Promise<Reply> {
  const xml = await readWhole(parseXmlBody(request), codec);
  if (xml.length > 0) checkConfiguration(parseXml(xml, "CreateBucketConfiguration"), region);

  await store.createBucket(request.bucket);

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

/** No status means that versioning was never enabled, which clients ask before they empty a bucket. */
export async function getBucketVersioning({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  await store.headBucket(bucket);

  return xmlReply(root("VersioningConfiguration"));
}

export async function deleteBucket({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  await store.deleteBucket(bucket);

  return { status: 204, headers: {} };
}

function checkConfiguration(configuration: XmlElement, region: string): void {
  if (configuration.optional("Tags")?.children.length) throw notImplemented("bucket tags");
  if (configuration.optional("Bucket") || configuration.optional("Location")) throw notImplemented("directory buckets");
  const location = configuration.value("LocationConstraint");
  if (location && region && location !== region) {
    throw new S3Error("IllegalLocationConstraintException", `This server is in ${region}, not in ${location}.`);
  }
}
