/** Decompresses S2, which is Snappy's framing with larger blocks and copies that repeat the last distance. */
import type { Codec } from "../../../codec/codec.ts";
import { Unmovable } from "../source.ts";
import { ByteReader } from "./byte-reader.ts";

const CHUNK = { compressed: 0, stored: 1, firstSkippable: 0x80 } as const;
const TAG = { literal: 0, near: 1, far: 2 } as const;
const CHECKSUM_BYTES = 4;
const MAX_BLOCK_BYTES = 4 * 2 ** 20;
const LONGEST_SHORT_LITERAL = 60;
/** What a repeat adds to a length of one, two or three bytes. */
const REPEAT_BASES = [8, 260, 65_540];
/** Below this, a loop is quicker than a call. */
const SHORT_RUN = 32;

function corrupt(): Unmovable {
  return new Unmovable("Its compressed content is malformed.");
}

/** An unsigned LEB128 number, and the position after it. */
export function readVarint(bytes: Buffer, start: number): [value: number, end: number] {
  let value = 0;
  for (let at = start; at < bytes.length; at++) {
    const byte = bytes[at] as number;
    value += (byte & 0x7f) * 2 ** (7 * (at - start));
    if (byte < 0x80) return [value, at + 1];
  }
  throw new Unmovable("A number in its stored form is cut short.");
}

/** Fills all of `output`. */
function expand(input: Buffer, start: number, output: Buffer): void {
  let at = start;
  let filled = 0;
  let distance = 0;
  const operand = (bytes: number): number => {
    if (at + bytes > input.length) throw corrupt();
    at += bytes;
    return input.readUIntLE(at - bytes, bytes);
  };
  while (at < input.length) {
    const tag = input[at++] as number;
    let length = (tag >> 2) + 1;
    if ((tag & 3) === TAG.literal) {
      if (length > LONGEST_SHORT_LITERAL) length = operand(length - LONGEST_SHORT_LITERAL) + 1;
      if (at + length > input.length || filled + length > output.length) throw corrupt();
      if (length > SHORT_RUN) input.copy(output, filled, at, at + length);
      else for (let byte = 0; byte < length; byte++) output[filled + byte] = input[at + byte] as number;
      at += length;
      filled += length;
      continue;
    }
    if ((tag & 3) === TAG.near) {
      const stated = ((tag >> 5) << 8) | operand(1);
      const code = (tag >> 2) & 7;
      length = stated === 0 && code > 4 ? operand(code - 4) + (REPEAT_BASES[code - 5] as number) : code + 4;
      distance = stated || distance;
    } else distance = operand((tag & 3) === TAG.far ? 2 : 4);
    if (distance === 0 || distance > filled || filled + length > output.length) throw corrupt();
    const from = filled - distance;
    if (length > SHORT_RUN && length <= distance) output.copyWithin(filled, from, from + length);
    else for (let byte = 0; byte < length; byte++) output[filled + byte] = output[from + byte] as number;
    filled += length;
  }
  if (filled !== output.length) throw corrupt();
}

function masked(crc: number): number {
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0;
}

/** Identifiers, indexes and the padding of encrypted objects are skipped. A block is valid until the next. */
export async function* decompress(stream: AsyncIterable<Buffer>, codec: Codec): AsyncGenerator<Buffer> {
  await using reader = new ByteReader(stream);
  let room = Buffer.alloc(0);
  while (await reader.hasMore()) {
    const head = (await reader.take(4)).readUInt32LE();
    const type = head & 0xff;
    const body = await reader.take(head >>> 8);
    if (type >= CHUNK.firstSkippable) continue;
    if (type > CHUNK.stored || body.length < CHECKSUM_BYTES) throw corrupt();
    let block = body.subarray(CHECKSUM_BYTES);
    if (type === CHUNK.compressed) {
      const [size, start] = readVarint(body, CHECKSUM_BYTES);
      if (!(size <= MAX_BLOCK_BYTES)) throw corrupt();
      if (room.length < size) room = Buffer.allocUnsafe(size);
      block = room.subarray(0, size);
      expand(body, start, block);
    }
    if (masked(Number(codec.extendCrc("crc32c", 0n, block))) !== body.readUInt32LE()) throw corrupt();
    yield block;
  }
}
