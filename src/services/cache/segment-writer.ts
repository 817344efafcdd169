import type { Arena, SharedBytes } from "../../codec/arena.ts";
import type { CacheDrive } from "./cache-drive.ts";
import { BLOCK_BYTES, cacheCalls, SEGMENT_BYTES } from "./protocol.ts";

export interface Destination {
  drive: CacheDrive;
  id: string;
  /** Of the whole object. */
  size: number;
}

/** Cuts a stream into segments and stores them, through one buffer. */
export class SegmentWriter {
  #filled = 0;

  /** Undefined when there is no buffer to spare. The cache is never worth waiting for. */
  static open(destination: Destination, firstSegment: number, arena: Arena): SegmentWriter | undefined {
    if (destination.size <= BLOCK_BYTES) {
      return new SegmentWriter(destination, firstSegment, arena, Buffer.allocUnsafe(destination.size));
    }
    const slot = arena.tryAcquire();
    return slot && new SegmentWriter(destination, firstSegment, arena, arena.view(slot), slot);
  }

  private constructor(
    private readonly destination: Destination,
    /** The one that is being gathered. */
    public segment: number,
    private readonly arena: Arena,
    private readonly buffer: Uint8Array,
    private readonly slot?: SharedBytes,
  ) {}

  /** False once the drive takes no more, or `goesOn`, which is asked after each segment, says no. */
  async push(chunk: Uint8Array, goesOn?: () => boolean): Promise<boolean> {
    const { drive, id, size } = this.destination;
    for (let rest = chunk; rest.length > 0; ) {
      const length = Math.min(SEGMENT_BYTES, size - this.segment * SEGMENT_BYTES);
      if (length <= 0) return false;
      const piece = rest.subarray(0, length - this.#filled);
      this.buffer.set(piece, this.#filled);
      this.#filled += piece.length;
      rest = rest.subarray(piece.length);
      if (this.#filled < length) break;
      const bytes = this.slot?.slice(0, length) ?? this.buffer;
      if (!(await drive.ask(cacheCalls.write, { id, segment: this.segment, bytes }))) return false;
      this.#filled = 0;
      this.segment++;
      if (goesOn && !goesOn()) return false;
    }
    return true;
  }

  [Symbol.dispose](): void {
    if (this.slot) this.arena.release(this.slot);
  }
}
