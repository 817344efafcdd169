/**
 * Runs the lifecycle rules in the sets that a node is steward of. Promises:
 * - With no rules it reads the list of buckets once an hour, and nothing else.
 * - A bucket is walked every hour, unless that would take over a tenth of the time. It is always walked after midnight
 *   UTC, which is when days and dates fall due, and after its rules change.
 * - Buckets take turns by the page, so a large one holds up no other.
 * - A long walk outlasts a restart and a change of steward. A short one is done again.
 */
import { type Clock, sleep } from "../../common/clock.ts";
import { ignore } from "../../common/errors.ts";
import type { ErasureSet } from "../../set/erasure-set.ts";
import type { SetAddress } from "../../set/topology.ts";
import type { Pacer } from "../pacer.ts";
import type { LifecycleCounters, LifecycleHost, Progress, RuledBucket, SetProgress, Task } from "./protocol.ts";
import { Walk } from "./walk.ts";

const CHORE = "lifecycle";
const MIN_HOUR_MS = 100;
/** A node that has just started has more urgent things to do. It is also the pause after a failure. */
const FIRST_LOOK_MS = 60_000;
const SAVE_EVERY_MS = 30_000;
const REST_PER_WALK = 10;

export interface ExpirerOptions {
  host: LifecycleHost;
  /** Expiry unless given. */
  task?: Task;
  dayMs: number;
  pacer: Pick<Pacer, "run">;
  clock: Clock;
  reportFailure(chore: string, error: unknown): void;
}

interface Post {
  set: ErasureSet;
  address: SetAddress;
  stopped: AbortSignal;
  /** Loaded once a bucket has rules. */
  progress?: SetProgress;
  walks: WeakMap<Progress, Walk>;
  savedAt: number;
}

export class Expirer {
  readonly counters: LifecycleCounters = {
    versionsScanned: 0,
    pending: 0,
    failed: 0,
    removed: { current: 0, noncurrent: 0, loneMarker: 0, upload: 0 },
  };
  readonly #hourMs: number;
  #listing: { hour: number; buckets: Promise<RuledBucket[]> } | undefined;

  constructor(private readonly options: ExpirerOptions) {
    this.#hourMs = Math.max(MIN_HOUR_MS, options.dayMs / 24);
  }

  async run(set: ErasureSet, address: SetAddress, stopped: AbortSignal): Promise<void> {
    const { clock, reportFailure } = this.options;
    const post: Post = { set, address, stopped, walks: new WeakMap(), savedAt: clock.monotonic() };
    const shortWaitMs = Math.min(FIRST_LOOK_MS, this.#hourMs);
    await sleep(clock, shortWaitMs, stopped);
    while (!stopped.aborted) {
      const nextHour = (this.#hour() + 1) * this.#hourMs;
      let hasFailed = false;
      const fail = (error: unknown): void => {
        hasFailed = true;
        reportFailure(CHORE, error);
      };
      await this.#work(post, fail).catch(fail);
      const waitMs = Math.min(nextHour - clock.now(), hasFailed ? shortWaitMs : this.#hourMs);
      await sleep(clock, Math.max(0, waitMs), stopped);
    }
  }

  #hour(): number {
    return Math.floor(this.options.clock.now() / this.#hourMs);
  }

  /** One listing serves all the node's sets. */
  #buckets(hour: number): Promise<RuledBucket[]> {
    if (this.#listing?.hour !== hour) {
      this.#listing = { hour, buckets: this.options.host.buckets() };
      this.#listing.buckets.catch(() => {
        this.#listing = undefined;
      });
    }
    return this.#listing.buckets;
  }

  /** Until every walk has ended or failed, or the hour is over. */
  async #work(post: Post, fail: (error: unknown) => void): Promise<void> {
    const { host, pacer } = this.options;
    const hour = this.#hour();
    const buckets = await this.#buckets(hour);
    if (buckets.length === 0) return;
    const before = post.progress ?? (await host.loadProgress(post.address)) ?? {};
    const all = new Map(buckets.map((bucket) => [bucket, this.#plan(bucket, before[bucket.id])]));
    post.progress = Object.fromEntries([...all].map(([{ id }, progress]) => [id, progress]));
    const underWay = new Map([...all].filter(([, { bookmark }]) => bookmark));
    do {
      for (const [bucket, progress] of underWay) {
        try {
          await pacer.run(async () => post.stopped.aborted || (await this.#step(post, bucket, progress)));
          if (!progress.bookmark) underWay.delete(bucket);
        } catch (error) {
          underWay.delete(bucket);
          fail(error);
        }
        if (post.stopped.aborted) return;
      }
    } while (underWay.size > 0 && this.#hour() === hour);
  }

  #plan({ lifecycle: { updatedAt } }: RuledBucket, last: Progress | undefined): Progress {
    const now = this.options.clock.now();
    // A start in the future is a wrong clock's, and must not put walks off.
    const isResting = last !== undefined && last.startedAt <= now && now < last.nextAt;
    if (last?.updatedAt === updatedAt && (last.bookmark || isResting)) return last;
    return { updatedAt, startedAt: now, nextAt: now, bookmark: { stretch: 0, key: "" } };
  }

  async #step(post: Post, bucket: RuledBucket, progress: Progress): Promise<void> {
    const { host, task, dayMs, clock } = this.options;
    const { counters } = this;
    const walk = post.walks.get(progress) ?? new Walk(post.set, bucket, dayMs, progress.bookmark, task);
    // If this step fails, the next starts from the bookmark.
    post.walks.delete(progress);
    const { scanned, due: candidates } = await walk.nextPage(clock.now());
    counters.versionsScanned += scanned;
    if (candidates.length > 0) {
      counters.pending += candidates.length;
      const outcomes = await host.expire({ bucket: { name: bucket.name, id: bucket.id }, candidates }).finally(() => {
        counters.pending -= candidates.length;
      });
      for (const [at, { role }] of candidates.entries()) {
        if (outcomes[at] === "removed") counters.removed[role]++;
        if (outcomes[at] === "failed") counters.failed++;
      }
    }
    post.walks.set(progress, walk);
    progress.bookmark = walk.bookmark;
    await this.#record(post, progress);
  }

  async #record(post: Post, progress: Progress): Promise<void> {
    const { host, dayMs, clock } = this.options;
    const { startedAt, bookmark } = progress;
    const tookMs = clock.now() - startedAt;
    if (!bookmark) {
      const midnight = (Math.floor(startedAt / dayMs) + 1) * dayMs;
      const nextHour = (Math.floor(startedAt / this.#hourMs) + 1) * this.#hourMs;
      progress.nextAt = Math.min(midnight, Math.max(nextHour, startedAt + REST_PER_WALK * tookMs));
    }
    if (tookMs < SAVE_EVERY_MS || (bookmark && clock.monotonic() - post.savedAt < SAVE_EVERY_MS)) return;
    post.savedAt = clock.monotonic();
    // Without a write quorum the walk goes on, and a restart repeats some of it.
    await host.saveProgress({ ...post.address, progress: post.progress ?? {} }).catch(ignore);
  }
}
