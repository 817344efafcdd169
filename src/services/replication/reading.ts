/**
 * A stream from the drives holds one of the node's places for downloads until its last byte has been taken. Targets may
 * be slow and many, so they get only a few of those. Other transfers copy a piece at a time, and hold nothing between.
 */
import type { Content } from "../remote/portable-version.ts";

const MAX_STREAMS = 4;
const PIECE_BYTES = 2 ** 20;

async function* inPieces(content: Content, offset: number, length: number): AsyncGenerator<Uint8Array> {
  const piece = Buffer.allocUnsafe(Math.min(PIECE_BYTES, length));
  for (let at = 0; at < length; at += piece.length) {
    const source = content(offset + at, Math.min(piece.length, length - at));
    let filled = 0;
    for await (const chunk of source instanceof Uint8Array ? [source] : source) {
      piece.set(chunk, filled);
      filled += chunk.length;
    }
    yield piece.subarray(0, filled);
  }
}

export class Reading {
  #streams = 0;

  sparing(content: Content): Content {
    return (offset, length) => {
      const source = content(offset, length);
      if (source instanceof Uint8Array) return source;
      const pieces = inPieces(content, offset, length);
      return length <= PIECE_BYTES ? pieces : this.#read(source, pieces);
    };
  }

  /** Neither of the two has begun. */
  async *#read(stream: AsyncIterable<Uint8Array>, pieces: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    if (this.#streams >= MAX_STREAMS) return yield* pieces;
    this.#streams++;
    try {
      yield* stream;
    } finally {
      this.#streams--;
    }
  }
}
