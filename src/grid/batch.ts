import type { Clock } from "../common/clock.ts";

const BATCH_BYTES = 64 * 1024;

/**
 * Collects packed messages into frames. If the other side has been heard since the last frame, the next one leaves as
 * soon as the running code lets go, so a lone call never waits. Otherwise it leaves at the end of the turn, so a
 * thread that handles many events wakes its peer once for all of them.
 */
export class Batch {
  private readonly buffer = new Uint8Array(BATCH_BYTES);
  private length: number;
  private isFlushPlanned = false;
  private isAnswered = true;

  /** Every frame starts with `header`, and is a buffer of its own. */
  constructor(
    private readonly clock: Clock,
    private readonly emit: (frame: Uint8Array<ArrayBuffer>) => void,
    private readonly header: readonly number[] = [],
  ) {
    this.buffer.set(header);
    this.length = header.length;
  }

  /** False for a message that is larger than a batch. All before it has then been emitted. */
  add(packed: Uint8Array): boolean {
    if (this.length + packed.length > BATCH_BYTES) this.flush();
    if (this.length + packed.length > BATCH_BYTES) return false;
    this.buffer.set(packed, this.length);
    this.length += packed.length;
    if (!this.isFlushPlanned) {
      this.isFlushPlanned = true;
      if (this.isAnswered) queueMicrotask(this.plannedFlush);
      else this.clock.nextTurn(this.plannedFlush);
    }
    return true;
  }

  /** A frame has come from the other side. */
  heard(): void {
    this.isAnswered = true;
  }

  flush(): void {
    if (this.length === this.header.length) return;
    const frame = this.buffer.slice(0, this.length);
    this.length = this.header.length;
    this.isAnswered = false;
    this.emit(frame);
  }

  private readonly plannedFlush = (): void => {
    this.isFlushPlanned = false;
    this.flush();
  };
}
