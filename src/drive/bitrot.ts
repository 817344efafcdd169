/**
 * Everything on a drive is stored as (XXH3-64, bytes). The seed names the place where the bytes belong,
 * so bytes that are intact but misplaced fail too. Seeds have 32 bits, which is all that Bun passes on.
 */
export const CHECKSUM_BYTES = 8;

export function seedOf(place: string): number {
  return Bun.hash.crc32(place);
}

export function blockSeed(shardId: string, shardIndex: number, blockNumber: number): number {
  return seedOf(`${shardId}/${shardIndex}/${blockNumber}`);
}

function hash(bytes: Uint8Array, seed: number): bigint {
  return Bun.hash.xxHash3(bytes, BigInt(seed));
}

export function checksumOf(bytes: Uint8Array, seed: number): Buffer {
  const checksum = Buffer.allocUnsafe(CHECKSUM_BYTES);
  checksum.writeBigUInt64LE(hash(bytes, seed));
  return checksum;
}

export function matches(checksum: Uint8Array, bytes: Uint8Array, seed: number): boolean {
  if (checksum.length < CHECKSUM_BYTES) return false;
  return new DataView(checksum.buffer, checksum.byteOffset).getBigUint64(0, true) === hash(bytes, seed);
}

/** A copy of `bytes` with their checksum in front. */
export function seal(bytes: Uint8Array, seed: number): Buffer {
  const sealed = Buffer.allocUnsafe(CHECKSUM_BYTES + bytes.length);
  sealed.writeBigUInt64LE(hash(bytes, seed));
  sealed.set(bytes, CHECKSUM_BYTES);
  return sealed;
}

/** The bytes behind the checksum, unless they are damaged. */
export function unseal(sealed: Uint8Array, seed: number): Uint8Array | undefined {
  const bytes = sealed.subarray(CHECKSUM_BYTES);
  return matches(sealed, bytes, seed) ? bytes : undefined;
}
