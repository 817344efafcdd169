import type { Reply } from "../../http/reply.ts";
import { isPublicGrant } from "../../iam/ownership.ts";
import { bucketAclOf, PUBLIC_ACCESS_BLOCK, PUBLIC_ACCESS_FLAGS, updateAccess } from "../access/bucket-access.ts";
import { bucketPolicyOf } from "../access/gate.ts";
import { S3Error } from "../errors.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { readXml } from "../xml/body.ts";
import { field, root, xmlReply } from "../xml/output.ts";

const ROOT = "PublicAccessBlockConfiguration";

export async function putPublicAccessBlock(request: S3Request, context: S3Context): Promise<Reply> {
  const document = (await readXml(request, context, ROOT)).only(...PUBLIC_ACCESS_FLAGS);
  const block = Object.fromEntries(PUBLIC_ACCESS_FLAGS.map((flag) => [flag, document.boolean(flag)]));

  await updateAccess(request, context, () => PUBLIC_ACCESS_BLOCK.to(block));

  return { status: 200, headers: {} };
}

export async function getPublicAccessBlock({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  const block = PUBLIC_ACCESS_BLOCK.of((await store.headBucket(bucket)).settings);

  if (block) return xmlReply(root(ROOT, ...PUBLIC_ACCESS_FLAGS.map((flag) => field(flag, block[flag] ?? false))));
  const message = "The public access block configuration was not found";
  throw new S3Error("NoSuchPublicAccessBlockConfiguration", message, { BucketName: bucket });
}

export async function deletePublicAccessBlock(request: S3Request, context: S3Context): Promise<Reply> {
  await updateAccess(request, context, () => PUBLIC_ACCESS_BLOCK.to(undefined));

  return { status: 204, headers: {} };
}

export async function getBucketPolicyStatus({ bucket }: S3Request, { store, policies }: S3Context): Promise<Reply> {
  const info = await store.headBucket(bucket);

  const isPublic = bucketPolicyOf(info, policies)?.isPublic || bucketAclOf(info.settings).grants.some(isPublicGrant);
  return xmlReply(root("PolicyStatus", field("IsPublic", isPublic)));
}
