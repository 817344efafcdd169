/** What one lane has sent and still owes. */
import type { Clock } from "../../common/clock.ts";
import type { Item, LaneName, Outcome } from "./protocol.ts";
import {
  type Amount,
  addTo,
  Gauge,
  LARGE_VERSION_BYTES,
  nothing,
  RecentAmounts,
  type ResyncReport,
  type RouteReport,
  sumOf,
} from "./report.ts";

/** Items that are known only by their number. */
class Tally {
  readonly pending = nothing();
  readonly failed = nothing();
  readonly resync = { pending: nothing(), failed: nothing() };
  oldest = Number.POSITIVE_INFINITY;

  #amountsOf({ hasFailed, isResync }: Item): Amount[] {
    const state = hasFailed ? "failed" : "pending";
    return isResync ? [this[state], this.resync[state]] : [this[state]];
  }

  add(item: Item): void {
    for (const amount of this.#amountsOf(item)) addTo(amount, item.size);
    this.oldest = Math.min(this.oldest, item.since);
  }

  remove(item: Item): void {
    for (const amount of this.#amountsOf(item)) {
      amount.count = Math.max(0, amount.count - 1);
      amount.bytes = amount.count === 0 ? 0 : Math.max(0, amount.bytes - item.size);
    }
    if (this.pending.count + this.failed.count === 0) this.oldest = Number.POSITIVE_INFINITY;
  }
}

/** One count of what has no room. */
export interface Census {
  leaveOut(item: Item): void;
  /** Puts the count in force, and says whether it found anything. */
  end(): boolean;
  /** The resync that had been asked for when it began. */
  resync: string | undefined;
}

export class LaneFigures {
  #leftOut = new Tally();
  readonly #sent = nothing();
  readonly #errors: RecentAmounts;
  readonly #gauges = {
    queued: new Gauge(),
    queuedBytes: new Gauge(),
    workers: new Gauge(),
    bytesPerSecond: new Gauge(),
    smallBytesPerSecond: new Gauge(),
    largeBytesPerSecond: new Gauge(),
    latencyMs: new Gauge(),
  };
  /** Bytes sent. */
  #sinceSample: { at: number; small: number; large: number };
  #problem: string | undefined;
  #offlineSince: number | undefined;
  #downtimeMs = 0;
  #resync: { id: string; sent: Amount; isSwept: boolean; endedAt?: number } | undefined;

  constructor(private readonly clock: Clock) {
    this.#errors = new RecentAmounts(clock);
    this.#sinceSample = { at: clock.monotonic(), small: 0, large: 0 };
  }

  followResync(id: string | undefined): void {
    if (id !== this.#resync?.id) this.#resync = id === undefined ? undefined : { id, sent: nothing(), isSwept: false };
  }

  leaveOut(item: Item): void {
    this.#leftOut.add(item);
  }

  takeIn(item: Item): void {
    this.#leftOut.remove(item);
  }

  beginCensus(): Census {
    const tally = new Tally();
    // A first count may take long, and shows as it grows.
    if (this.#leftOut.oldest === Number.POSITIVE_INFINITY) this.#leftOut = tally;
    return {
      leaveOut: (item) => tally.add(item),
      end: (): boolean => {
        this.#leftOut = tally;
        return tally.pending.count + tally.failed.count > 0;
      },
      resync: this.#resync?.id,
    };
  }

  noteSwept({ resync }: Census): void {
    if (this.#resync && this.#resync.id === resync) this.#resync.isSwept = true;
  }

  noteJob(items: Item[], { fates, problem, isBlocked }: Outcome, tookMs: number): void {
    for (const [at, { size, isResync }] of items.entries()) {
      if (fates[at] === "failed") this.#errors.add(size);
      if (fates[at] !== "sent") continue;
      addTo(this.#sent, size);
      this.#sinceSample[size < LARGE_VERSION_BYTES ? "small" : "large"] += size;
      if (isResync && this.#resync) addTo(this.#resync.sent, size);
    }
    this.#problem = problem ?? this.#problem;
    const now = this.clock.now();
    if (isBlocked) this.#offlineSince ??= now;
    else if (fates.includes("sent") || fates.includes("failed")) {
      this.#gauges.latencyMs.sample(tookMs);
      this.#downtimeMs += now - (this.#offlineSince ?? now);
      this.#offlineSince = undefined;
    }
  }

  #owed(inMemory: Iterable<Item>): Pick<Tally, "pending" | "failed" | "resync" | "oldest"> {
    const [ours, theirs] = [new Tally(), this.#leftOut];
    for (const item of inMemory) ours.add(item);
    const both = (of: (tally: Tally) => Amount): Amount => sumOf([of(ours), of(theirs)]);
    return {
      pending: both((tally) => tally.pending),
      failed: both((tally) => tally.failed),
      resync: { pending: both((tally) => tally.resync.pending), failed: both((tally) => tally.resync.failed) },
      oldest: Math.min(ours.oldest, theirs.oldest),
    };
  }

  sample(inMemory: Iterable<Item>, workers: number): void {
    const { pending, failed, resync } = this.#owed(inMemory);
    const gauges = this.#gauges;
    const at = this.clock.monotonic();
    gauges.queued.sample(pending.count);
    gauges.queuedBytes.sample(pending.bytes);
    gauges.workers.sample(workers);
    const seconds = Math.max(1, (at - this.#sinceSample.at) / 1000);
    const { small, large } = this.#sinceSample;
    gauges.bytesPerSecond.sample((small + large) / seconds);
    gauges.smallBytesPerSecond.sample(small / seconds);
    gauges.largeBytesPerSecond.sample(large / seconds);
    this.#sinceSample = { at, small: 0, large: 0 };
    if (pending.count + failed.count === 0) this.#problem = undefined;
    if (this.#resync?.isSwept && resync.pending.count === 0) this.#resync.endedAt ??= this.clock.now();
  }

  #resyncReport(failed: Amount): ResyncReport | undefined {
    if (!this.#resync) return undefined;
    const { id, sent, endedAt } = this.#resync;
    const status = endedAt === undefined ? "Ongoing" : failed.count > 0 ? "Failed" : "Completed";
    return { id, status, sent, failed, endedAt };
  }

  report(inMemory: Iterable<Item>): Omit<RouteReport, keyof LaneName> {
    const { pending, failed, resync, oldest } = this.#owed(inMemory);
    const { queued, queuedBytes, workers, bytesPerSecond, smallBytesPerSecond, largeBytesPerSecond, latencyMs } =
      this.#gauges;
    const now = this.clock.now();
    return {
      pending,
      failed,
      lagMs: Math.max(0, now - oldest),
      sent: this.#sent,
      errors: this.#errors.recent,
      problem: this.#problem,
      offlineSince: this.#offlineSince,
      downtimeMs: this.#downtimeMs + now - (this.#offlineSince ?? now),
      queued: queued.level,
      queuedBytes: queuedBytes.level,
      workers: workers.level,
      bytesPerSecond: bytesPerSecond.level,
      smallBytesPerSecond: smallBytesPerSecond.level,
      largeBytesPerSecond: largeBytesPerSecond.level,
      latencyMs: latencyMs.level,
      resync: this.#resyncReport(resync.failed),
    };
  }
}
