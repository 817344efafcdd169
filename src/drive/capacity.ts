/** Keeps enough of a drive free that deletes, which need a little room themselves, always work. */
import { randomBytes } from "node:crypto";
import { statfsSync, statSync, truncateSync, writeFileSync } from "node:fs";
import type { Clock } from "../common/clock.ts";
import { isOutOfSpace } from "./database.ts";
import { driveFull } from "./errors.ts";
import type { DrivePaths } from "./paths.ts";

const MAX_RESERVE_BYTES = 64 * 2 ** 20;
const BALLAST_BYTES = 2 * 2 ** 20;
const BALLAST_STEP_BYTES = 64 * 1024;
const REMEASURE_MS = 200;

export interface DiskSpace {
  totalBytes: number;
  freeBytes: number;
  totalInodes: number;
  freeInodes: number;
}

export function measureSpace(path: string): DiskSpace {
  const { bsize, blocks, bavail, files, ffree } = statfsSync(path);
  return { totalBytes: blocks * bsize, freeBytes: bavail * bsize, totalInodes: files, freeInodes: ffree };
}

export function reserveOf({ totalBytes }: DiskSpace): number {
  return Math.min(MAX_RESERVE_BYTES, totalBytes / 4);
}

export class Capacity {
  #roomBytes = 0;
  #reserveBytes = 0;
  #measuredAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly paths: DrivePaths,
    private readonly clock: Clock,
    private readonly measure: (path: string) => DiskSpace,
  ) {}

  #remeasure(): void {
    const space = this.measure(this.paths.root);
    this.#reserveBytes = reserveOf(space);
    this.#roomBytes = space.freeBytes - this.#reserveBytes;
    this.#measuredAt = this.clock.monotonic();
  }

  /** Accounts for new data, or refuses it. What is needed to make room may have half of the reserve. */
  take(bytes: number, mayUseReserve = false): void {
    if (bytes > this.#roomBytes || this.clock.monotonic() - this.#measuredAt > REMEASURE_MS) this.#remeasure();
    if (bytes > this.#roomBytes + (mayUseReserve ? this.#reserveBytes / 2 : 0)) throw driveFull();
    this.#roomBytes -= bytes;
  }

  restoreBallast(): void {
    if (ballastBytes(this.paths) === BALLAST_BYTES) return;
    this.#remeasure();
    // Random, so that a filesystem that compresses cannot store it in less.
    if (this.#roomBytes > BALLAST_BYTES) writeFileSync(this.paths.ballast, randomBytes(BALLAST_BYTES));
  }
}

function ballastBytes({ ballast }: DrivePaths): number {
  return statSync(ballast, { throwIfNoEntry: false })?.size ?? 0;
}

/**
 * For when something else has used up the reserve: tries again after each step of ballast that it gives up.
 * Given up all at once, it would go to the index's log, and leave none for moving that log into the index.
 */
export function withBallast<Result>(paths: DrivePaths, write: () => Result): Result {
  for (;;) {
    try {
      return write();
    } catch (error) {
      const leftBytes = isOutOfSpace(error) ? ballastBytes(paths) : 0;
      if (leftBytes === 0) throw error;
      truncateSync(paths.ballast, Math.max(0, leftBytes - BALLAST_STEP_BYTES));
    }
  }
}
