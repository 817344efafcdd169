/** Keeps enough of a drive free that deletes, which need a little room themselves, always work. */
import { randomBytes } from "node:crypto";
import { existsSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import type { Clock } from "../common/clock.ts";
import { driveFull } from "./errors.ts";
import type { DrivePaths } from "./paths.ts";

const MAX_RESERVE_BYTES = 64 * 2 ** 20;
const BALLAST_BYTES = 2 * 2 ** 20;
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

export class Capacity {
  #roomBytes = 0;
  #measuredAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly paths: DrivePaths,
    private readonly clock: Clock,
    private readonly measure: (path: string) => DiskSpace,
  ) {}

  #remeasure(): void {
    const { totalBytes, freeBytes } = this.measure(this.paths.root);
    this.#roomBytes = freeBytes - Math.min(MAX_RESERVE_BYTES, totalBytes / 4);
    this.#measuredAt = this.clock.monotonic();
  }

  /** Accounts for new data, or refuses it. */
  take(bytes: number): void {
    if (bytes > this.#roomBytes || this.clock.monotonic() - this.#measuredAt > REMEASURE_MS) this.#remeasure();
    if (bytes > this.#roomBytes) throw driveFull();
    this.#roomBytes -= bytes;
  }

  /** For when something else has used up the reserve. */
  dropBallast(): void {
    rmSync(this.paths.ballast, { force: true });
    this.#roomBytes = 0;
  }

  restoreBallast(): void {
    if (existsSync(this.paths.ballast)) return;
    this.#remeasure();
    // Random, so that a filesystem that compresses cannot store it in less.
    if (this.#roomBytes > BALLAST_BYTES) writeFileSync(this.paths.ballast, randomBytes(BALLAST_BYTES));
  }
}
