/** The figures of replication. Counters start with the node that keeps them. */
import type { Clock } from "../../common/clock.ts";

/** Where `mc` draws the line. */
export const LARGE_VERSION_BYTES = 128 * 2 ** 20;

export interface Amount {
  count: number;
  bytes: number;
}

export interface Level {
  current: number;
  average: number;
  peak: number;
}

export interface Recent {
  lastMinute: Amount;
  lastHour: Amount;
  total: Amount;
}

export interface ResyncReport {
  id: string;
  status: "Ongoing" | "Completed" | "Failed";
  sent: Amount;
  failed: Amount;
  endedAt?: number;
}

export interface RouteReport {
  bucket: string;
  /** The id of a target or of a site. */
  route: string;
  /** Of a target. */
  arn?: string;
  /** What waits, deletes included. One whose last try failed is in `failed` only. */
  pending: Amount;
  failed: Amount;
  /** The age of the oldest of them. */
  lagMs: number;
  sent: Amount;
  /** Tries that failed. */
  errors: Recent;
  /** Why the last one did, until there has been none left to retry. */
  problem?: string;
  /** Undefined unless the target could not be used at the last try. */
  offlineSince?: number;
  downtimeMs: number;
  queued: Level;
  queuedBytes: Level;
  workers: Level;
  bytesPerSecond: Level;
  /** The same for versions below `LARGE_VERSION_BYTES`, and for the others. */
  smallBytesPerSecond: Level;
  largeBytesPerSecond: Level;
  latencyMs: Level;
  resync?: ResyncReport;
}

export interface NodeReport {
  /** Only the coordinator has any. */
  routes: RouteReport[];
  /** The replicas that came in, by bucket. */
  received: (Amount & { bucket: string })[];
  uptimeMs: number;
}

export function nothing(): Amount {
  return { count: 0, bytes: 0 };
}

export function sumOf(amounts: Iterable<Amount>): Amount {
  const sum = nothing();
  for (const { count, bytes } of amounts) {
    sum.count += count;
    sum.bytes += bytes;
  }
  return sum;
}

export function addTo(amount: Amount, bytes: number): void {
  amount.count++;
  amount.bytes += bytes;
}

export class Gauge {
  readonly level: Level = { current: 0, average: 0, peak: 0 };
  #samples = 0;

  sample(value: number): void {
    const { level } = this;
    level.current = value;
    level.average += (value - level.average) / ++this.#samples;
    level.peak = Math.max(level.peak, value);
  }
}

const SLICE_MS = 10_000;
const MINUTE_SLICES = 6;
const HOUR_SLICES = 360;

export class RecentAmounts {
  readonly #total = nothing();
  readonly #slices = new Map<number, Amount>();

  constructor(private readonly clock: Clock) {}

  get #now(): number {
    return Math.floor(this.clock.monotonic() / SLICE_MS);
  }

  add(bytes: number): void {
    const now = this.#now;
    if (!this.#slices.has(now)) {
      for (const slice of this.#slices.keys()) if (slice <= now - HOUR_SLICES) this.#slices.delete(slice);
      this.#slices.set(now, nothing());
    }
    for (const amount of [this.#total, this.#slices.get(now) ?? nothing()]) addTo(amount, bytes);
  }

  get recent(): Recent {
    const last = (slices: number): Amount =>
      sumOf([...this.#slices].flatMap(([slice, amount]) => (slice > this.#now - slices ? [amount] : [])));
    return { lastMinute: last(MINUTE_SLICES), lastHour: last(HOUR_SLICES), total: { ...this.#total } };
  }
}
