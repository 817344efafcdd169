/**
 * A remote object is the stored bytes and nothing else. The checksums of its blocks stay on the drives, and no byte of it
 * is passed on before its block has matched.
 */
import { BunkerError } from "../../common/errors.ts";
import type { Manifest } from "../../drive/manifest.ts";
import { PART_ALIGNMENT, type Range, type Source } from "./backends/backend.ts";

const MIN_BLOCK_BYTES = 256 * 1024;
/** Blocks grow to keep to this many, since their checksums are read with the object's row. */
const USUAL_MAX_BLOCKS = 16_384;
const CHECKSUM_BYTES = 4;

export type Blocks = Pick<Manifest, "size" | "blockBytes" | "checksums">;

export class AlteredCopy extends BunkerError<"ServiceUnavailable"> {
  constructor() {
    super("ServiceUnavailable", "The tier's copy of this object is not what was stored there.");
  }
}

/** The source, which fills in the checksums as it is read. Every read must start and end where blocks do. */
export function checksummed(source: Source): { source: Source; blocks: Blocks } {
  const { size } = source;
  const wantedBytes = 2 ** Math.ceil(Math.log2(size / USUAL_MAX_BLOCKS));
  const blockBytes = Math.min(PART_ALIGNMENT, Math.max(MIN_BLOCK_BYTES, wantedBytes));
  const checksums = Buffer.alloc(Math.ceil(size / blockBytes) * CHECKSUM_BYTES);
  async function* read(offset: number, length: number): AsyncGenerator<Uint8Array> {
    let at = offset;
    let checksum = 0;
    for await (const chunk of source.read(offset, length)) {
      for (let rest = chunk; rest.length > 0; ) {
        const piece = rest.subarray(0, blockBytes - (at % blockBytes));
        checksum = Bun.hash.crc32(piece, at % blockBytes === 0 ? 0 : checksum);
        checksums.writeUInt32LE(checksum, Math.floor(at / blockBytes) * CHECKSUM_BYTES);
        at += piece.length;
        rest = rest.subarray(piece.length);
      }
      yield chunk;
    }
  }
  return { source: { size, read }, blocks: { size, blockBytes, checksums } };
}

/** The bytes of a range, from the whole blocks that `fetch` gives. A chunk is valid until the next is asked for. */
export async function* verified(
  { size, blockBytes, checksums }: Blocks,
  { offset, length }: Range,
  fetch: (range: Range) => AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  const expected = new DataView(checksums.buffer, checksums.byteOffset, checksums.byteLength);
  let start = offset - (offset % blockBytes);
  const end = Math.min(size, Math.ceil((offset + length) / blockBytes) * blockBytes);
  const buffer = Buffer.allocUnsafe(Math.min(blockBytes, end - start));
  let filled = 0;
  for await (const chunk of fetch({ offset: start, length: end - start })) {
    for (let rest = chunk; rest.length > 0; ) {
      if (start === end) throw new AlteredCopy();
      const block = buffer.subarray(0, end - start);
      const piece = rest.subarray(0, block.length - filled);
      block.set(piece, filled);
      filled += piece.length;
      rest = rest.subarray(piece.length);
      if (filled < block.length) continue;
      const checksum = expected.getUint32((start / blockBytes) * CHECKSUM_BYTES, true);
      if (Bun.hash.crc32(block) !== checksum) throw new AlteredCopy();
      yield block.subarray(Math.max(0, offset - start), offset + length - start);
      start += block.length;
      filled = 0;
    }
  }
  if (start < end) throw new AlteredCopy();
}
