/** Flexible checksums in headers and XML. */
import { CHECKSUM_ALGORITHMS, type ChecksumAlgorithm, checksumBytes } from "../../codec/checksums.ts";
import type { ReplyHeaders } from "../../http/reply.ts";
import type { RequestHeaders } from "../../iam/signed-request.ts";
import type { Checksum, ChecksumType } from "../../set/objects.ts";
import { choiceArgument } from "../arguments.ts";
import { S3Error } from "../errors.ts";
import { field } from "../xml/output.ts";

export interface ChecksumValue {
  algorithm: ChecksumAlgorithm;
  value: string;
}

export const CHECKSUM_HEADERS: Readonly<Record<ChecksumAlgorithm, string>> = {
  CRC32: "x-amz-checksum-crc32",
  CRC32C: "x-amz-checksum-crc32c",
  CRC64NVME: "x-amz-checksum-crc64nvme",
  SHA1: "x-amz-checksum-sha1",
  SHA256: "x-amz-checksum-sha256",
};

export function parseAlgorithm(headers: RequestHeaders, name: string): ChecksumAlgorithm | undefined {
  const text = headers.get(name)?.toUpperCase();
  if (!text) return undefined;
  const algorithm = CHECKSUM_ALGORITHMS.find((candidate) => candidate === text);
  if (algorithm) return algorithm;
  throw new S3Error("InvalidRequest", `${name} must be one of ${CHECKSUM_ALGORITHMS.join(", ")}.`);
}

export function parseChecksumType(headers: RequestHeaders): ChecksumType | undefined {
  return choiceArgument(headers, "x-amz-checksum-type", ["FULL_OBJECT", "COMPOSITE"]);
}

/** The one `x-amz-checksum-*` value among the headers, if there is one. Its form is not checked. */
export function findChecksum(headers: RequestHeaders): ChecksumValue | undefined {
  let found: ChecksumValue | undefined;
  for (const algorithm of CHECKSUM_ALGORITHMS) {
    const value = headers.get(CHECKSUM_HEADERS[algorithm]);
    if (value === undefined) continue;
    if (found) throw multipleChecksums();
    found = { algorithm, value };
  }
  return found;
}

export function multipleChecksums(): S3Error {
  return new S3Error("InvalidRequest", "Expecting a single x-amz-checksum- header or trailer, but got several.");
}

export function checkChecksumValue(algorithm: ChecksumAlgorithm, value: string): string {
  if (decodeDigest(value, checksumBytes(algorithm))) return value;
  throw new S3Error("InvalidRequest", `Value for ${CHECKSUM_HEADERS[algorithm]} header is invalid.`);
}

/** Undefined unless the text is exactly the base64 of so many bytes. */
export function decodeDigest(base64: string, bytes: number): Buffer | undefined {
  const digest = Buffer.from(base64, "base64");
  return digest.length === bytes && digest.toString("base64") === base64 ? digest : undefined;
}

export function addChecksumHeaders(headers: ReplyHeaders, checksum: Checksum | undefined): ReplyHeaders {
  if (checksum) {
    headers[CHECKSUM_HEADERS[checksum.algorithm]] = checksum.value;
    headers["x-amz-checksum-type"] = checksum.type;
  }
  return headers;
}

/** Such as `<ChecksumCRC32>`. Nothing unless both are known. */
export function checksumField(algorithm: ChecksumAlgorithm | undefined, value: string | undefined): string {
  return algorithm ? field(`Checksum${algorithm}`, value) : "";
}

export function checksumFields(checksum: Checksum | undefined): string {
  return checksumField(checksum?.algorithm, checksum?.value) + field("ChecksumType", checksum?.type);
}

/** How listings describe a checksum without giving it. */
export function checksumKindFields(checksum: Omit<Checksum, "value"> | undefined): string {
  return checksum ? field("ChecksumAlgorithm", checksum.algorithm) + field("ChecksumType", checksum.type) : "";
}
