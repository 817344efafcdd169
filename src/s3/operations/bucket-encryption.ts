import type { Reply } from "../../http/reply.ts";
import { invalidArgument, notImplemented, S3Error } from "../errors.ts";
import {
  ALGORITHMS,
  BUCKET_ENCRYPTION,
  type BucketEncryption,
  findKmsKey,
  type ServerEncryption,
} from "../objects/encryption.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { readXml } from "../xml/body.ts";
import { malformedXml, type XmlElement } from "../xml/input.ts";
import { field, group, root, xmlReply } from "../xml/output.ts";

const ROOT = "ServerSideEncryptionConfiguration";
const BY_DEFAULT = "ApplyServerSideEncryptionByDefault";

export async function putBucketEncryption(request: S3Request, context: S3Context): Promise<Reply> {
  const rule = (await readXml(request, context, ROOT)).only("Rule").required("Rule");
  const byDefault = rule.only(BY_DEFAULT, "BucketKeyEnabled", "BlockedEncryptionTypes").optional(BY_DEFAULT);
  const configuration: BucketEncryption = {
    byDefault: byDefault && parseDefault(byDefault),
    bucketKeyEnabled: rule.boolean("BucketKeyEnabled"),
    blocked: rule.optional("BlockedEncryptionTypes")?.choice("EncryptionType", ["SSE-C", "NONE"]),
  };
  // Or every later write would fail.
  if (configuration.byDefault) findKmsKey(context, configuration.byDefault.keyId);

  await context.store.updateBucket(request.bucket, () => BUCKET_ENCRYPTION.to(configuration));

  return { status: 200, headers: {} };
}

function parseDefault(element: XmlElement): ServerEncryption {
  if (element.value("SSEAlgorithm") === "aws:kms:dsse") throw notImplemented("dual-layer encryption");
  const algorithm = element.only("SSEAlgorithm", "KMSMasterKeyID").choice("SSEAlgorithm", ALGORITHMS);
  if (!algorithm) throw malformedXml(`${BY_DEFAULT} has no SSEAlgorithm`);
  const keyId = element.value("KMSMasterKeyID") || undefined;
  if (keyId && algorithm !== "aws:kms")
    throw invalidArgument("KMSMasterKeyID", keyId, "A key can only be named for aws:kms.");
  return { algorithm, keyId };
}

export async function getBucketEncryption({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  const configuration = BUCKET_ENCRYPTION.of((await store.headBucket(bucket)).settings);
  if (!configuration) {
    const message = "The server side encryption configuration was not found";
    throw new S3Error("ServerSideEncryptionConfigurationNotFoundError", message, { BucketName: bucket });
  }

  const { byDefault, bucketKeyEnabled = false, blocked } = configuration;
  const rule = group(
    "Rule",
    byDefault
      ? group(BY_DEFAULT, field("SSEAlgorithm", byDefault.algorithm), field("KMSMasterKeyID", byDefault.keyId))
      : "",
    field("BucketKeyEnabled", bucketKeyEnabled),
    blocked ? group("BlockedEncryptionTypes", field("EncryptionType", blocked)) : "",
  );
  return xmlReply(root(ROOT, rule));
}

export async function deleteBucketEncryption({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  await store.updateBucket(bucket, () => BUCKET_ENCRYPTION.to(undefined));

  return { status: 204, headers: {} };
}
