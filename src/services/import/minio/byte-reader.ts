import { Unmovable } from "../source.ts";

/** Cuts a stream, whose chunks are valid only until the next, into pieces of the lengths asked for. */
export class ByteReader implements AsyncDisposable {
  readonly #chunks: AsyncIterator<Buffer>;
  #chunk: Buffer = Buffer.alloc(0);
  #joined: Buffer = Buffer.alloc(0);

  constructor(chunks: AsyncIterable<Buffer>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  async hasMore(): Promise<boolean> {
    while (this.#chunk.length === 0) {
      const { done, value } = await this.#chunks.next();
      if (done) return false;
      this.#chunk = value;
    }
    return true;
  }

  /** The piece is valid until the reader is used again. */
  async take(length: number): Promise<Buffer> {
    if (length <= this.#chunk.length) return this.#cut(length);
    if (this.#joined.length < length) this.#joined = Buffer.allocUnsafe(length);
    for (let filled = 0; filled < length; ) {
      if (!(await this.hasMore())) throw new Unmovable("Its stored content ends too early.");
      filled += this.#cut(length - filled).copy(this.#joined, filled);
    }
    return this.#joined.subarray(0, length);
  }

  #cut(length: number): Buffer {
    const piece = this.#chunk.subarray(0, length);
    this.#chunk = this.#chunk.subarray(piece.length);
    return piece;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#chunks.return?.();
  }
}
