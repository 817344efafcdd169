/**
 * One bucket's replication along one route, at the coordinator. Promises:
 * - Memory is bounded. What has no room is only counted, and a sweep brings it back when there is.
 * - While the target is away, one key at a time finds out whether it still is.
 */
import type { Clock } from "../../common/clock.ts";
import { errorMessage } from "../../common/errors.ts";
import { Backlog, idOf, type Weight } from "./backlog.ts";
import { LaneFigures } from "./lane-figures.ts";
import type { Item, Job, LaneName, Outcome } from "./protocol.ts";
import type { RouteReport } from "./report.ts";

/** For each node that sends. */
export const JOBS_AT_ONCE: Readonly<Record<Weight, number>> = { small: 32, large: 4 };
const MAX_ITEMS = 5000;
/** Whatever the other lanes hold. */
const MIN_ITEMS = 64;
const FIRST_PAUSE_MS = 250;
const LAST_PAUSE_MS = 5000;
const SWEEP_AFTER_FAILURE_MS = 60_000;
const SWEEP_EVERY_MS = 10 * 60_000;
/** Sweeps that nothing has asked for take at most this share of the time. */
const SWEEP_SHARE = 0.05;

export interface LaneHost {
  clock: Clock;
  senders(): number;
  run(job: Job): Promise<Outcome>;
  /** All that the lane is owed, by key. `isUrgent` reads without rests. */
  owed(name: LaneName, isUrgent: boolean): AsyncIterable<Item[]>;
  /** Whether the lanes together hold all that they may. */
  isFull(): boolean;
  onProblem(name: LaneName, key: string, problem: string): void;
  onSweepFailure(error: unknown): void;
}

export class Lane {
  readonly figures: LaneFigures;
  readonly #backlog = new Backlog();
  readonly #running: Record<Weight, number> = { small: 0, large: 0 };
  /** Writers that wait for an item's first try. */
  readonly #waiters = new Map<string, (() => void)[]>();
  #onRoom: (() => void) | undefined;
  #pauseMs = 0;
  #pausedUntil = 0;
  #sweepAt: number;
  #isSweeping = false;
  #isClosed = false;

  constructor(
    readonly name: LaneName,
    private readonly host: LaneHost,
  ) {
    this.figures = new LaneFigures(host.clock);
    this.#sweepAt = host.clock.monotonic() + SWEEP_EVERY_MS;
  }

  get size(): number {
    const { fresh, retried } = this.#backlog.counts;
    return fresh + retried;
  }

  #hasRoomBeside(count: number): boolean {
    return count < MIN_ITEMS || (count < MAX_ITEMS && !this.host.isFull());
  }

  /** Failures have a share of their own, so that they cannot keep new versions out. */
  get #hasRoom(): boolean {
    return this.#hasRoomBeside(this.#backlog.counts.fresh);
  }

  add(item: Item): boolean {
    const fits = this.#hasRoom;
    if (fits) this.#backlog.add(item);
    else {
      this.figures.leaveOut(item);
      this.sweepIn(0);
    }
    this.#pump();
    return fits;
  }

  /** Resolves after the first try, or at once if that is not near. */
  sendNow(item: Item): Promise<void> {
    if (this.#pauseMs > 0) return Promise.resolve(void this.add(item));
    const name = `${idOf(item)}/${item.key}`;
    return new Promise((resolve) => {
      if (this.add(item)) this.#waiters.set(name, [...(this.#waiters.get(name) ?? []), resolve]);
      else resolve();
    });
  }

  sweepIn(delayMs: number): void {
    this.#sweepAt = Math.min(this.#sweepAt, this.host.clock.monotonic() + delayMs);
  }

  /** For when the cause of failures may have gone. */
  retryAll(): void {
    this.#pausedUntil = 0;
    this.#backlog.retryDue(Number.POSITIVE_INFINITY);
    this.#pump();
  }

  /** About once a second. */
  tick(): void {
    const now = this.host.clock.monotonic();
    this.#backlog.retryDue(now);
    this.#pump();
    if (!this.#isSweeping && now >= this.#sweepAt) void this.#sweep();
    this.figures.sample(this.#backlog.items(), this.#running.small + this.#running.large);
  }

  report(): RouteReport {
    return { ...this.name, ...this.figures.report(this.#backlog.items()) };
  }

  close(): void {
    this.#isClosed = true;
    this.#onRoom?.();
    this.#release([...this.#waiters.keys()]);
  }

  #release(names: string[]): void {
    for (const name of names) {
      for (const resolve of this.#waiters.get(name) ?? []) resolve();
      this.#waiters.delete(name);
    }
  }

  #pump(): void {
    if (this.#onRoom && this.#hasRoom) this.#onRoom();
    if (this.#isClosed || this.host.clock.monotonic() < this.#pausedUntil) return;
    const senders = this.host.senders();
    for (const weight of ["small", "large"] as const) {
      while (this.#running[weight] < (this.#pauseMs > 0 ? 1 : senders * JOBS_AT_ONCE[weight])) {
        const items = this.#backlog.take(weight);
        if (!items) break;
        void this.#run(weight, { ...this.name, items, senders });
      }
    }
  }

  async #run(weight: Weight, job: Job): Promise<void> {
    const { clock } = this.host;
    const startedAt = clock.monotonic();
    this.#running[weight]++;
    const outcome = await this.host
      .run(job)
      .catch((error: unknown): Outcome => ({ fates: [], more: [], problem: errorMessage(error) }));
    this.#running[weight]--;
    if (this.#isClosed) return;
    this.figures.noteJob(job.items, outcome, clock.monotonic() - startedAt);
    this.#settle(job, outcome);
    this.#pump();
  }

  #settle({ items }: Job, { fates, more, problem, isBlocked }: Outcome): void {
    const { clock } = this.host;
    const key = items[0]?.key ?? "";
    if (problem !== undefined) this.host.onProblem(this.name, key, problem);
    if (isBlocked) this.#pause();
    else if (fates.includes("sent") || fates.includes("failed")) this.#pauseMs = 0;
    this.#release(isBlocked ? [...this.#waiters.keys()] : items.map((item) => `${idOf(item)}/${key}`));

    let left = items.flatMap((item, at): Item[] => {
      const fate = fates[at];
      if (fate === "sent" || fate === "needless") return [];
      return [fate === "failed" ? { ...item, hasFailed: true } : item];
    });
    const isPutOff = left.length > 0 && !isBlocked;
    if (isPutOff && !this.#hasRoomBeside(this.#backlog.counts.retried)) {
      for (const item of left) this.figures.leaveOut(item);
      this.sweepIn(SWEEP_AFTER_FAILURE_MS);
      left = [];
    }
    for (const item of more) this.#backlog.add(item);
    this.#backlog.finish(key, left, isPutOff ? clock.monotonic() : undefined);
  }

  #pause(): void {
    const { clock } = this.host;
    if (clock.monotonic() < this.#pausedUntil) return;
    this.#pauseMs = Math.min(LAST_PAUSE_MS, 2 * this.#pauseMs || FIRST_PAUSE_MS);
    this.#pausedUntil = clock.monotonic() + this.#pauseMs;
    clock.after(this.#pauseMs + 1, () => this.#pump());
  }

  /** A first pass takes what fits and counts the rest. If there is a rest, a second one feeds it in as room is made. */
  async #sweep(): Promise<void> {
    const { clock } = this.host;
    const startedAt = clock.monotonic();
    this.#isSweeping = true;
    this.#sweepAt = Number.POSITIVE_INFINITY;
    try {
      const census = this.figures.beginCensus();
      await this.#walk(false, (items) => {
        const fits = this.#hasRoom;
        for (const item of items) fits ? this.#backlog.add(item) : census.leaveOut(item);
      });
      this.sweepIn(Math.max(SWEEP_EVERY_MS, (clock.monotonic() - startedAt) / SWEEP_SHARE));
      if (census.end()) await this.#feed();
      this.figures.noteSwept(census);
    } catch (error) {
      this.host.onSweepFailure(error);
      this.sweepIn(SWEEP_AFTER_FAILURE_MS / 6);
    }
    this.#isSweeping = false;
  }

  async #feed(): Promise<void> {
    await this.#walk(true, async (items) => {
      while (!this.#hasRoom && !this.#isClosed) {
        await new Promise<void>((resolve) => {
          this.#onRoom = resolve;
        });
      }
      this.#onRoom = undefined;
      for (const item of items) {
        this.#backlog.add(item);
        this.figures.takeIn(item);
      }
    });
    // Another count puts right what was deleted or sent meanwhile.
    this.sweepIn(this.#backlog.counts.retried > 0 ? SWEEP_AFTER_FAILURE_MS : 0);
  }

  async #walk(isUrgent: boolean, visit: (unknown: Item[]) => unknown): Promise<void> {
    for await (const items of this.host.owed(this.name, isUrgent)) {
      if (this.#isClosed) return;
      const unknown = items.filter((item) => !this.#backlog.has(item));
      if (unknown.length > 0) await visit(unknown);
      this.#pump();
    }
  }
}
