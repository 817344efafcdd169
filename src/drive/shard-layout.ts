/** Where things are in a shard file: a header of fixed size, then (checksum, shard) for each block. */
import { pack, unpack } from "msgpackr";
import { shardBytes } from "../codec/codec.ts";
import { CHECKSUM_BYTES, seal, seedOf, unseal } from "./bitrot.ts";
import type { Coding, Extent } from "./record.ts";
import type { Slot } from "./slot.ts";

const MAGIC = "BUNKER1\n";
/** Room for the longest key. */
export const HEADER_BYTES = 1280;

/** Reads never need the header. It tells whoever finds a stray file what it is. */
export function shardHeader(slot: Slot, coding: Coding, shardIndex: number): Uint8Array {
  const { id, dataShards, parityShards, blockBytes } = coding;
  const fields = [
    slot.bucket,
    slot.space,
    slot.key,
    slot.version,
    id,
    dataShards,
    parityShards,
    blockBytes,
    shardIndex,
  ];
  const sealed = seal(pack(fields), seedOf(id));
  const header = Buffer.alloc(HEADER_BYTES);
  header.write(MAGIC);
  header.set(sealed, header.writeUInt16LE(sealed.length, MAGIC.length));
  return header;
}

/** Undefined if the header is damaged. */
export function keyInHeader(header: Buffer, id: string): Pick<Slot, "bucket" | "key"> | undefined {
  const start = MAGIC.length + 2;
  const packed = unseal(header.subarray(start, start + header.readUInt16LE(MAGIC.length)), seedOf(id));
  if (!packed) return undefined;
  const [bucket, , key] = unpack(packed);
  return { bucket, key };
}

export function blockCount({ size, blockBytes }: Extent): number {
  return Math.ceil(size / blockBytes);
}

/** How many of the object's bytes a block holds. Only the last may be short. */
export function bytesInBlock({ size, blockBytes }: Extent, blockNumber: number): number {
  return Math.min(blockBytes, size - blockNumber * blockBytes);
}

export function shardBytesInBlock(extent: Extent, blockNumber: number): number {
  return shardBytes(bytesInBlock(extent, blockNumber), extent.dataShards);
}

export function blockPosition({ blockBytes, dataShards }: Coding, blockNumber: number): number {
  return HEADER_BYTES + blockNumber * (CHECKSUM_BYTES + shardBytes(blockBytes, dataShards));
}

export function shardFileBytes(extent: Extent): number {
  const last = blockCount(extent) - 1;
  return last < 0 ? HEADER_BYTES : blockPosition(extent, last) + CHECKSUM_BYTES + shardBytesInBlock(extent, last);
}
