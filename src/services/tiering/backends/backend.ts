/** What tiering needs of a remote store. Every method may fail with anything. */
import { fullGC } from "bun:jsc";
import { Readable } from "node:stream";

const MIB = 2 ** 20;
/** Parts start at multiples of this. */
export const PART_ALIGNMENT = 16 * MIB;
const MAX_PARTS = 10_000;
const COLLECT_EVERY_BYTES = 32 * MIB;

export interface Source {
  size: number;
  /** A chunk is valid until the next is asked for. A part may be read again. */
  read(offset: number, length: number): AsyncIterable<Uint8Array>;
}

export interface Range {
  offset: number;
  length: number;
}

export interface RemoteObject {
  name: string;
  /** The store's own id for it, where its bucket keeps versions. */
  version?: string;
}

export interface Backend {
  /** Resolves to the object's version. */
  upload(name: string, source: Source, signal: AbortSignal): Promise<string | undefined>;
  read(object: RemoteObject, range: Range, signal: AbortSignal): AsyncIterable<Uint8Array>;
  /** Removes every version of the name. It resolves only if the store has said that none is left. */
  remove(object: RemoteObject, signal: AbortSignal): Promise<void>;
  /** Removes what an upload that was cut off may have left. Follow it with `remove`. */
  abandon(name: string, signal: AbortSignal): Promise<void>;
  hasAny(prefix: string, signal: AbortSignal): Promise<boolean>;
  close(): void;
}

export function partsOf(size: number): Range[] {
  const partBytes = Math.max(2, Math.ceil(size / MAX_PARTS / PART_ALIGNMENT)) * PART_ALIGNMENT;
  return Array.from({ length: Math.ceil(size / partBytes) }, (_, at) => ({
    offset: at * partBytes,
    length: Math.min(partBytes, size - at * partBytes),
  }));
}

/** The libraries leave copies of each chunk behind, which would pile up by the hundred megabytes. */
export async function* collecting(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let uncollectedBytes = 0;
  for await (const chunk of chunks) {
    yield chunk;
    uncollectedBytes += chunk.length;
    if (uncollectedBytes < COLLECT_EVERY_BYTES) continue;
    uncollectedBytes = 0;
    // Those in flight outlive a young collection.
    fullGC();
  }
}

/** For the libraries, which keep chunks after they have asked for the next. */
export function streamOf(source: Source, { offset, length }: Range): Readable {
  async function* copies(): AsyncGenerator<Buffer> {
    for await (const chunk of collecting(source.read(offset, length))) yield Buffer.from(chunk);
  }
  return Readable.from(copies(), { objectMode: false });
}
