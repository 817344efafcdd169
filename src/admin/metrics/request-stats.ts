/** Counts this node's S3 requests. `observe` runs for every one, so it only looks up and adds. */
import type { FinishedRequest } from "../../s3/exchange.ts";

/** Buckets beyond this many share the label `OTHER_BUCKETS`, which no bucket can have for its name. */
export const MAX_BUCKET_LABELS = 500;
export const OTHER_BUCKETS = "_other";

/** MinIO's bounds are among these, so one histogram serves its metrics and ours. */
const BOUNDS_MS = [1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000, 300_000, Infinity];
const CLIENT_LEFT = 499;

export class Latencies {
  readonly #counts = new Float64Array(BOUNDS_MS.length);
  sumMs = 0;

  add(ms: number): void {
    let at = 0;
    while (ms > (BOUNDS_MS[at] ?? Infinity)) at++;
    this.#counts[at] = (this.#counts[at] ?? 0) + 1;
    this.sumMs += ms;
  }

  /** How many took at most each bound. The last bound is infinite. */
  cumulative(): [seconds: number, count: number][] {
    let count = 0;
    return BOUNDS_MS.map((boundMs, at) => {
      count += this.#counts[at] ?? 0;
      return [boundMs / 1000, count];
    });
  }
}

export class ApiTally {
  requests = 0;
  clientErrors = 0;
  serverErrors = 0;
  canceled = 0;
  readonly firstByte = new Latencies();
  readonly duration = new Latencies();
}

export class Tally {
  /** By AWS's name for the operation, which comes from the routing table and never from the client. */
  readonly apis = new Map<string, ApiTally>();
  requests = 0;
  receivedBytes = 0;
  sentBytes = 0;

  add({ api, status, receivedBytes, sentBytes, firstByteMs, totalMs }: FinishedRequest): void {
    let tally = this.apis.get(api);
    if (!tally) {
      tally = new ApiTally();
      this.apis.set(api, tally);
    }
    tally.requests++;
    if (status === CLIENT_LEFT) tally.canceled++;
    else if (status >= 500) tally.serverErrors++;
    else if (status >= 400) tally.clientErrors++;
    tally.firstByte.add(firstByteMs);
    tally.duration.add(totalMs);
    this.requests++;
    this.receivedBytes += receivedBytes;
    this.sentBytes += sentBytes;
  }
}

export class RequestStats {
  readonly all = new Tally();
  readonly #buckets = new Map<string, Tally>();
  readonly #others = new Tally();

  observe(finished: FinishedRequest): void {
    const { api, bucket, status } = finished;
    this.all.add(finished);
    if (bucket === undefined) return;
    if (api === "DeleteBucket" && status < 300) this.#buckets.delete(bucket);
    else (this.#buckets.get(bucket) ?? this.#admit(bucket)).add(finished);
  }

  #admit(bucket: string): Tally {
    if (this.#buckets.size >= MAX_BUCKET_LABELS) return this.#others;
    const tally = new Tally();
    this.#buckets.set(bucket, tally);
    return tally;
  }

  get buckets(): [label: string, Tally][] {
    return this.#others.requests === 0 ? [...this.#buckets] : [...this.#buckets, [OTHER_BUCKETS, this.#others]];
  }

  /** Frees the labels of buckets that were deleted through another node, or never existed. */
  async forgetDeleted(listBuckets: () => Promise<{ name: string }[]>): Promise<void> {
    if (this.#buckets.size === 0) return;
    const requestsBefore = new Map([...this.#buckets.values()].map((tally) => [tally, tally.requests]));
    const existing = new Set((await listBuckets()).map(({ name }) => name));
    for (const [name, tally] of this.#buckets) {
      // One that was used meanwhile may have been created meanwhile.
      if (!existing.has(name) && requestsBefore.get(tally) === tally.requests) this.#buckets.delete(name);
    }
  }
}
