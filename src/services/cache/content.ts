/**
 * Reads an entry's bytes: from its drive, after a fill if they are missing, and straight from the upstream if the drive
 * will not have them. They are all of the entry's ETag, or the read fails. A reader holds one buffer at most.
 */
import { type Arena, SharedBytes } from "../../codec/arena.ts";
import type { RemoteStore } from "../remote/remote-store.ts";
import type { Copy, Fill, Fills } from "./fills.ts";
import { fetchRange, Superseded } from "./origin.ts";
import { BLOCK_BYTES, cacheCalls, SEGMENT_BYTES, type Span, segmentOf, spanOf } from "./protocol.ts";

export interface Content {
  /** Whether all of it was on the drive. Damage past the first chunk is not known yet. */
  isHit: boolean;
  /** It must be iterated. A chunk is valid until the next is asked for. */
  body: Uint8Array | AsyncIterable<Uint8Array>;
}

export interface ContentSources {
  remote: RemoteStore;
  fills: Fills;
  arena: Arena;
  /** Told of the bytes of hits. */
  onSent(bytes: number): void;
}

type Piece = Promise<Uint8Array | SharedBytes | undefined>;

/** Fills that may fail to bring a segment before the reader goes to the upstream itself. */
const MAX_FILLS = 2;

export class ContentReader {
  readonly #end: number;
  readonly #span: Span;
  #offset: number;
  /** Its halves take turns, so that the next piece is read while the last is sent. */
  #slot: SharedBytes | undefined;
  #turn = 0;
  #isHit = true;

  constructor(
    private readonly copy: Copy,
    offset: number,
    length: number,
    private readonly sources: ContentSources,
  ) {
    this.#offset = offset;
    this.#end = offset + length;
    this.#span = spanOf(offset, length);
  }

  /** Resolves once the first chunk is at hand and, if bytes are missing, the upstream has agreed to send the first of them. */
  async open(): Promise<Content> {
    const chunks = this.#chunks();
    const first = await chunks.next();
    async function* body(): AsyncGenerator<Uint8Array> {
      try {
        if (!first.done) yield first.value;
        yield* chunks;
      } finally {
        await chunks.return(undefined);
      }
    }
    return { isHit: this.#isHit, body: body() };
  }

  /** The fill that brings the first missing segment from here on. Undefined if none is missing. */
  async #fillFrom(first: number): Promise<Fill | "impossible" | undefined> {
    const { id, drive } = this.copy;
    const { fills } = this.sources;
    const running = fills.nearing(id, first);
    if (running) return running;
    const gap = await drive.ask(cacheCalls.gap, { id, span: { first, end: this.#span.end } });
    if (!gap) return drive.isOnline ? undefined : "impossible";
    return fills.nearing(id, gap.first) ?? fills.start(this.copy, gap) ?? "impossible";
  }

  async *#chunks(): AsyncGenerator<Uint8Array> {
    const { arena, remote, fills, onSent } = this.sources;
    const { id, drive, name, description, isComplete } = this.copy;
    using held = new DisposableStack();
    held.use(fills.attend(id));
    held.defer(() => this.#slot && arena.release(this.#slot));
    try {
      const fill = isComplete ? undefined : await this.#fillFrom(this.#span.first);
      this.#isHit = fill === undefined;
      if (typeof fill === "object") await fill.answered;
      let ahead: Piece | undefined;
      while (this.#offset < this.#end) {
        const piece = (await ahead) ?? (await this.#readFilling());
        if (!piece) break;
        this.#offset += piece.length;
        ahead = this.#slot && this.#offset < this.#end ? this.#read() : undefined;
        if (this.#isHit) onSent(piece.length);
        yield piece instanceof SharedBytes ? arena.view(piece) : piece;
      }
      held.dispose();
      if (this.#offset < this.#end) yield* (await fetchRange(remote, name, description, this.#offset, this.#end)).body;
    } catch (error) {
      if (error instanceof Superseded) await drive.ask(cacheCalls.forget, { id });
      throw error;
    }
  }

  async #readFilling(): Piece {
    const segment = segmentOf(this.#offset);
    await this.sources.fills.nearing(this.copy.id, segment)?.passes(segment);
    for (let tries = 0; ; tries++) {
      const piece = await this.#read();
      if (piece || tries === MAX_FILLS) return piece;
      this.#isHit = false;
      const fill = await this.#fillFrom(segment);
      if (fill === "impossible") return undefined;
      if (fill && fill.span.first <= segment && !(await fill.passes(segment))) return this.#read();
    }
  }

  /** Without a buffer to spare, it goes on a block at a time. */
  #read(): Piece {
    const { id, drive } = this.copy;
    const offset = this.#offset;
    if (this.#end - offset > BLOCK_BYTES) this.#slot ??= this.sources.arena.tryAcquireSpare();
    const step = this.#slot ? SEGMENT_BYTES : BLOCK_BYTES;
    const length = Math.min(this.#end - offset, step - (offset % step));
    this.#turn ^= 1;
    const into = this.#slot?.slice(this.#turn * SEGMENT_BYTES, SEGMENT_BYTES);
    return drive.ask(cacheCalls.read, { id, offset, length, into });
  }
}
