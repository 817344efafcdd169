/**
 * Fills this node's replaced drives from the rest of their sets. It stores no cursor: after a restart, comparing the
 * drives again passes over small objects that are already there at the speed of a listing.
 */
import { sleep } from "../../common/clock.ts";
import { driveOffline } from "../../drive/errors.ts";
import { type Position, positionAfter, Space } from "../../drive/slot.ts";
import { INLINE_BYTES, noQuorum } from "../../set/erasure-set.ts";
import type { ParitySettings } from "../../set/geometry.ts";
import type { Survey, SurveyedSlot, SurveyRequest } from "../../set/survey.ts";
import type { SetAddress } from "../../set/topology.ts";
import { healthOf, type MappedDrive } from "../../store/cluster-map.ts";
import { endpointName } from "../../store/layout.ts";
import { drivesOf, isSound, repeat, reportFailure, type ServiceContext } from "../context.ts";
import type { Healer } from "./healer.ts";

const CHORE = "drive filling";
const PAUSE_MS = 1000;
const PAGE = 1000;
/** A repair leaves out a drive that is slow for a moment. */
const TRIES = 3;
const PROGRESS_EVERY_MS = 10_000;

export interface FillProgress {
  drive: string;
  startedAt: number;
  checked: number;
  copied: number;
  copiedBytes: number;
  /** Left for the sweeper of pending writes. */
  deferred: number;
}

interface Job extends SetAddress {
  target: MappedDrive;
  place: number;
  progress: FillProgress;
}

export function needsFilling({ online, filling, report }: MappedDrive): boolean {
  return online && (filling || report?.shardsLost === true);
}

export class DriveFiller {
  /** The fills under way, by drive id. */
  readonly progress = new Map<string, FillProgress>();
  /** The `openedAs` of each drive that was filled. The map says so a moment later. */
  readonly #filled = new Set<string | undefined>();

  /** `finish` tells a local drive that it is full. */
  constructor(
    private readonly context: ServiceContext,
    private readonly healer: Healer,
    private readonly parity: ParitySettings,
    private readonly finish: (drive: MappedDrive, openedAs: string | undefined) => Promise<void>,
  ) {}

  start(): void {
    void repeat(this.context, CHORE, PAUSE_MS, async () => this.#startJobs());
    void repeat(this.context, CHORE, PROGRESS_EVERY_MS, async () => this.#reportProgress());
  }

  #reportProgress(): void {
    const { dispatcher, log } = this.context;
    for (const set of dispatcher.sets) {
      for (const progress of set.drives.flatMap(({ id }) => this.progress.get(id) ?? [])) {
        if (this.#hasSources(set)) log.info("Filling a drive", this.#summary(progress));
        else log.warn("Too few drives of its set are online to fill a drive", { drive: progress.drive });
      }
    }
  }

  #startJobs(): void {
    const { dispatcher, clock } = this.context;
    for (const { pool, set, drives } of dispatcher.sets) {
      for (const [place, target] of drives.entries()) {
        const { id, localThread, endpoint, report } = target;
        if (!needsFilling(target) || localThread === undefined) continue;
        if (this.progress.has(id) || this.#filled.has(report?.openedAs)) continue;
        const counts = { checked: 0, copied: 0, copiedBytes: 0, deferred: 0 };
        const progress = { drive: endpointName(endpoint), startedAt: clock.now(), ...counts };
        this.progress.set(id, progress);
        void this.#fill({ pool, set, target, place, progress })
          .catch((error) => reportFailure(this.context, CHORE, error))
          .then(() => this.progress.delete(id));
      }
    }
  }

  async #fill(job: Job): Promise<void> {
    for (const bucket of await this.#insist(job, () => this.#bucketsOf(job))) {
      for (const space of Object.values(Space)) {
        for (let next: Position | undefined = { key: "", version: "" }; next; ) {
          const from: Position = next;
          next = await this.#insist(job, () => this.#fillPage(job, bucket, space, from));
        }
      }
    }
    const openedAs = job.target.report?.openedAs;
    await this.finish(job.target, openedAs);
    this.#filled.add(openedAs);
    this.context.log.info("A drive is filled", this.#summary(job.progress));
  }

  /** Waits out the absence of other drives, rather than starting over. Gives up once the target was closed. */
  async #insist<Result>(job: Job, step: () => Promise<Result>): Promise<Result> {
    const { context } = this;
    for (;;) {
      const target = drivesOf(context, job)[job.place];
      const isSame = target?.online && target.report?.openedAs === job.target.report?.openedAs;
      if (context.stopping.aborted || !isSame) throw driveOffline();
      try {
        if (this.#hasSources(job)) return await step();
      } catch (error) {
        reportFailure(context, CHORE, error);
      }
      await sleep(context.clock, PAUSE_MS, context.stopping);
    }
  }

  #hasSources(address: SetAddress): boolean {
    return healthOf(drivesOf(this.context, address), this.parity).readable;
  }

  /**
   * The system bucket sorts first, so buckets and settings regain their parity before objects do. The target's own
   * count too: one that lost its log may hold what the others have deleted since.
   */
  async #bucketsOf(job: Job): Promise<number[]> {
    const sources = drivesOf(this.context, job).filter(isSound);
    const holdings = await Promise.all([...sources, job.target].map(({ id }) => this.context.drive(id).buckets()));
    return [...new Set(holdings.flatMap(({ stored }) => stored))].sort((a, b) => a - b);
  }

  /** A survey goes on without a slow drive. The target's rows must be seen, or deleted ones among them come back. */
  async #survey(job: Job, request: SurveyRequest): Promise<Survey> {
    const { dispatcher, drive } = this.context;
    const survey = await dispatcher.forSet(job).survey({ pool: job.pool, set: job.set, ...request });
    if (survey.answered & (1 << job.place)) return survey;
    const { rows, more } = await drive(job.target.id).scan({ ...request, to: survey.next });
    const own = rows.map(([key, version]) => ({ key, version, agreed: false, size: 0 }));
    const seen = new Set(survey.slots.map(({ key, version }) => `${version}/${key}`));
    const slots = [...survey.slots, ...own.filter(({ key, version }) => !seen.has(`${version}/${key}`))];
    const last = more ? own.at(-1) : undefined;
    return { ...survey, slots, next: last ? positionAfter(last) : survey.next };
  }

  /** Returns where the next page starts. */
  async #fillPage(job: Job, bucket: number, space: Space, from: Position): Promise<Position | undefined> {
    const { drive, clock, stopping } = this.context;
    const { pool, target, progress } = job;
    const bit = 1 << job.place;
    const survey = await this.#survey(job, { bucket, space, from, limit: PAGE });
    // A row is copied before its shard file, so a fill that was cut off leaves rows that agree and lack theirs.
    const isDone = ({ agreed, size }: SurveyedSlot): boolean =>
      agreed && (survey.answered & bit) !== 0 && size <= INLINE_BYTES && !target.report?.shardsLost;
    const patients = survey.slots
      .filter((slot) => !isDone(slot))
      .map(({ key, version, size }) => ({ pool, slot: { bucket, space, key, version }, size }));
    let missed = patients;
    for (let tries = 0; tries < TRIES && missed.length > 0; tries++) {
      if (tries > 0) await sleep(clock, PAUSE_MS, stopping);
      const outcomes = await this.healer.repairAll(missed, (outcome) => {
        if (outcome?.changed) progress.copied++;
        progress.copiedBytes += outcome?.bytes ?? 0;
      });
      missed = missed.filter((_, at) => !((outcomes[at]?.whole ?? 0) & bit));
    }
    if (stopping.aborted || (missed.length > 0 && !this.#hasSources(job))) throw noQuorum("read");
    // The drive must not call absent what it merely failed to get.
    if (target.filling) await Promise.all(missed.map(({ slot }) => drive(target.id).doubt(slot)));
    progress.checked += survey.slots.length;
    progress.deferred += missed.length;
    return survey.next;
  }

  #summary({ startedAt, ...counts }: FillProgress): Record<string, string | number> {
    return { ...counts, seconds: Math.round((this.context.clock.now() - startedAt) / 100) / 10 };
  }
}
