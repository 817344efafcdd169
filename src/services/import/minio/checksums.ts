/** The flexible checksum that MinIO keeps with a version: flags, the digest, and for an upload its parts' digests. */
import { type ChecksumAlgorithm, checksumBytes } from "../../../codec/checksums.ts";
import type { Checksum } from "../../../set/objects.ts";
import { readVarint } from "./s2.ts";

const ALGORITHM_FLAGS: readonly [number, ChecksumAlgorithm][] = [
  [1 << 1, "SHA256"],
  [1 << 2, "SHA1"],
  [1 << 3, "CRC32"],
  [1 << 4, "CRC32C"],
  [1 << 8, "CRC64NVME"],
];
const FLAG = { multipart: 1 << 6, withParts: 1 << 7, fullObject: 1 << 9 } as const;

export function parseChecksums(bytes: Buffer | undefined): { whole: Checksum; parts: string[] } | undefined {
  if (!bytes?.length) return undefined;
  const [flags, start] = readVarint(bytes, 0);
  const algorithm = ALGORITHM_FLAGS.find(([flag]) => flags & flag)?.[1];
  if (!algorithm) return undefined;
  const length = checksumBytes(algorithm);
  const digestAt = (at: number): string => bytes.toString("base64", at, at + length);
  const value = digestAt(start);
  if (!(flags & FLAG.multipart)) return { whole: { algorithm, type: "FULL_OBJECT", value }, parts: [] };

  const [count, first] = readVarint(bytes, start + length);
  const hasParts = flags & FLAG.withParts && first + count * length <= bytes.length;
  const parts = Array.from({ length: hasParts ? count : 0 }, (_, at) => digestAt(first + at * length));
  if (flags & FLAG.fullObject || algorithm === "CRC64NVME")
    return { whole: { algorithm, type: "FULL_OBJECT", value }, parts };
  return { whole: { algorithm, type: "COMPOSITE", value: `${value}-${count}` }, parts };
}
