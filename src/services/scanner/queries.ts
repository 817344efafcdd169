/** Answers for the whole deployment, merged from those of its sets. */
import type { Clock } from "../../common/clock.ts";
import { errorCode } from "../../common/errors.ts";
import { StoreError } from "../../set/errors.ts";
import type { SetAddress } from "../../set/topology.ts";
import { depthOf } from "./key-ranges.ts";
import type { DatedPage, NamedBucket, UsageAnswer, UsageRequest } from "./protocol.ts";
import { mergeTallies, Ranking } from "./ranking.ts";
import type { UsageQuery } from "./tallies.ts";
import { addTotals, histogramsOf, noTotals, withWideRange } from "./totals.ts";
import type { Summary } from "./tree.ts";
import type { BucketUsage } from "./usage-source.ts";

/** Under the minute after which clients and proxies tend to give up. */
const QUERY_MS = 50_000;
const MAX_QUERIES = 32;

export interface Stewards {
  sets(): SetAddress[];
  tally(request: SetAddress & UsageQuery, signal: AbortSignal): AsyncIterable<DatedPage>;
  summarize(request: SetAddress & { buckets: number[] }): Promise<(Summary | undefined)[]>;
}

function tookTooLong(): StoreError {
  const message =
    "Counting this prefix takes too long. Ask for a longer prefix or less depth, or try again when the bucket has been scanned.";
  return new StoreError("ServiceUnavailable", message);
}

export class Queries {
  #underWay = 0;

  constructor(
    private readonly stewards: Stewards,
    private readonly clock: Clock,
  ) {}

  /** Fails rather than leave a set out. */
  async usage(request: UsageRequest): Promise<UsageAnswer> {
    if (this.#underWay >= MAX_QUERIES) throw new StoreError("SlowDown", "Too many usage queries are under way.");
    const over = new AbortController();
    const cancelTimer = this.clock.after(QUERY_MS, () => over.abort(tookTooLong()));
    this.#underWay++;
    try {
      return await this.#rank(request, over.signal);
    } catch (error) {
      throw over.signal.aborted && errorCode(error) === "Cancelled" ? over.signal.reason : error;
    } finally {
      this.#underWay--;
      cancelTimer();
      over.abort();
    }
  }

  async #rank({ buckets, top, prefix, depth, limit }: UsageRequest, signal: AbortSignal): Promise<UsageAnswer> {
    const ranking = new Ranking(top, limit);
    const totals = noTotals();
    let scannedAt: number | undefined;
    async function* noting(pages: AsyncIterable<DatedPage>): AsyncGenerator<DatedPage> {
      for await (const page of pages) {
        addTotals(totals, page.totals);
        scannedAt = Math.min(scannedAt ?? page.scannedAt, page.scannedAt);
        yield page;
      }
    }
    for (const { name, id } of buckets) {
      const root = `${name}/`;
      // When the answer starts above the buckets, they take up its first level.
      const levels = depth - depthOf(root.slice(top.length));
      const query = { bucket: id, prefix, depth: Math.max(0, levels) };
      const sets = this.stewards.sets().map((set) => noting(this.stewards.tally({ ...set, ...query }, signal)));
      if (levels >= 0) ranking.add(root + prefix, root.length + prefix.length, noTotals());
      await mergeTallies(sets, (tally) => {
        ranking.add(root + tally.at, levels < 0 ? 0 : root.length + tally.folderLength, tally);
      });
    }
    return {
      top: ranking.finish(),
      ...histogramsOf(totals),
      tiers: totals.byTier,
      scannedAt: scannedAt ?? this.clock.now(),
    };
  }

  async bucketUsage(buckets: NamedBucket[]): Promise<BucketUsage[]> {
    const ids = buckets.map(({ id }) => id);
    const bySet = await Promise.all(
      this.stewards.sets().map((set) => this.stewards.summarize({ ...set, buckets: ids })),
    );
    return buckets.flatMap(({ name }, at): BucketUsage[] => {
      const summaries = bySet.flatMap((all) => all[at] ?? []);
      if (summaries.length < bySet.length) return [];
      const totals = noTotals();
      for (const summary of summaries) addTotals(totals, summary.totals);
      const { bytes, objects, versions, deleteMarkers, uploadBytes } = totals;
      const scannedAt = Math.min(...summaries.map((summary) => summary.scannedAt));
      const histograms = withWideRange(histogramsOf(totals));
      return [
        {
          bucket: name,
          bytes,
          objects,
          versions,
          deleteMarkers,
          uploadBytes,
          ...histograms,
          tiers: totals.byTier,
          scannedAt,
        },
      ];
    });
  }
}
