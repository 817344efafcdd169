import { errorCode } from "../../common/errors.ts";
import { decodeHeaderValue } from "../../common/header-text.ts";
import type { ReplyHeaders } from "../../http/reply.ts";
import { authorize } from "../../iam/authorize.ts";
import type { RequestHeaders } from "../../iam/signed-request.ts";
import type { ObjectInfo } from "../../set/objects.ts";
import type { Body, OpenObject } from "../../store/object-store.ts";
import { accessTo, confirmAccess, findBucket, hideAbsence } from "../access/gate.ts";
import { checkExpectedOwner } from "../access/owner.ts";
import { invalidArgument, S3Error } from "../errors.ts";
import { MAX_PUT_BYTES } from "../limits.ts";
import { checkBucketName, checkKey, decodePath, parseVersionId } from "../names.ts";
import type { Connection, S3Context, S3Request } from "../operation.ts";
import { checkCopyConditions } from "./conditions.ts";
import { unlockCopySource } from "./encryption.ts";
import { versionIdIn } from "./object-headers.ts";
import type { ByteRange } from "./ranges.ts";

export interface CopySource {
  bucket: string;
  key: string;
  version?: string;
}

const READ = { action: "s3:GetObject", versionAction: "s3:GetObjectVersion" } as const;
const VERSION_MARK = "?versionId=";

/** The version is split off first and the rest decoded once, so a key may hold `?`, `+` and `%`. */
export function parseCopySource(headers: RequestHeaders): CopySource {
  const header = decodeHeaderValue(headers.get("x-amz-copy-source") ?? "");
  const mark = header.lastIndexOf(VERSION_MARK);
  const version = parseVersionId(mark < 0 ? undefined : header.slice(mark + VERSION_MARK.length));
  const [, bucket, key] = /^\/?([^/]+)\/(.+)$/s.exec(decodePath(mark < 0 ? header : header.slice(0, mark))) ?? [];
  if (bucket === undefined || key === undefined) {
    throw invalidArgument("x-amz-copy-source", header, "Copy Source must be of the form sourcebucket/sourcekey");
  }
  return { bucket: checkBucketName(bucket), key: checkKey(key), version };
}

export interface OpenSource {
  info: ObjectInfo;
  read(range: ByteRange): ReturnType<OpenObject["read"]>;
  /** For the reply. */
  headers: ReplyHeaders;
}

/** Opens the source if the caller may read it, and pass on its tags if they go along, and the conditions on it hold. */
export async function openCopySource(
  request: S3Request,
  source: CopySource,
  context: S3Context,
  takesTags = false,
): Promise<OpenSource> {
  const { caller } = request;
  const { bucket, key, version } = source;
  const unlock = unlockCopySource(request, key, context);
  const bucketInfo = await findBucket(bucket, context);
  const access = await accessTo(caller, READ, { ...source, bucketInfo }, context);
  authorize(caller, access);
  checkExpectedOwner(request.headers, "x-amz-source-expected-bucket-owner", bucketInfo);
  const object = await context.store.openObject(bucket, key, version).catch((error: unknown) => {
    if (errorCode(error) !== "MethodNotAllowed") throw hideAbsence(error, caller, access);
    throw new S3Error("InvalidRequest", "The source of a copy may not be a delete marker.");
  });
  const { info } = object;
  confirmAccess({ caller, access, bucketInfo }, info);
  if (takesTags && info.tags?.length) {
    authorize(caller, { ...access, action: `${access.action}Tagging`, tags: info.tags });
    authorize(caller, { ...request.access, action: "s3:PutObjectTagging" });
  }
  const objectKey = unlock(info.encryption);
  checkCopyConditions(request.headers, info);
  const versionId = versionIdIn({ bucketInfo }, info);
  return {
    info,
    read: ({ offset, length }) => object.read(offset, length, objectKey),
    headers: versionId ? { "x-amz-copy-source-version-id": versionId } : {},
  };
}

/** The source's bytes as a body to store. The copy stops when the client leaves. */
export function copyBody(source: OpenSource, range: ByteRange, connection: Connection): Body {
  if (range.length > MAX_PUT_BYTES) {
    throw new S3Error("InvalidRequest", `One request can copy at most ${MAX_PUT_BYTES} bytes. Copy it in parts.`);
  }
  async function* chunks(): AsyncGenerator<Uint8Array> {
    const content = source.read(range);
    for await (const chunk of content instanceof Uint8Array ? [content] : content) {
      connection.throwIfClosed();
      yield chunk;
    }
  }
  return { size: range.length, chunks: chunks(), expected: {} };
}
