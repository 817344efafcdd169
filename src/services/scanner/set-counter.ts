/**
 * Keeps the usage trees of one set up to date. Each cycle turns the drives' change logs into dirty spans, and then
 * counts those, a page of each bucket in turn.
 */
import { type Clock, sleep } from "../../common/clock.ts";
import type { Mark } from "../../drive/change-log.ts";
import { SYSTEM_BUCKET } from "../../drive/slot.ts";
import type { ErasureSet } from "../../set/erasure-set.ts";
import type { Pace, Pacer } from "../pacer.ts";
import { type Cursor, UsageCache } from "./cache.ts";
import { CacheKeeper } from "./cache-keeper.ts";
import { askSoundDrives, readChanges } from "./change-follower.ts";
import { END_OF_KEYS, folderAt } from "./key-ranges.ts";
import type { Duty } from "./protocol.ts";
import { keyReader, readingAhead } from "./read-keys.ts";
import { knownRows, type Piece, planQuery, type UsageQuery } from "./tallies.ts";
import type { KeyCount } from "./totals.ts";
import { type Summary, UsageTree } from "./tree.ts";
import type { ScannerCounters } from "./usage-source.ts";

const CHORE = "usage scan";
const RETRY_MS = 2000;
const CYCLES_PER_SAVE = 5;
/** Dropping what a deleted bucket left behind makes no marks, so the buckets are compared now and then. */
const COMPARE_BUCKETS_MS = 3_600_000;
/** When the tree is further behind than this, a query of up to so many rows reads the drives instead. */
const STALE_MS = 10_000;
const QUICK_SCAN_ROWS = 100_000;
const FRESH_MS = 500;
const FRESHEN_PATIENCE_MS = 30;

/** The wait between two cycles. `caughtUp` aborts at the end of the one that follows. */
interface Pause {
  lookedAt: number;
  over: AbortController;
  caughtUp: AbortController;
}

export interface SetCounterOptions {
  set: ErasureSet;
  duty(): Duty;
  pace: Pace;
  pacer: Pacer;
  counters: ScannerCounters;
  clock: Clock;
  reportFailure(chore: string, error: unknown): void;
}

export class SetCounter {
  #cache: UsageCache | undefined;
  #cursors: Cursor[] = [];
  /** Every write before this moment has been marked. */
  #markedAt = 0;
  /** A tree counted before this moment may have missed any amount. */
  #lastGapAt: number;
  #bucketsComparedAt = Number.NEGATIVE_INFINITY;
  #doubts: Mark[] = [];
  #pause: Pause | undefined;
  /** The trees with dirty spans, in the order of their turns. */
  readonly #queue = new Map<number, UsageTree>();
  readonly #keeper: CacheKeeper;

  constructor(private readonly options: SetCounterOptions) {
    this.#keeper = new CacheKeeper(options.duty, options.clock, CYCLES_PER_SAVE * options.pace.cycleMs);
    this.#lastGapAt = options.clock.now();
  }

  async run(stopped: AbortSignal): Promise<void> {
    const { clock, reportFailure } = this.options;
    const cache = new UsageCache(await this.#keeper.load());
    this.#cache = cache;
    this.#cursors = cache.cursors();
    this.#markedAt = Math.max(0, ...this.#cursors.map(({ readAt }) => readAt));
    for (const bucket of cache.buckets()) this.#enqueue(new UsageTree(cache, bucket));
    stopped.addEventListener("abort", () => this.#pause?.over.abort());
    while (!stopped.aborted) {
      const startedAt = clock.monotonic();
      const nextAt = await this.#cycle(cache, startedAt, stopped).catch((error) => {
        reportFailure(CHORE, error);
        return clock.monotonic() + RETRY_MS;
      });
      this.#pause?.caughtUp.abort();
      this.#pause = { lookedAt: startedAt, over: new AbortController(), caughtUp: new AbortController() };
      if (!stopped.aborted) await sleep(clock, Math.max(0, nextAt - clock.monotonic()), this.#pause.over.signal);
      this.#pause.over.abort();
    }
    this.#cache = undefined;
    cache.close();
  }

  /** Returns when the next is due. */
  async #cycle(cache: UsageCache, startedAt: number, stopped: AbortSignal): Promise<number> {
    const { cycleMs, idleCycleMs } = this.options.pace;
    await this.#follow(cache);
    const isIdle = this.#queue.size === 0;
    await this.#count(startedAt + cycleMs, stopped);
    void this.#keeper.saveIfDue(() => this.#cache?.image(this.#cursors));
    return startedAt + (isIdle ? idleCycleMs : cycleMs);
  }

  /** Starts the next cycle now, unless the last is recent, and gives it a moment. Whoever asks has often just written. */
  async freshen(): Promise<void> {
    const { clock, pace } = this.options;
    const pause = this.#pause;
    if (!pause || pause.over.signal.aborted) return;
    if (clock.monotonic() - pause.lookedAt < Math.min(FRESH_MS, pace.cycleMs)) return;
    pause.over.abort();
    await sleep(clock, FRESHEN_PATIENCE_MS, pause.caughtUp.signal);
  }

  /** Has a range counted again although nothing is known to have changed there. */
  doubt(mark: Required<Mark>): void {
    const last = this.#doubts.at(-1);
    if (last?.[0] === mark[0] && last[2] === mark[1]) last[2] = mark[2];
    else this.#doubts.push(mark);
  }

  async #follow(cache: UsageCache): Promise<void> {
    const { marks, hasGap, cursors, readAt } = await readChanges(this.options.set, this.#cursors);
    const wholeBuckets = await this.#bucketsToRecount(cache, hasGap);
    const all = [...wholeBuckets.map((bucket): Mark => [bucket, "", END_OF_KEYS]), ...marks, ...this.#doubts.splice(0)];
    for (const [bucket, own] of Map.groupBy(all, ([bucket]) => bucket)) {
      if (bucket === SYSTEM_BUCKET) continue;
      const tree = new UsageTree(cache, bucket);
      tree.mark(own, this.#markedAt);
      this.#enqueue(tree);
    }
    this.#cursors = cursors;
    this.#markedAt = readAt;
    if (hasGap) this.#lastGapAt = readAt;
  }

  async #bucketsToRecount(cache: UsageCache, hasGap: boolean): Promise<number[]> {
    const { set, clock } = this.options;
    if (!hasGap && clock.monotonic() - this.#bucketsComparedAt < COMPARE_BUCKETS_MS) return [];
    const replies = await askSoundDrives(set, ({ drive }) => drive.buckets());
    const stored = new Set(replies.flatMap((reply) => reply?.stored ?? []));
    const planted = new Set(cache.buckets());
    this.#bucketsComparedAt = clock.monotonic();
    return [...(hasGap ? stored.union(planted) : stored.symmetricDifference(planted))];
  }

  #enqueue(tree: UsageTree): void {
    if (this.#queue.has(tree.bucket) || !tree.isDirty) return;
    this.#queue.set(tree.bucket, tree);
    this.options.counters.bucketScansStarted++;
  }

  /** A bucket that cannot be read waits for the next cycle, and holds up no other. */
  async #count(endsAt: number, stopped: AbortSignal): Promise<void> {
    const { set, pacer, clock, counters, reportFailure } = this.options;
    const read = readingAhead(keyReader(set), clock);
    const failed: UsageTree[] = [];
    for (const [bucket, tree] of this.#queue) {
      this.#queue.delete(bucket);
      try {
        this.#tally(await pacer.run(() => tree.step(read, this.#markedAt)));
        this.#keeper.noteChange();
        if (tree.isDirty) this.#queue.set(bucket, tree);
        else counters.bucketScansFinished++;
      } catch (error) {
        reportFailure(CHORE, error);
        failed.push(tree);
      }
      if (stopped.aborted || clock.monotonic() >= endsAt) break;
    }
    for (const tree of failed) this.#queue.set(tree.bucket, tree);
  }

  #tally(keys: KeyCount[]): void {
    const { counters } = this.options;
    let folder: string | undefined;
    for (const { key, versions, deleteMarkers } of keys) {
      if (versions + deleteMarkers > 0) counters.objectsScanned++;
      counters.versionsScanned += versions + deleteMarkers;
      if (folder !== undefined && key.startsWith(folder) && !key.includes("/", folder.length)) continue;
      folder = folderAt(key, key.length);
      counters.directoriesScanned++;
    }
  }

  /** Undefined when the drives are the better source. */
  plan(query: UsageQuery): { pieces: Piece[]; scannedAt: number } | undefined {
    const tree = this.#cache && new UsageTree(this.#cache, query.bucket);
    const pieces = tree && planQuery(tree, query);
    if (!tree || !pieces) return undefined;
    const scannedAt = tree.scannedAt(this.#markedAt);
    const isStale = scannedAt < Math.max(this.#lastGapAt, this.options.clock.now() - STALE_MS);
    return isStale && knownRows(pieces) <= QUICK_SCAN_ROWS ? undefined : { pieces, scannedAt };
  }

  summary(bucket: number): Summary | undefined {
    return this.#cache && this.#markedAt > 0 ? new UsageTree(this.#cache, bucket).summary(this.#markedAt) : undefined;
  }
}
