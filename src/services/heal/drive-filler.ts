/**
 * Fills this node's replaced drives from the rest of their sets. It keeps no cursor: after a restart, comparing the
 * drives again passes over what is already there at the speed of a listing.
 */
import { ignore } from "../../common/errors.ts";
import { type Position, Space } from "../../drive/slot.ts";
import { noQuorum, readQuorumOf } from "../../set/erasure-set.ts";
import type { SetAddress } from "../../set/topology.ts";
import type { MappedDrive } from "../../store/cluster-map.ts";
import { endpointName } from "../../store/layout.ts";
import { repeat, reportFailure, type ServiceContext } from "../context.ts";
import type { Healer } from "./healer.ts";

const PAUSE_MS = 500;
const PAGE = 1000;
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
  bit: number;
  sources: MappedDrive[];
  progress: FillProgress;
  reportedAt: number;
}

export class DriveFiller {
  /** The fills under way, by drive id. */
  readonly progress = new Map<string, FillProgress>();

  /** `finish` tells a local drive that it is full. */
  constructor(
    private readonly context: ServiceContext,
    private readonly healer: Healer,
    private readonly finish: (drive: MappedDrive, openedAs: string | undefined) => Promise<void>,
  ) {}

  start(): void {
    void repeat(this.context, "drive filling", PAUSE_MS, async () => this.#startJobs());
  }

  #startJobs(): void {
    const { dispatcher, clock } = this.context;
    for (const { pool, set, drives } of dispatcher.sets) {
      const sources = drives.filter((drive) => drive.online && !drive.filling);
      if (sources.length < readQuorumOf(drives.length)) continue;
      for (const [place, target] of drives.entries()) {
        const { id, online, filling, localThread, endpoint } = target;
        if (!online || !filling || localThread === undefined || this.progress.has(id)) continue;
        const counts = { checked: 0, copied: 0, copiedBytes: 0, deferred: 0 };
        const progress = { drive: endpointName(endpoint), startedAt: clock.now(), ...counts };
        this.progress.set(id, progress);
        this.#fill({ pool, set, target, bit: 1 << place, sources, progress, reportedAt: clock.monotonic() })
          .catch((error) => reportFailure(this.context, "drive filling", error))
          .finally(() => this.progress.delete(id))
          .catch(ignore);
      }
    }
  }

  async #fill(job: Job): Promise<void> {
    const { log, drive } = this.context;
    const holdings = await Promise.all(job.sources.map(({ id }) => drive(id).buckets()));
    // The system bucket sorts first, so buckets and settings regain their parity before objects do.
    for (const bucket of [...new Set(holdings.flatMap(({ stored }) => stored))].sort((a, b) => a - b)) {
      for (const space of Object.values(Space)) await this.#fillSpace(job, bucket, space);
    }
    await this.finish(job.target, job.target.report?.openedAs);
    log.info("A drive is filled", this.#summary(job));
  }

  #summary({ progress: { startedAt, ...counts } }: Job): Record<string, string | number> {
    return { ...counts, seconds: Math.round((this.context.clock.now() - startedAt) / 100) / 10 };
  }

  async #fillSpace(job: Job, bucket: number, space: Space): Promise<void> {
    const { dispatcher, drive, clock, log, stopping } = this.context;
    const { pool, set, bit, progress } = job;
    for (let from: Position | undefined = { key: "", version: "" }; from; ) {
      const survey = await dispatcher.forSet(job).survey({ pool, set, bucket, space, from, limit: PAGE });
      const patients = survey.slots
        .filter(({ agreed }) => !agreed || !(survey.answered & bit))
        .map(({ key, version, size }) => ({ pool, slot: { bucket, space, key, version }, size }));
      const outcomes = await this.healer.repairAll(patients);
      if (stopping.aborted) throw noQuorum("write");
      const missed = patients.filter((_, at) => !((outcomes[at]?.whole ?? 0) & bit));
      // The drive must not call absent what it merely failed to get.
      await Promise.all(missed.map(({ slot }) => drive(job.target.id).doubt(slot)));
      progress.checked += survey.slots.length;
      progress.deferred += missed.length;
      progress.copied += patients.length - missed.length;
      progress.copiedBytes += outcomes.reduce((sum, outcome) => sum + (outcome?.bytes ?? 0), 0);
      if (clock.monotonic() - job.reportedAt > PROGRESS_EVERY_MS) {
        job.reportedAt = clock.monotonic();
        log.info("Filling a drive", this.#summary(job));
      }
      from = survey.next;
    }
  }
}
