import { decodeHeaderValue } from "../http/headers.ts";
import { authorize } from "../iam/authorize.ts";
import type { RequestHeaders } from "../iam/signed-request.ts";
import type { Body, ObjectStore, OpenObject } from "../store/object-store.ts";
import { checkCopyConditions } from "./conditions.ts";
import { invalidArgument, S3Error } from "./errors.ts";
import { MAX_PUT_BYTES } from "./limits.ts";
import { checkBucketName, checkKey, checkVersionId, decodePath } from "./names.ts";
import type { Connection, S3Request } from "./operation.ts";
import type { ByteRange } from "./ranges.ts";

export interface CopySource {
  bucket: string;
  key: string;
}

const VERSION_MARK = "?versionId=";

/** The version is split off first and the rest decoded once, so a key may hold `?`, `+` and `%`. */
export function parseCopySource(headers: RequestHeaders): CopySource {
  const header = decodeHeaderValue(headers.get("x-amz-copy-source") ?? "");
  const mark = header.lastIndexOf(VERSION_MARK);
  if (mark >= 0) checkVersionId(header.slice(mark + VERSION_MARK.length));
  const [, bucket, key] = /^\/?([^/]+)\/(.+)$/s.exec(decodePath(mark < 0 ? header : header.slice(0, mark))) ?? [];
  if (bucket === undefined || key === undefined) {
    throw invalidArgument("x-amz-copy-source", header, "Copy Source must be of the form sourcebucket/sourcekey");
  }
  return { bucket: checkBucketName(bucket), key: checkKey(key) };
}

/** Opens the source if the caller may read it and the request's conditions on it hold. */
export async function openCopySource(request: S3Request, source: CopySource, store: ObjectStore): Promise<OpenObject> {
  authorize(request.caller, { action: "s3:GetObject", ...source });
  const object = await store.openObject(source.bucket, source.key);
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
