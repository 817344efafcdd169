import { decodeHeaderValue } from "../http/headers.ts";
import { type Access, authorize } from "../iam/authorize.ts";
import type { RequestHeaders } from "../iam/signed-request.ts";
import type { Body, OpenObject } from "../store/object-store.ts";
import { checkCopyConditions } from "./conditions.ts";
import { invalidArgument, S3Error } from "./errors.ts";
import { bucketPolicyOf, findBucket, hideAbsence, needsTags, withTags } from "./gate.ts";
import { MAX_PUT_BYTES } from "./limits.ts";
import { checkBucketName, checkKey, checkVersionId, decodePath } from "./names.ts";
import type { Connection, S3Context, S3Request } from "./operation.ts";
import type { ByteRange } from "./ranges.ts";

export interface CopySource {
  bucket: string;
  key: string;
  versionId?: string;
}

const VERSION_MARK = "?versionId=";

/** The version is split off first and the rest decoded once, so a key may hold `?`, `+` and `%`. */
export function parseCopySource(headers: RequestHeaders): CopySource {
  const header = decodeHeaderValue(headers.get("x-amz-copy-source") ?? "");
  const mark = header.lastIndexOf(VERSION_MARK);
  const versionId = mark < 0 ? undefined : header.slice(mark + VERSION_MARK.length);
  checkVersionId(versionId);
  const [, bucket, key] = /^\/?([^/]+)\/(.+)$/s.exec(decodePath(mark < 0 ? header : header.slice(0, mark))) ?? [];
  if (bucket === undefined || key === undefined) {
    throw invalidArgument("x-amz-copy-source", header, "Copy Source must be of the form sourcebucket/sourcekey");
  }
  return { bucket: checkBucketName(bucket), key: checkKey(key), versionId };
}

/** Opens the source if the caller may read it, and pass on its tags if they go along, and the conditions on it hold. */
export async function openCopySource(
  request: S3Request,
  source: CopySource,
  context: S3Context,
  takesTags = false,
): Promise<OpenObject> {
  const { caller } = request;
  const { bucket, key, versionId } = source;
  const bucketPolicy = bucketPolicyOf(await findBucket(bucket, context), context.policies);
  const action = versionId === undefined ? "s3:GetObject" : "s3:GetObjectVersion";
  const access: Access = { action, bucket, key, bucketPolicy, facts: { "s3:versionid": versionId } };
  authorize(caller, needsTags(caller, access) ? await withTags(access, context) : access);
  const object = await context.store.openObject(bucket, key).catch((error: unknown) => {
    throw hideAbsence(error, caller, access);
  });
  const { tags } = object.info;
  if (takesTags && tags?.length) {
    authorize(caller, { ...access, action: `${action}Tagging`, tags });
    authorize(caller, { ...request.access, action: "s3:PutObjectTagging" });
  }
  checkCopyConditions(request.headers, object.info);
  return object;
}

/** The source's bytes as a body to store. The copy stops when the client leaves. */
export function copyBody(source: OpenObject, range: ByteRange, connection: Connection): Body {
  if (range.length > MAX_PUT_BYTES) {
    throw new S3Error("InvalidRequest", `One request can copy at most ${MAX_PUT_BYTES} bytes. Copy it in parts.`);
  }
  async function* chunks(): AsyncGenerator<Uint8Array> {
    const content = source.read(range.offset, range.length);
    for await (const chunk of content instanceof Uint8Array ? [content] : content) {
      connection.throwIfClosed();
      yield chunk;
    }
  }
  return { size: range.length, chunks: chunks(), expected: {} };
}
