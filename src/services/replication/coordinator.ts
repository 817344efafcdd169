/** The lanes of the whole deployment, on the one node that keeps them. It stores nothing: a successor sweeps. */
import { sleep } from "../../common/clock.ts";
import { reportFailure, type ServiceContext } from "../context.ts";
import { PACES, Pacer } from "../pacer.ts";
import type { Journal } from "./journal.ts";
import { Lane, type LaneHost } from "./lane.ts";
import type { Item, LaneName } from "./protocol.ts";
import type { RouteReport } from "./report.ts";
import { findBucket, type Route, type Routes } from "./routes.ts";
import { owedVersions, type Paced } from "./sweep.ts";

const TICK_MS = 1000;
const REVIEW_EVERY_MS = 10 * 60_000;
const REVIEW_AGAIN_MS = 5000;
const MAX_ITEMS = 50_000;
const QUIET_MS = 60_000;

export interface CoordinatorParts extends ServiceContext, Pick<LaneHost, "senders" | "run"> {
  routes: Routes;
  journal: Journal;
  scannerSpeed: keyof typeof PACES;
}

/** Whatever decides which versions a route is owed. */
function scopeOf(bucketId: number, { policies, resync }: Route): string {
  return JSON.stringify([bucketId, policies, resync]);
}

interface LaneEntry {
  lane: Lane;
  /** As of the last review. */
  route?: Route;
  scope?: string;
  warnedAt?: number;
}

export class Coordinator {
  readonly #lanes = new Map<string, LaneEntry>();
  readonly #host: LaneHost;
  readonly #closed = new AbortController();
  readonly #pacer: Pacer;
  #reviewAt = 0;
  #isInDoubt = true;
  #isReviewing = false;
  #heldItems = 0;

  constructor(private readonly parts: CoordinatorParts) {
    const { clock, senders, run } = parts;
    this.#pacer = new Pacer(PACES[parts.scannerSpeed], clock);
    this.#host = {
      clock,
      senders,
      run,
      owed: (name, isUrgent) => this.#owed(name, isUrgent ? (read) => read() : (read) => this.#pacer.run(read)),
      isFull: () => this.#heldItems >= MAX_ITEMS,
      onProblem: (name, key, problem) => this.#warn(name, key, problem),
      onSweepFailure: (error) => reportFailure(parts, "replication", error),
    };
    void this.#keepTime();
  }

  #entryOf({ bucket, route }: LaneName): LaneEntry {
    const name = `${bucket}/${route}`;
    const entry = this.#lanes.get(name) ?? { lane: new Lane({ bucket, route }, this.#host) };
    this.#lanes.set(name, entry);
    return entry;
  }

  /** For a reminder. The count of items is kept from running ahead between ticks. */
  laneFor(name: LaneName): Lane {
    this.#heldItems++;
    return this.#entryOf(name).lane;
  }

  /** Looks again at which routes there are. In doubt, all of them are swept. */
  review(isInDoubt: boolean): void {
    this.#isInDoubt ||= isInDoubt;
    this.#reviewAt = 0;
    void this.#review();
  }

  report(): RouteReport[] {
    return [...this.#lanes.values()].map(({ lane, route }) => ({ ...lane.report(), arn: route?.arn }));
  }

  close(): void {
    this.#closed.abort();
    for (const { lane } of this.#lanes.values()) lane.close();
    this.#lanes.clear();
  }

  async #keepTime(): Promise<void> {
    const { signal } = this.#closed;
    while (!signal.aborted) {
      void this.#review();
      this.#heldItems = this.#lanes.values().reduce((sum, { lane }) => sum + lane.size, 0);
      for (const { lane } of this.#lanes.values()) lane.tick();
      await sleep(this.parts.clock, TICK_MS, signal);
    }
  }

  async #review(): Promise<void> {
    const { clock } = this.parts;
    if (this.#isReviewing || clock.monotonic() < this.#reviewAt) return;
    const isInDoubt = this.#isInDoubt;
    [this.#isReviewing, this.#isInDoubt, this.#reviewAt] = [true, false, clock.monotonic() + REVIEW_EVERY_MS];
    try {
      await this.#matchLanesToRoutes(isInDoubt);
    } catch (error) {
      reportFailure(this.parts, "replication", error);
      this.#isInDoubt ||= isInDoubt;
      this.#reviewAt = clock.monotonic() + REVIEW_AGAIN_MS;
    }
    this.#isReviewing = false;
  }

  async #matchLanesToRoutes(isInDoubt: boolean): Promise<void> {
    const { store, routes, journal } = this.parts;
    const unused = new Set(this.#lanes.values());
    const found: [LaneName, scope: string, route?: Route][] = [];
    for (const bucket of await store.buckets.list()) {
      for (const route of await routes.of(bucket)) {
        found.push([{ bucket: bucket.name, route: route.id }, scopeOf(bucket.id, route), route]);
      }
    }
    const routed = new Set(found.map(([{ bucket, route }]) => `${bucket}/${route}`));
    // Entries whose route or bucket has gone are dealt with by a lane too.
    for (const name of await journal.lanes()) if (!routed.has(`${name.bucket}/${name.route}`)) found.push([name, ""]);
    if (this.#closed.signal.aborted) return;
    for (const [name, scope, route] of found) {
      const entry = this.#entryOf(name);
      unused.delete(entry);
      entry.lane.figures.followResync(route?.resync?.id);
      if (isInDoubt || entry.scope !== scope) entry.lane.sweepIn(0);
      Object.assign(entry, { scope, route });
      entry.lane.retryAll();
    }
    for (const [name, entry] of this.#lanes) {
      if (!unused.has(entry)) continue;
      entry.lane.close();
      this.#lanes.delete(name);
    }
  }

  async *#owed(name: LaneName, paced: Paced): AsyncGenerator<Item[]> {
    const { store, routes, journal } = this.parts;
    const pages = journal.items(name);
    for (let page = await paced(() => pages.next()); !page.done; page = await paced(() => pages.next())) {
      for (const item of page.value) yield [item];
    }
    const bucket = await findBucket(store, name.bucket);
    const route = bucket && (await routes.of(bucket)).find(({ id }) => id === name.route);
    if (bucket && route) yield* owedVersions(this.parts, bucket, route, paced);
  }

  #warn(name: LaneName, key: string, problem: string): void {
    const { clock, log } = this.parts;
    const entry = this.#entryOf(name);
    if (clock.monotonic() - (entry.warnedAt ?? Number.NEGATIVE_INFINITY) < QUIET_MS) return;
    entry.warnedAt = clock.monotonic();
    log.warn("A version could not be replicated, and will be tried again", {
      bucket: name.bucket,
      key,
      target: name.route,
      cause: problem,
    });
  }
}
