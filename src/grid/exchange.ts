import type { Clock } from "../common/clock.ts";
import { TransportError } from "./errors.ts";
import type { Link, Message } from "./messages.ts";

/** Calls and streams under way on one channel, in each direction. */
export const MAX_EXCHANGES = 65_536;
const MIN_SWEEP_GAP_MS = 20;
const MAX_SWEEP_GAP_MS = 1000;

/** One side of a call or a stream. */
export abstract class Exchange {
  private lastPlace = 0;

  constructor(
    protected readonly link: Link,
    readonly id: number,
    /** On the monotonic clock. */
    readonly deadline: number,
  ) {}

  /** Ends the exchange early and tells the other side. */
  abstract abort(error: TransportError): void;

  /** Sends a message that stays behind the earlier ones of this exchange. */
  protected post(message: Message): void {
    this.lastPlace = this.link.send(message, this.lastPlace);
  }
}

/** Exchanges by id. One timer serves all their deadlines, and stops within a second of the last one's end. */
export class ExchangeTable<Entry extends Exchange> {
  private readonly entries = new Map<number, Entry>();
  private sweepAt = Number.POSITIVE_INFINITY;
  private cancelSweep: (() => void) | undefined;

  constructor(readonly clock: Clock) {}

  get size(): number {
    return this.entries.size;
  }

  get(id: number): Entry | undefined {
    return this.entries.get(id);
  }

  add(entry: Entry): void {
    this.entries.set(entry.id, entry);
    if (entry.deadline + MIN_SWEEP_GAP_MS < this.sweepAt) this.planSweep(entry.deadline);
  }

  delete(id: number): void {
    this.entries.delete(id);
  }

  abortAll(error: TransportError): void {
    for (const entry of this.entries.values()) entry.abort(error);
    this.cancelSweep?.();
  }

  private planSweep(deadline: number): void {
    const now = this.clock.monotonic();
    const delayMs = Math.min(Math.max(Math.ceil(deadline - now), MIN_SWEEP_GAP_MS), MAX_SWEEP_GAP_MS);
    if (now + delayMs >= this.sweepAt) return;
    this.cancelSweep?.();
    this.sweepAt = now + delayMs;
    this.cancelSweep = this.clock.after(delayMs, () => this.sweep());
  }

  private sweep(): void {
    this.sweepAt = Number.POSITIVE_INFINITY;
    const now = this.clock.monotonic();
    let earliest = Number.POSITIVE_INFINITY;
    for (const entry of this.entries.values()) {
      if (entry.deadline <= now) entry.abort(deadlineExceeded());
      else earliest = Math.min(earliest, entry.deadline);
    }
    if (Number.isFinite(earliest)) this.planSweep(earliest);
  }
}

export function deadlineExceeded(): TransportError {
  return new TransportError("DeadlineExceeded", "The call did not finish before its deadline");
}
