import type { Reply, ReplyHeaders } from "../../http/reply.ts";
import type { RequestHeaders } from "../../iam/signed-request.ts";
import type { Attributes, Checksum, ObjectInfo } from "../../set/objects.ts";
import type { OpenObject } from "../../store/object-store.ts";
import { parsePartNumber } from "../arguments.ts";
import { addAttributeHeaders, parseOverrides } from "../attributes.ts";
import { addChecksumHeaders } from "../checksums.ts";
import { isNotModified, isRangeCurrent } from "../conditions.ts";
import { S3Error } from "../errors.ts";
import { quoteEtag } from "../etags.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { type ByteRange, resolvePart, resolveRange } from "../ranges.ts";

interface Read {
  headers: RequestHeaders;
  partNumber: number | undefined;
  overrides: Attributes["headers"] | undefined;
}

/** The bytes to send, and a checksum only if it is of exactly those bytes. */
interface Selection extends ByteRange {
  isPartial: boolean;
  checksum?: Checksum;
}

/** What a 304 repeats of the reply that it stands for. */
const CACHE_HEADERS = ["ETag", "Last-Modified", "Cache-Control", "Expires"];

export async function getObject(request: S3Request, { store }: S3Context): Promise<Reply> {
  const read = parseRead(request);

  const object = await store.openObject(request.bucket, request.key);

  return render(read, object.info, object);
}

export async function headObject(request: S3Request, { store }: S3Context): Promise<Reply> {
  const read = parseRead(request);

  const info = await store.headObject(request.bucket, request.key);

  return render(read, info);
}

function parseRead({ query, headers, caller }: S3Request): Read {
  const part = query.get("partNumber");
  if (part !== null && headers.has("range")) {
    throw new S3Error("InvalidRequest", "Cannot specify both Range header and partNumber query parameter");
  }
  const overrides = parseOverrides(query);
  // Or a link could turn any public object into a page on this origin.
  if (overrides && !caller.identity) {
    throw new S3Error("InvalidRequest", "Request specific response headers cannot be used for anonymous GET requests.");
  }
  return { headers, partNumber: part === null ? undefined : parsePartNumber(part), overrides };
}

function render(read: Read, info: ObjectInfo, content?: OpenObject): Reply {
  const headers: ReplyHeaders = {
    ETag: quoteEtag(info.etag),
    "Last-Modified": new Date(info.modifiedAt).toUTCString(),
    "Accept-Ranges": "bytes",
  };
  addAttributeHeaders(headers, info, read.overrides);
  if (isNotModified(read.headers, info)) {
    const kept = Object.entries(headers).filter(([name]) => CACHE_HEADERS.includes(name));
    return { status: 304, headers: Object.fromEntries(kept) };
  }

  const { offset, length, isPartial, checksum } = select(read, info);
  headers["Content-Length"] = length;
  if (isPartial) headers["Content-Range"] = `bytes ${offset}-${offset + length - 1}/${info.size}`;
  if (read.partNumber !== undefined && info.parts) headers["x-amz-mp-parts-count"] = info.parts.length;
  if (read.headers.get("x-amz-checksum-mode")?.toUpperCase() === "ENABLED") addChecksumHeaders(headers, checksum);
  return { status: isPartial ? 206 : 200, headers, body: length > 0 ? content?.read(offset, length) : undefined };
}

function select({ headers, partNumber }: Read, info: ObjectInfo): Selection {
  if (partNumber !== undefined) {
    const { offset, length, checksum: value } = resolvePart(partNumber, info);
    const checksum = info.checksum && value !== undefined ? { ...info.checksum, value } : undefined;
    // No Content-Range can describe an empty part.
    return { offset, length, isPartial: length > 0, checksum };
  }
  const header = headers.get("range");
  const range = header !== undefined && isRangeCurrent(headers, info) ? resolveRange(header, info.size) : undefined;
  if (range) return { ...range, isPartial: true };
  return { offset: 0, length: info.size, isPartial: false, checksum: info.checksum };
}
