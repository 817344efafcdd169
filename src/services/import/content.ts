/** The bytes of a version on their way to the target. A stream that is wrong throws before the target has all of it. */
import { MAX_PARTS } from "../../common/part-limits.ts";
import type { PartSummary } from "../../set/objects.ts";
import type { Content } from "../remote/portable-version.ts";
import { Unmovable } from "./source.ts";

type Chunks = AsyncIterable<Uint8Array>;

const MAX_PUT_BYTES = 5 * 2 ** 30;
const PIECE_BYTES = 2 ** 30;

/** Cuts one stream into ranges that are asked for in order, and starts it anew for a range at 0. */
export class Ranges implements AsyncDisposable {
  #chunks: AsyncIterator<Uint8Array> | undefined;
  #rest: Uint8Array = new Uint8Array();
  #position = 0;

  constructor(
    private readonly size: number,
    private readonly read: () => Chunks,
  ) {}

  readonly content: Content = (offset, length) => this.range(offset, length);

  async *range(offset: number, length: number): AsyncGenerator<Uint8Array> {
    if (offset === 0) {
      await this[Symbol.asyncDispose]();
      [this.#chunks, this.#rest, this.#position] = [this.read()[Symbol.asyncIterator](), new Uint8Array(), 0];
    }
    if (offset !== this.#position) throw new RangeError(`Byte ${offset} was asked for at byte ${this.#position}.`);
    while (this.#position < offset + length) {
      if (!(await this.#hasMore()))
        throw new Unmovable(`It has ${this.#position} bytes, and should have ${this.size}.`);
      const piece = this.#rest.subarray(0, offset + length - this.#position);
      this.#rest = this.#rest.subarray(piece.length);
      this.#position += piece.length;
      yield piece;
    }
    // Reading to the end also lets the stream make its last checks.
    if (this.#position === this.size && (await this.#hasMore())) {
      throw new Unmovable(`It has more than the ${this.size} bytes that it should have.`);
    }
  }

  async #hasMore(): Promise<boolean> {
    while (this.#rest.length === 0) {
      const next = await this.#chunks?.next();
      if (!next || next.done) return false;
      this.#rest = next.value;
    }
    return true;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#chunks?.return?.();
  }
}

/** Whether the ETag has the form of an MD5 of these parts, or of the whole. */
export function isDigest(etag: string, parts: PartSummary[] | undefined): boolean {
  const [digest, count] = /^([0-9a-f]{32})(?:-(\d+))?$/.exec(etag)?.slice(1) ?? [];
  return digest !== undefined && (count === undefined ? !parts : Number(count) === parts?.length);
}

export async function* matchingEtag(chunks: Chunks, etag: string, parts: PartSummary[] | undefined): Chunks {
  const whole = new Bun.CryptoHasher("md5");
  const part = parts ? new Bun.CryptoHasher("md5") : whole;
  const sizes = parts?.map(({ size }) => size).reverse() ?? [];
  let left = sizes.pop() ?? Number.POSITIVE_INFINITY;
  const closeFullParts = (): void => {
    for (; left === 0; left = sizes.pop() ?? Number.POSITIVE_INFINITY) whole.update(part.digest());
  };
  closeFullParts();
  for await (const chunk of chunks) {
    for (let rest = chunk; rest.length > 0; closeFullParts()) {
      const piece = rest.subarray(0, left);
      part.update(piece);
      left -= piece.length;
      rest = rest.subarray(piece.length);
    }
    yield chunk;
  }
  if (etag.startsWith(whole.digest("hex"))) return;
  throw new Unmovable("Its bytes do not match its ETag. If the source's ETags are not MD5s, give --ignore-etags.");
}

/** The source's own parts, unless it has none or they are too large for one request. */
export function partsToSend(size: number, parts: PartSummary[] | undefined): PartSummary[] | undefined {
  if ((parts ?? [{ size }]).every((part) => part.size <= MAX_PUT_BYTES)) return parts;
  const step = Math.max(PIECE_BYTES, Math.ceil(size / MAX_PARTS));
  const piece = (_: unknown, at: number): PartSummary => ({ number: at + 1, size: Math.min(step, size - at * step) });
  return Array.from({ length: Math.ceil(size / step) }, piece);
}

export async function sha256Of(chunks: Chunks): Promise<string> {
  const hasher = new Bun.CryptoHasher("sha256");
  for await (const chunk of chunks) hasher.update(chunk);
  return hasher.digest("hex");
}
