/** How much was stored when. One system document holds it, and older samples are thinned so that it stays small. */
import type { Clock } from "../common/clock.ts";
import { errorCode } from "../common/errors.ts";
import type { Documents } from "../store/documents.ts";
import type { UsageSource } from "./scanner/usage-source.ts";

const DOCUMENT = "usage-history";
const HOUR_MS = 3600_000;
const DAY_MS = 24 * HOUR_MS;
/** Up to each age, one sample is kept of each period. */
const RESOLUTIONS = [
  { ageMs: 2 * DAY_MS, periodMs: HOUR_MS },
  { ageMs: 90 * DAY_MS, periodMs: DAY_MS },
  { ageMs: 730 * DAY_MS, periodMs: 7 * DAY_MS },
];
const MAX_BUCKETS = 32;

type Amount = [bytes: number, objects: number];

interface Sample {
  at: number;
  total: Amount;
  /** The largest. */
  buckets: [name: string, ...Amount][];
}

export interface UsagePoint {
  at: number;
  bytes: number;
  objects: number;
}

/** Keeps the first of each period, so a sample that survives one thinning is the one that the next would choose. */
function thin(samples: Sample[], now: number): Sample[] {
  const seen = new Set<string>();
  return samples.filter(({ at }) => {
    const periodMs = RESOLUTIONS.find(({ ageMs }) => Math.abs(now - at) <= ageMs)?.periodMs;
    const period = periodMs && `${periodMs} ${Math.floor(at / periodMs)}`;
    return period && !seen.has(period) && seen.add(period);
  });
}

export class UsageHistory {
  constructor(
    private readonly documents: Pick<Documents, "read" | "write">,
    private readonly usage: Pick<UsageSource, "buckets">,
    private readonly clock: Pick<Clock, "now">,
  ) {}

  /** Adds a sample, unless this hour has one or some bucket is not counted yet. Any node may call it. */
  async record(): Promise<void> {
    const at = this.clock.now();
    const stored = await this.documents.read<{ samples: Sample[] }>(DOCUMENT);
    const earlier = stored?.value.samples ?? [];
    if (earlier.some((sample) => Math.floor(sample.at / HOUR_MS) === Math.floor(at / HOUR_MS))) return;
    const { buckets: counted, complete } = await this.usage.buckets();
    if (!complete) return;
    const sum = (figure: "bytes" | "objects"): number => counted.reduce((total, one) => total + one[figure], 0);
    const largest = counted.toSorted((a, b) => b.bytes - a.bytes).slice(0, MAX_BUCKETS);
    const buckets: Sample["buckets"] = largest.map(({ bucket, bytes, objects }) => [bucket, bytes, objects]);
    const sample: Sample = { at, total: [sum("bytes"), sum("objects")], buckets };
    const samples = thin(
      [...earlier, sample].sort((a, b) => a.at - b.at),
      at,
    );
    const conditions = stored ? { ifMatch: [stored.etag] } : { ifNoneMatch: ["*"] };
    await this.documents.write(DOCUMENT, { samples }, conditions).catch((error: unknown) => {
      if (errorCode(error) !== "PreconditionFailed") throw error;
    });
  }

  /** Oldest first. Of the whole deployment, unless a bucket is named. */
  async read(bucket?: string): Promise<UsagePoint[]> {
    const samples = (await this.documents.read<{ samples: Sample[] }>(DOCUMENT))?.value.samples ?? [];
    return samples.flatMap(({ at, total, buckets }) => {
      const [bytes, objects] = bucket ? (buckets.find(([name]) => name === bucket)?.slice(1) ?? []) : total;
      return typeof bytes === "number" && typeof objects === "number" ? [{ at, bytes, objects }] : [];
    });
  }
}
