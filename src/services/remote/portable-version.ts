/** A version on its way to another store, and the parts of S3's requests that describe it. */
import type { ChecksumAlgorithm } from "../../codec/checksums.ts";
import { encodeHeaderValue } from "../../common/header-text.ts";
import { uriEncode } from "../../iam/uri-encode.ts";
import type { Attributes, Encryption, Origin, PartSummary, Tags } from "../../set/objects.ts";
import type { RemoteHeaders } from "./errors.ts";

export interface PortableVersion extends Origin, Omit<Attributes, "encryption" | "replication"> {
  key: string;
  isDeleteMarker?: boolean;
  /** Of the content as clients see it, like the sizes of the parts. */
  size: number;
  /** In order, for an object that is to be multipart. Give checksums for all of them or none. */
  parts?: PartSummary[];
  /**
   * The ETag is the MD5 of the content, or of its parts' MD5s. The target, which computes those anyway, then checks it
   * in place of a CRC, and refuses with `BadDigest`. So does one that encrypts parts with SSE-KMS, which hides their MD5s.
   */
  isEtagDigest?: boolean;
  /** The target encrypts under its own keys. Only SSE-C needs `sealedKey`, and its content is the ciphertext. */
  encryption?: Omit<Encryption, "sealedKey"> & { sealedKey?: string };
}

/** A range of the content, with the parts end to end. It may be asked for again. A chunk is used before the next is taken. */
export type Content = (offset: number, length: number) => Uint8Array | AsyncIterable<Uint8Array>;

/** MinIO unpacks the tar of a plain PUT that has this metadata, and Bunker refuses it. */
export const SNOWBALL_HEADER = "x-amz-meta-snowball-auto-extract";

export function asksToUnpack(value: string | undefined): boolean {
  return value?.includes("true") ?? false;
}

export function checksumHeader(algorithm: ChecksumAlgorithm): string {
  return `x-amz-checksum-${algorithm.toLowerCase()}`;
}

export function bypassHeader(bypassesGovernance: boolean | undefined): RemoteHeaders {
  return bypassesGovernance ? { "x-amz-bypass-governance-retention": "true" } : {};
}

export function taggingHeader(tags: Tags | undefined): RemoteHeaders {
  return tags?.length ? { "x-amz-tagging": tags.map((tag) => tag.map(uriEncode).join("=")).join("&") } : {};
}

/** All but the lock and the checksum. */
export function describingHeaders(version: PortableVersion): RemoteHeaders {
  const { storageClass, encryption } = version;
  const headers = taggingHeader(version.tags);
  for (const [name, value] of Object.entries(version.headers)) headers[name] = encodeHeaderValue(value);
  if (storageClass !== "STANDARD") headers["x-amz-storage-class"] = storageClass;
  if (!encryption || encryption.kind === "SSE-C") return headers;
  const sse = "x-amz-server-side-encryption";
  headers[sse] = encryption.kind === "SSE-KMS" ? "aws:kms" : "AES256";
  if (encryption.kind === "SSE-KMS" && encryption.keyName)
    headers[`${sse}-aws-kms-key-id`] = encodeHeaderValue(encryption.keyName);
  if (encryption.kind === "SSE-KMS" && encryption.context) headers[`${sse}-context`] = encryption.context;
  return headers;
}

export async function wholeOf(content: Uint8Array | AsyncIterable<Uint8Array>): Promise<Uint8Array> {
  if (content instanceof Uint8Array) return content;
  const sink = new Bun.ArrayBufferSink();
  for await (const chunk of content) sink.write(chunk);
  return new Uint8Array(sink.end() as ArrayBuffer);
}
