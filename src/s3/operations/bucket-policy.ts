import type { Reply } from "../../http/reply.ts";
import { decodePolicy, MAX_POLICY_FILE_BYTES, parsePolicy } from "../../iam/policy/parse.ts";
import { blockedAsPublic, PUBLIC_ACCESS_BLOCK, updateAccess } from "../access/bucket-access.ts";
import { POLICY_SETTING } from "../access/gate.ts";
import { type BodyLimit, parseBody } from "../body.ts";
import { S3Error } from "../errors.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { readWhole } from "../xml/body.ts";

const POLICY_LIMIT: BodyLimit = { maxBytes: MAX_POLICY_FILE_BYTES, code: "MaxMessageLengthExceeded" };

export async function putBucketPolicy(request: S3Request, context: S3Context): Promise<Reply> {
  const { store, codec } = context;
  const { bucket } = request;
  await store.headBucket(bucket);
  const { text, isPublic } = parsePolicy(
    decodePolicy(await readWhole(parseBody(request, POLICY_LIMIT), codec)),
    bucket,
  );

  await updateAccess(request, context, (settings) => {
    if (isPublic && PUBLIC_ACCESS_BLOCK.of(settings)?.BlockPublicPolicy) throw blockedAsPublic("BlockPublicPolicy");
    return { [POLICY_SETTING]: text };
  });

  return { status: 204, headers: {} };
}

/** The text is as it was given, or Terraform and Ansible would see a change on every run. */
export async function getBucketPolicy({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  const text = (await store.headBucket(bucket)).settings[POLICY_SETTING];

  if (text !== undefined) return { status: 200, headers: { "Content-Type": "application/json" }, body: text };
  throw new S3Error("NoSuchBucketPolicy", "The bucket policy does not exist", { BucketName: bucket });
}

export async function deleteBucketPolicy({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  await store.updateBucket(bucket, () => ({ [POLICY_SETTING]: undefined }));

  return { status: 204, headers: {} };
}
