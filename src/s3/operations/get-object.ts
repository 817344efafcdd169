import type { Reply } from "../../http/reply.ts";
import type { Attributes, Checksum, ObjectInfo } from "../../set/objects.ts";
import type { OpenObject, Unlock } from "../../store/object-store.ts";
import { confirmAccess } from "../access/gate.ts";
import { parsePartNumber } from "../arguments.ts";
import { S3Error } from "../errors.ts";
import { announce } from "../objects/announce.ts";
import { addAttributeHeaders, parseOverrides } from "../objects/attributes.ts";
import { addChecksumHeaders } from "../objects/checksums.ts";
import { isNotModified, isRangeCurrent } from "../objects/conditions.ts";
import { unlockForReading } from "../objects/encryption.ts";
import { quoteEtag } from "../objects/etags.ts";
import { addTierHeaders } from "../objects/lifecycle-headers.ts";
import { REPLICATION_STATUS } from "../objects/new-object.ts";
import { objectHeaders } from "../objects/object-headers.ts";
import { addLockHeaders } from "../objects/object-lock.ts";
import { type ByteRange, resolvePart, resolveRange } from "../objects/ranges.ts";
import type { S3Context, S3Request } from "../operation.ts";

interface Read {
  request: S3Request;
  unlock: Unlock;
  partNumber: number | undefined;
  overrides: Attributes["headers"] | undefined;
}

/** The bytes to send, and a checksum only if it is of exactly those bytes. */
interface Selection extends ByteRange {
  isPartial: boolean;
  checksum?: Checksum;
}

/** What a 304 repeats of the reply that it stands for. */
const CACHE_HEADERS = ["ETag", "Last-Modified", "Cache-Control", "Expires", "x-amz-version-id"];

export async function getObject(request: S3Request, context: S3Context): Promise<Reply> {
  const read = parseRead(request, context);

  const object = await context.store.openObject(request.bucket, request.key, request.version);

  const status = object.info.replication && (await replicationStatusOf(request, object.info, context));
  const reply = render(read, object.info, status, object);
  if (reply.status !== 304) void announce(request, context, "s3:ObjectAccessed:Get", object.info);
  return reply;
}

export async function headObject(request: S3Request, context: S3Context): Promise<Reply> {
  const read = parseRead(request, context);

  const info = await context.store.headObject(request.bucket, request.key, request.version);

  const reply = render(read, info, info.replication && (await replicationStatusOf(request, info, context)));
  if (reply.status !== 304) void announce(request, context, "s3:ObjectAccessed:Head", info);
  return reply;
}

function parseRead(request: S3Request, context: S3Context): Read {
  const { query, headers, caller } = request;
  const part = query.get("partNumber");
  if (part !== null && headers.has("range")) {
    throw new S3Error("InvalidRequest", "Cannot specify both Range header and partNumber query parameter");
  }
  const overrides = parseOverrides(query);
  // Or a link could turn any public object into a page on this origin.
  if (overrides && !caller.identity) {
    throw new S3Error("InvalidRequest", "Request specific response headers cannot be used for anonymous GET requests.");
  }
  const unlock = unlockForReading(request, context);
  return { request, unlock, partNumber: part === null ? undefined : parsePartNumber(part), overrides };
}

function replicationStatusOf(
  { bucketInfo }: S3Request,
  info: ObjectInfo,
  { replication }: S3Context,
): Promise<string | undefined> | undefined {
  return bucketInfo && replication?.statusOf(bucketInfo, info);
}

function render(read: Read, info: ObjectInfo, replicationStatus: string | undefined, content?: OpenObject): Reply {
  const { request } = read;
  confirmAccess(request, info);
  const key = read.unlock(info.encryption);
  const headers = objectHeaders(request, info, "read");
  headers.ETag = quoteEtag(info.etag);
  headers["Last-Modified"] = new Date(info.modifiedAt).toUTCString();
  headers["Accept-Ranges"] = "bytes";
  if (replicationStatus) headers[REPLICATION_STATUS] = replicationStatus;
  addLockHeaders(headers, request, info);
  addAttributeHeaders(headers, info, read.overrides);
  addTierHeaders(headers, info);
  if (isNotModified(request.headers, info)) return notModified(headers);

  const { offset, length, isPartial, checksum } = select(read, info);
  headers["Content-Length"] = length;
  if (isPartial) headers["Content-Range"] = `bytes ${offset}-${offset + length - 1}/${info.size}`;
  if (read.partNumber !== undefined && info.parts) headers["x-amz-mp-parts-count"] = info.parts.length;
  if (request.headers.get("x-amz-checksum-mode")?.toUpperCase() === "ENABLED") addChecksumHeaders(headers, checksum);
  return { status: isPartial ? 206 : 200, headers, body: length > 0 ? content?.read(offset, length, key) : undefined };
}

export function notModified(headers: Reply["headers"]): Reply {
  const kept = Object.entries(headers).filter(([name]) => CACHE_HEADERS.includes(name));
  return { status: 304, headers: Object.fromEntries(kept) };
}

function select({ request: { headers }, partNumber }: Read, info: ObjectInfo): Selection {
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
