/**
 * The two directions of a stream, as either end sees them. The receiver counts the items it has finished with and
 * reports that count; it is both the sender's credit and the proof that the sender's buffers are free again.
 */
import { ignore } from "../common/errors.ts";
import { ProtocolError, TransportError } from "./errors.ts";

export interface FlowOwner {
  /** Serializes and sends an item. It may throw. */
  transmit(item: unknown): void;
  /** An item could not be sent, so the stream cannot go on. */
  transmitFailed(error: unknown): void;
  reportFinished(count: number): void;
}

function streamEnded(): TransportError {
  return new TransportError("Cancelled", "The stream ended before this item was taken");
}

export class Outflow<Item> {
  /** Oldest first: those in flight, then one for each of `waiting`. */
  private readonly sends: PromiseWithResolvers<void>[] = [];
  private readonly waiting: Item[] = [];
  private finishedCount = 0;
  private afterLast: (() => void) | undefined;
  private ended = false;
  private failure: { error: unknown } | undefined;

  constructor(
    private readonly owner: FlowOwner,
    private readonly window: number,
  ) {}

  get settled(): boolean {
    return this.sends.length === 0;
  }

  send(item: Item): Promise<void> {
    const send = Promise.withResolvers<void>();
    if (this.failure || this.ended) {
      rejectQuietly(send, this.failure ? this.failure.error : streamEnded());
    } else {
      this.sends.push(send);
      this.waiting.push(item);
      this.pump();
    }
    return send.promise;
  }

  /** Takes no more items, and runs `afterLast` once the last one is on its way. */
  end(afterLast: () => void): void {
    if (this.failure || this.ended) return;
    this.ended = true;
    this.afterLast = afterLast;
    this.pump();
  }

  /** The receiver has finished with its first `count` items. */
  finished(count: number): void {
    if (this.failure) return;
    if (count - this.finishedCount > this.inFlight) throw new ProtocolError("credit for items that were never sent");
    for (; this.finishedCount < count; this.finishedCount++) this.sends.shift()?.resolve();
    this.pump();
  }

  fail(error: unknown): void {
    this.failure ??= { error };
    this.afterLast = undefined;
    this.waiting.length = 0;
    for (const send of this.sends.splice(0)) rejectQuietly(send, error);
  }

  /** The receiver ended normally, and will take nothing more. */
  abandon(): void {
    if (!this.settled) this.fail(streamEnded());
    this.ended = true;
  }

  private get inFlight(): number {
    return this.sends.length - this.waiting.length;
  }

  private pump(): void {
    try {
      while (this.waiting.length > 0 && this.inFlight < this.window) this.owner.transmit(this.waiting.shift());
    } catch (error) {
      this.owner.transmitFailed(error);
    }
    if (this.waiting.length > 0) return;
    const afterLast = this.afterLast;
    this.afterLast = undefined;
    afterLast?.();
  }
}

export class Inflow<Item> {
  private readonly items: Item[] = [];
  private readonly readers: PromiseWithResolvers<IteratorResult<Item, undefined>>[] = [];
  private askedCount = 0;
  private takenCount = 0;
  private finishedCount = 0;
  private ended = false;
  private failure: { error: unknown } | undefined;

  constructor(
    private readonly owner: FlowOwner,
    private readonly window: number,
  ) {}

  /** Items that have arrived and are not finished with. */
  get unfinished(): number {
    return this.items.length + this.takenCount - this.finishedCount;
  }

  next(): Promise<IteratorResult<Item, undefined>> {
    if (this.failure) return Promise.reject(this.failure.error);
    const reader = Promise.withResolvers<IteratorResult<Item, undefined>>();
    this.readers.push(reader);
    this.askedCount++;
    this.deliver();
    return reader.promise;
  }

  push(item: Item): void {
    if (this.ended) return;
    if (this.unfinished >= this.window) throw new ProtocolError("an item was sent without credit");
    this.items.push(item);
    this.deliver();
  }

  /** The sender has no more items. */
  end(): void {
    this.ended = true;
    this.deliver();
  }

  /** The reader has ended normally: it is finished with what it took, and takes no more. */
  close(): void {
    this.items.length = 0;
    this.finishUpTo(this.takenCount);
    this.end();
  }

  /** Drops what was not taken, since the sender is now free to reuse the memory that those items point to. */
  fail(error: unknown): void {
    this.failure ??= { error };
    this.ended = true;
    this.items.length = 0;
    this.finishedCount = this.takenCount;
    for (const reader of this.readers.splice(0)) rejectQuietly(reader, error);
  }

  private deliver(): void {
    while (this.readers.length > 0 && this.items.length > 0) {
      this.takenCount++;
      this.readers.shift()?.resolve({ done: false, value: this.items.shift() as Item });
    }
    if (this.ended) for (const reader of this.readers.splice(0)) reader.resolve({ done: true, value: undefined });
    this.finishUpTo(Math.min(this.takenCount, this.askedCount - 1));
  }

  private finishUpTo(count: number): void {
    if (count <= this.finishedCount) return;
    this.finishedCount = count;
    this.owner.reportFinished(count);
  }
}

/** Whoever holds several promises of one stream stops at the first rejection, and must not crash on the rest. */
function rejectQuietly<Value>(pending: PromiseWithResolvers<Value>, error: unknown): void {
  pending.promise.catch(ignore);
  pending.reject(error);
}
