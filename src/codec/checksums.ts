import type { Codec } from "./codec.ts";
import { concatenateCrcs } from "./crc-concatenation.ts";

export const CHECKSUM_ALGORITHMS = ["CRC32", "CRC32C", "CRC64NVME", "SHA1", "SHA256"] as const;
export type ChecksumAlgorithm = (typeof CHECKSUM_ALGORITHMS)[number];

export interface Hasher {
  /** The bytes may lie anywhere. Those in the arena are not copied. */
  update(bytes: Uint8Array): void;
  /** The checksum of all bytes so far. Big-endian, as S3 encodes it in base64. */
  digest(): Buffer;
}

const DIGEST_BYTES: Readonly<Record<ChecksumAlgorithm, number>> = {
  CRC32: 4,
  CRC32C: 4,
  CRC64NVME: 8,
  SHA1: 20,
  SHA256: 32,
};

/** Bit-reflected, as all three CRCs are. */
const POLYNOMIALS: Readonly<Partial<Record<ChecksumAlgorithm, bigint>>> = {
  CRC32: 0xedb88320n,
  CRC32C: 0x82f63b78n,
  CRC64NVME: 0x9a6c9329ac4bc9b5n,
};

export function checksumBytes(algorithm: ChecksumAlgorithm): number {
  return DIGEST_BYTES[algorithm];
}

export function createHasher(algorithm: ChecksumAlgorithm, codec: Codec): Hasher {
  switch (algorithm) {
    case "CRC32":
      return crcHasher(algorithm, (crc, bytes) => BigInt(Bun.hash.crc32(bytes, Number(crc))));
    case "CRC32C":
      return crcHasher(algorithm, (crc, bytes) => codec.extendCrc("crc32c", crc, bytes));
    case "CRC64NVME":
      return crcHasher(algorithm, (crc, bytes) => codec.extendCrc("crc64nvme", crc, bytes));
    case "SHA1":
      return shaHasher(new Bun.CryptoHasher("sha1"));
    case "SHA256":
      return shaHasher(new Bun.CryptoHasher("sha256"));
  }
}

/** The CRC of the parts laid end to end, from each part's own CRC and its size in bytes. */
export function combineCrcs(
  algorithm: ChecksumAlgorithm,
  parts: readonly { digest: Uint8Array; size: number }[],
): Buffer {
  const polynomial = POLYNOMIALS[algorithm];
  if (polynomial === undefined) throw new RangeError(`${algorithm} checksums cannot be combined`);
  const digestBytes = checksumBytes(algorithm);
  const crcs = parts.map(({ digest, size }) => {
    if (digest.length !== digestBytes) {
      throw new RangeError(`A ${algorithm} checksum has ${digestBytes} bytes, not ${digest.length}`);
    }
    if (!Number.isSafeInteger(size) || size < 0) throw new RangeError(`${size} is not the size of a part`);
    return { crc: BigInt(`0x${digest.toHex()}`), size };
  });
  return crcDigest(algorithm, concatenateCrcs(polynomial, digestBytes * 8, crcs));
}

function crcHasher(algorithm: ChecksumAlgorithm, extend: (crc: bigint, bytes: Uint8Array) => bigint): Hasher {
  let crc = 0n;
  return {
    update(bytes: Uint8Array): void {
      crc = extend(crc, bytes);
    },
    digest: (): Buffer => crcDigest(algorithm, crc),
  };
}

function shaHasher(hasher: Bun.CryptoHasher): Hasher {
  return {
    update(bytes: Uint8Array): void {
      hasher.update(bytes);
    },
    // Digesting resets a CryptoHasher; the copy keeps these hashers alike to the CRCs.
    digest: (): Buffer => hasher.copy().digest(),
  };
}

function crcDigest(algorithm: ChecksumAlgorithm, crc: bigint): Buffer {
  const digest = Buffer.alloc(8);
  digest.writeBigUInt64BE(crc);
  return digest.subarray(8 - checksumBytes(algorithm));
}
