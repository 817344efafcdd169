/**
 * The slow walk over everything that a set holds, in the order of bucket id, space and key. Its schedule and position
 * are a system document, so they outlast a restart, a change of steward and the loss of any drive.
 */
import { type Clock, sleep } from "../../common/clock.ts";
import { ignore } from "../../common/errors.ts";
import { type Position, positionAfter, Space, SYSTEM_BUCKET } from "../../drive/slot.ts";
import type { ErasureSet } from "../../set/erasure-set.ts";
import { type SurveyedSlot, survey } from "../../set/survey.ts";
import type { SetAddress } from "../../set/topology.ts";
import type { Pacer } from "../pacer.ts";
import type { ScannerHost } from "./protocol.ts";

const CHORE = "full pass";
const START: Position = { key: "", version: "" };
const PAGE_SLOTS = 256;
const DEEP_PAGE_BYTES = 128 * 2 ** 20;
const SAVE_EVERY_MS = 5000;
const RETRY_MS = 5000;
/** A node that has just started has more urgent things to do. */
const FIRST_LOOK_MS = 60_000;
/** The clock may be set meanwhile. */
const LONGEST_SLEEP_MS = 3_600_000;

export interface Schedule {
  /** From the end of one pass to the start of the next. */
  passIntervalMs: number;
  /** The same for passes that verify every block. Infinite for none. */
  bitrotIntervalMs: number;
}

interface Walk {
  deep: boolean;
  startedAt: number;
  bucket: number;
  space: Space;
  from: Position;
  counts: Record<string, number>;
}

export interface PassProgress {
  /** When the last pass ended, and the last deep one. */
  checkedAt: number;
  verifiedAt: number;
  underWay?: Walk;
}

/** The slots from `from` up to `next`, or to the end of their space. */
export interface PassPage extends Pick<Walk, "deep" | "bucket" | "space" | "from"> {
  slots: SurveyedSlot[];
  next: Position | undefined;
}

/** Sees every slot at least once a pass. What it returns is added up for the pass's line in the log. */
export type Visitor = (page: PassPage) => Promise<Record<string, number>>;

export interface FullPassOptions {
  set: ErasureSet;
  address: SetAddress;
  schedule: Schedule;
  visitors: Visitor[];
  host: Pick<ScannerHost, "buckets" | "loadProgress" | "saveProgress" | "logInfo">;
  pacer: Pacer;
  clock: Clock;
  reportFailure(chore: string, error: unknown): void;
}

export class FullPass {
  #progress: PassProgress | undefined;
  readonly #createdAt: number;

  constructor(private readonly options: FullPassOptions) {
    this.#createdAt = options.clock.now();
  }

  async run(stopped: AbortSignal): Promise<void> {
    const { clock, schedule, reportFailure } = this.options;
    let waitMs = Math.min(FIRST_LOOK_MS, schedule.passIntervalMs, schedule.bitrotIntervalMs);
    for (;;) {
      await sleep(clock, Math.min(waitMs, LONGEST_SLEEP_MS), stopped);
      if (stopped.aborted) return;
      waitMs = await this.#walkIfDue(stopped).catch((error) => {
        reportFailure(CHORE, error);
        return RETRY_MS;
      });
    }
  }

  /** Before the first pass, the schedule counts from the oldest bucket. */
  async #load(): Promise<PassProgress> {
    const { host, address } = this.options;
    const saved = await host.loadProgress(address);
    if (saved) return saved;
    const origin = (await host.buckets()).reduce(
      (oldest, { createdAt }) => Math.min(oldest, createdAt),
      this.#createdAt,
    );
    return { checkedAt: origin, verifiedAt: origin };
  }

  /** Returns how long to wait. */
  async #walkIfDue(stopped: AbortSignal): Promise<number> {
    const { clock, schedule } = this.options;
    this.#progress ??= await this.#load();
    const progress = this.#progress;
    const startedAt = clock.now();
    // A time far in the future is a wrong clock's, and must not put passes off for years.
    const untilDeepMs = schedule.bitrotIntervalMs - Math.abs(startedAt - progress.verifiedAt);
    const waitMs = Math.min(untilDeepMs, schedule.passIntervalMs - Math.abs(startedAt - progress.checkedAt));
    if (!progress.underWay && waitMs > 0) return waitMs;
    const deep = untilDeepMs <= 0;
    progress.underWay ??= { deep, startedAt, bucket: SYSTEM_BUCKET, space: Space.objects, from: START, counts: {} };
    await this.#walk(progress, progress.underWay, stopped);
    return 0;
  }

  async #walk(progress: PassProgress, walk: Walk, stopped: AbortSignal): Promise<void> {
    const { host, address, pacer, clock } = this.options;
    // Without a write quorum the pass goes on, and a restart repeats some of it.
    const save = (): Promise<void> => host.saveProgress({ ...address, progress }).catch(ignore);
    let savedAt = clock.monotonic();
    const buckets = [SYSTEM_BUCKET, ...(await host.buckets()).map(({ id }) => id)].sort((a, b) => a - b);
    for (const bucket of buckets) {
      for (const space of Object.values(Space)) {
        const order = bucket - walk.bucket || space - walk.space;
        if (order < 0) continue;
        if (order > 0) Object.assign(walk, { bucket, space, from: START });
        for (let more = true; more; ) {
          more = await pacer.run(async () => !stopped.aborted && (await this.#visitPage(walk)));
          if (stopped.aborted) return;
          if (clock.monotonic() - savedAt < SAVE_EVERY_MS) continue;
          await save();
          savedAt = clock.monotonic();
        }
      }
    }
    progress.underWay = undefined;
    progress.checkedAt = clock.now();
    if (walk.deep) progress.verifiedAt = progress.checkedAt;
    await save();
    const seconds = Math.round((progress.checkedAt - walk.startedAt) / 100) / 10;
    const fields = { pool: address.pool + 1, set: address.set + 1, bitrot: walk.deep, ...walk.counts, seconds };
    await host.logInfo({ message: "A full pass is finished", fields });
  }

  /** Says whether the space has more. */
  async #visitPage(walk: Walk): Promise<boolean> {
    const { deep, bucket, space, from, counts } = walk;
    const { slots, next } = await survey(this.options.set, { bucket, space, from, limit: PAGE_SLOTS });
    const page: PassPage = { deep, bucket, space, from, slots, next };
    if (deep) shortenToBytes(page);
    for (const visit of this.options.visitors) {
      for (const [name, count] of Object.entries(await visit(page))) counts[name] = (counts[name] ?? 0) + count;
    }
    walk.from = page.next ?? from;
    return page.next !== undefined;
  }
}

function shortenToBytes(page: PassPage): void {
  let bytes = 0;
  for (const [at, { key, version, size }] of page.slots.entries()) {
    bytes += size;
    if (bytes < DEEP_PAGE_BYTES) continue;
    page.slots = page.slots.slice(0, at + 1);
    page.next = positionAfter({ key, version });
    return;
  }
}
