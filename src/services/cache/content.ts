/**
 * Reads an entry's bytes: from its drive, after a fill if they are missing, and straight from the upstream if the drive
 * will not have them. They are all of the entry's ETag, or the read fails. A reader holds one buffer, or a
 * few while they are plentiful.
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
const MAX_SLOTS = 3;

export class ContentReader {
  readonly #end: number;
  readonly #span: Span;
  #offset: number;
  /** Their halves take turns, so that the next pieces are read while the last is sent. */
  readonly #slots: SharedBytes[] = [];
  /** The pieces from `#offset` up to `#askedUpTo`. */
  readonly #ahead: Piece[] = [];
  #askedUpTo = 0;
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
    held.defer(() => {
      for (const slot of this.#slots) arena.release(slot);
    });
    try {
      const fill = isComplete ? undefined : await this.#fillFrom(this.#span.first);
      this.#isHit = fill === undefined;
      if (typeof fill === "object") await fill.answered;
      while (this.#offset < this.#end) {
        const piece = (await this.#ahead.shift()) ?? (await this.#readFilling());
        if (!piece) break;
        this.#offset += piece.length;
        this.#readAhead();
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

  /** In bursts, whose reads share one wake-up of the drive's thread. One half stays with the piece that is being sent. */
  #readAhead(): void {
    const room = 2 * this.#slots.length - 1;
    if (this.#ahead.length > room / 2) return;
    while (this.#ahead.length < room && this.#askedUpTo < this.#end) this.#ahead.push(this.#read(this.#askedUpTo));
  }

  /** Call only with no piece under way, since it changes whose turn it is. */
  #takeSlots(): void {
    const { arena } = this.sources;
    const leftBytes = this.#end - this.#offset;
    const wanted = leftBytes > BLOCK_BYTES ? Math.min(MAX_SLOTS, Math.ceil(leftBytes / (2 * SEGMENT_BYTES))) : 0;
    while (this.#slots.length < wanted && (this.#slots.length === 0 || arena.slotsInUse * 8 < arena.slotCount)) {
      const slot = arena.tryAcquireSpare();
      if (!slot) return;
      this.#slots.push(slot);
    }
  }

  async #readFilling(): Piece {
    await Promise.all(this.#ahead.splice(0));
    this.#takeSlots();
    const segment = segmentOf(this.#offset);
    await this.sources.fills.nearing(this.copy.id, segment)?.passes(segment);
    for (let tries = 0; ; tries++) {
      const piece = await this.#read(this.#offset);
      if (piece || tries === MAX_FILLS) return piece;
      this.#isHit = false;
      const fill = await this.#fillFrom(segment);
      if (fill === "impossible") return undefined;
      if (fill && fill.span.first <= segment && !(await fill.passes(segment))) return this.#read(this.#offset);
    }
  }

  /** Without a buffer to spare, it goes on a block at a time. */
  #read(offset: number): Piece {
    const { id, drive } = this.copy;
    const step = this.#slots.length > 0 ? SEGMENT_BYTES : BLOCK_BYTES;
    const length = Math.min(this.#end - offset, step - (offset % step));
    this.#askedUpTo = offset + length;
    this.#turn = (this.#turn + 1) % Math.max(1, 2 * this.#slots.length);
    const into = this.#slots[this.#turn >> 1]?.slice((this.#turn & 1) * SEGMENT_BYTES, SEGMENT_BYTES);
    return drive.ask(cacheCalls.read, { id, offset, length, into });
  }
}
