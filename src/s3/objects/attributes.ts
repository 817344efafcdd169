/** What a writer says about an object, from its headers to the store and back. The store holds it as text. */
import { decodeHeaderValue, encodeHeaderValue } from "../../common/header-text.ts";
import { isSendableHeader } from "../../http/headers.ts";
import type { ReplyHeaders } from "../../http/reply.ts";
import type { RequestHeaders } from "../../iam/signed-request.ts";
import type { Attributes, StorageClass } from "../../set/objects.ts";
import { invalidArgument, S3Error } from "../errors.ts";
import { MAX_STORED_HEADER_BYTES, MAX_USER_METADATA_BYTES } from "../limits.ts";

export const METADATA_PREFIX = "x-amz-meta-";
export const REDIRECT_LOCATION = "x-amz-website-redirect-location";
export const DEFAULT_CONTENT_TYPE = "binary/octet-stream";

/** The HTTP headers that an object keeps and that `response-*` overrides, with their spelling in replies. */
const CONTENT_HEADERS: ReadonlyMap<string, string> = new Map([
  ["cache-control", "Cache-Control"],
  ["content-disposition", "Content-Disposition"],
  ["content-encoding", "Content-Encoding"],
  ["content-language", "Content-Language"],
  ["content-type", "Content-Type"],
  ["expires", "Expires"],
]);

export function parseStorageClass(headers: RequestHeaders): StorageClass {
  const storageClass = headers.get("x-amz-storage-class") || "STANDARD";
  if (storageClass === "STANDARD" || storageClass === "REDUCED_REDUNDANCY") return storageClass;
  throw new S3Error("InvalidStorageClass", "The storage class must be STANDARD or REDUCED_REDUNDANCY.", {
    StorageClassRequested: storageClass,
  });
}

export function parseStoredHeaders(headers: RequestHeaders): Attributes["headers"] {
  const stored: Attributes["headers"] = {};
  let metadataBytes = 0;
  let totalBytes = 0;
  for (const [name, sent] of headers) {
    const isMetadata = name.startsWith(METADATA_PREFIX);
    if (!isMetadata && !CONTENT_HEADERS.has(name) && name !== REDIRECT_LOCATION) continue;
    const value = name === "content-encoding" ? withoutAwsChunked(sent) : sent;
    if (value === "" && !isMetadata) continue;
    stored[name] = checkSendable(name, decodeHeaderValue(value));
    totalBytes += name.length + value.length;
    if (isMetadata) metadataBytes += name.length - METADATA_PREFIX.length + value.length;
  }
  if (metadataBytes > MAX_USER_METADATA_BYTES) {
    throw new S3Error("MetadataTooLarge", "Your metadata headers exceed the maximum allowed metadata size", {
      Size: metadataBytes,
      MaxSizeAllowed: MAX_USER_METADATA_BYTES,
    });
  }
  if (totalBytes > MAX_STORED_HEADER_BYTES) {
    throw new S3Error("RequestHeaderSectionTooLarge", "The headers to store exceed the maximum allowed size.", {
      MaxSizeAllowed: MAX_STORED_HEADER_BYTES,
    });
  }
  return stored;
}

/** The `response-*` parameters, as headers that replace the stored ones for one reply. */
export function parseOverrides(query: URLSearchParams): Attributes["headers"] | undefined {
  if (query.size === 0) return undefined;
  let overrides: Attributes["headers"] | undefined;
  for (const [parameter, value] of query) {
    const name = parameter.startsWith("response-") ? parameter.slice("response-".length) : "";
    if (CONTENT_HEADERS.has(name)) overrides = { ...overrides, [name]: checkSendable(parameter, value) };
  }
  return overrides;
}

export function addAttributeHeaders(reply: ReplyHeaders, object: Attributes, overrides?: Attributes["headers"]): void {
  const stored = overrides ? { ...object.headers, ...overrides } : object.headers;
  reply["Content-Type"] = DEFAULT_CONTENT_TYPE;
  for (const name in stored) reply[CONTENT_HEADERS.get(name) ?? name] = encodeHeaderValue(stored[name] ?? "");
  if (object.storageClass !== "STANDARD") reply["x-amz-storage-class"] = object.storageClass;
  if (object.tags?.length) reply["x-amz-tagging-count"] = object.tags.length;
}

/** `aws-chunked` describes the upload, not the object. */
export function withoutAwsChunked(encodings: string): string {
  const kept = encodings.split(",").filter((encoding) => encoding.trim().toLowerCase() !== "aws-chunked");
  return kept.join(",").trim();
}

/** What came in a query can hold anything, line breaks included. */
function checkSendable(name: string, text: string): string {
  if (isSendableHeader(name, text)) return text;
  throw invalidArgument(name, text, "A header cannot hold these characters.");
}
