import type { Reply } from "../../http/reply.ts";
import type { RequestHeaders } from "../../iam/signed-request.ts";
import { refusalOf } from "../../set/conditions.ts";
import type { UploadInfo } from "../../set/objects.ts";
import { unlessMissing } from "../../store/objects.ts";
import { uploadIdArgument } from "../arguments.ts";
import { S3Error } from "../errors.ts";
import { parseAlgorithm, parseChecksumType } from "../objects/checksums.ts";
import { parseWriteConditions } from "../objects/conditions.ts";
import { addEncryptionHeaders } from "../objects/encryption.ts";
import { abortHeaders } from "../objects/lifecycle-headers.ts";
import { attributesOfUpload } from "../objects/new-object.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { field, root, xmlReply } from "../xml/output.ts";

export async function createMultipartUpload(request: S3Request, context: S3Context): Promise<Reply> {
  const { bucket, key, headers } = request;
  const attributes = attributesOfUpload(request, context);
  const checksum = parseUploadChecksum(headers);
  await checkWriteConditions(request, context);

  const upload = await context.store.createUpload(bucket, key, attributes, checksum);

  const reply = checksum && { "x-amz-checksum-algorithm": checksum.algorithm, "x-amz-checksum-type": checksum.type };
  return xmlReply(
    root(
      "InitiateMultipartUploadResult",
      field("Bucket", bucket),
      field("Key", key),
      field("UploadId", upload.uploadId),
    ),
    addEncryptionHeaders({ ...reply, ...abortHeaders(request, upload) }, request, attributes.encryption),
  );
}

/** minio-go states its conditions only here, and not at the completion. As on MinIO, they are not kept for that. */
async function checkWriteConditions({ bucket, key, headers }: S3Request, { store }: S3Context): Promise<void> {
  const conditions = parseWriteConditions(headers);
  if (!conditions) return;
  const refusal = refusalOf(conditions, await store.headObject(bucket, key).catch(unlessMissing), key);
  if (refusal) throw refusal;
}

export async function abortMultipartUpload({ bucket, key, query }: S3Request, { store }: S3Context): Promise<Reply> {
  await store.abortUpload(bucket, key, uploadIdArgument(query));

  return { status: 204, headers: {} };
}

/** Only CRCs can be joined into a checksum of the whole object, and AWS offers CRC64NVME in no other way. */
export function parseUploadChecksum(headers: RequestHeaders): UploadInfo["checksum"] {
  const algorithm = parseAlgorithm(headers, "x-amz-checksum-algorithm");
  const requested = parseChecksumType(headers);
  if (algorithm === undefined) {
    if (requested === undefined) return undefined;
    throw new S3Error("InvalidRequest", "x-amz-checksum-type can only be used with x-amz-checksum-algorithm.");
  }
  const type = requested ?? (algorithm === "CRC64NVME" ? "FULL_OBJECT" : "COMPOSITE");
  if (type === "FULL_OBJECT" ? algorithm.startsWith("CRC") : algorithm !== "CRC64NVME") return { algorithm, type };
  throw new S3Error("InvalidRequest", `The ${type} checksum type cannot be used with the ${algorithm} algorithm.`);
}
