/**
 * Fetches from the upstream onto a drive. A fill goes at the pace of those two, and its readers follow it on the drive,
 * so none of them holds up another. It stops when the entry has no reader left.
 */
import type { Arena } from "../../codec/arena.ts";
import { ignore } from "../../common/errors.ts";
import type { RemoteReply, RemoteStore } from "../remote/remote-store.ts";
import type { CacheDrive } from "./cache-drive.ts";
import { fetchRange } from "./origin.ts";
import { type Entry, type ObjectName, SEGMENT_BYTES, type Span } from "./protocol.ts";
import { SegmentWriter } from "./segment-writer.ts";

/** An entry, with where it is and what it is a copy of. */
export interface Copy extends Entry {
  name: ObjectName;
  drive: CacheDrive;
}

/** A reader that is further ahead of a fill than this starts one of its own. */
const MAX_LEAD_SEGMENTS = 4;

export class Fill {
  /** The first segment that is not stored yet. */
  next: number;
  #isOver = false;
  #moved = Promise.withResolvers<void>();

  constructor(
    readonly span: Span,
    /** Rejects as `fetchRange` does. */
    readonly answered: Promise<RemoteReply>,
  ) {
    this.next = span.first;
  }

  /** False if the fill ended before it had stored the segment. */
  async passes(segment: number): Promise<boolean> {
    while (this.next <= segment && !this.#isOver) await this.#moved.promise;
    return this.next > segment;
  }

  moveTo(segment: number): void {
    this.next = segment;
    this.#moved.resolve();
    this.#moved = Promise.withResolvers();
  }

  end(): void {
    this.#isOver = true;
    this.#moved.resolve();
  }
}

export class Fills {
  /** Both by the entry's id. */
  readonly #running = new Map<string, Set<Fill>>();
  readonly #readers = new Map<string, number>();
  fetchedBytes = 0;

  constructor(
    private readonly remote: RemoteStore,
    private readonly arena: Arena,
  ) {}

  /** Keeps the entry's fills going until it is disposed of. */
  attend(id: string): Disposable {
    this.#readers.set(id, (this.#readers.get(id) ?? 0) + 1);
    return {
      [Symbol.dispose]: (): void => {
        const left = (this.#readers.get(id) ?? 0) - 1;
        if (left > 0) this.#readers.set(id, left);
        else this.#readers.delete(id);
      },
    };
  }

  /** A fill that will soon store the segment. */
  nearing(id: string, segment: number): Fill | undefined {
    for (const fill of this.#running.get(id) ?? []) {
      if (fill.next <= segment && segment < Math.min(fill.span.end, fill.next + MAX_LEAD_SEGMENTS + 1)) return fill;
    }
    return undefined;
  }

  /** `opened` is a reply that already carries the span. Undefined when there is no buffer for it. */
  start(copy: Copy, span: Span, opened?: RemoteReply): Fill | undefined {
    const { id, drive, name, description } = copy;
    const { size } = description;
    const writer = drive.isOnline ? SegmentWriter.open({ drive, id, size }, span.first, this.arena) : undefined;
    if (!writer) return undefined;
    const [start, end] = [span.first * SEGMENT_BYTES, Math.min(size, span.end * SEGMENT_BYTES)];
    const fill = new Fill(
      span,
      opened ? Promise.resolve(opened) : fetchRange(this.remote, name, description, start, end),
    );
    const running = this.#running.get(id) ?? new Set();
    this.#running.set(id, running.add(fill));
    // Its readers meet the same failure when they ask for themselves.
    void this.#pour(id, fill, writer)
      .catch(ignore)
      .then(() => {
        writer[Symbol.dispose]();
        running.delete(fill);
        if (running.size === 0) this.#running.delete(id);
        fill.end();
      });
    return fill;
  }

  async #pour(id: string, fill: Fill, writer: SegmentWriter): Promise<void> {
    const goesOn = (): boolean => {
      fill.moveTo(writer.segment);
      // Reading on to the end keeps the connection.
      return fill.next === fill.span.end || (this.#readers.has(id) && !this.#hasCaughtUp(id, fill));
    };
    for await (const chunk of (await fill.answered).body) {
      this.fetchedBytes += chunk.length;
      if (!(await writer.push(chunk, goesOn))) return;
    }
  }

  /** Whether another fill began where this one now is. */
  #hasCaughtUp(id: string, fill: Fill): boolean {
    return [...(this.#running.get(id) ?? [])].some((other) => other !== fill && other.span.first === fill.next);
  }
}
