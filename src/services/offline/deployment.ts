/** Whichever drives of a deployment were given, put in their places by what their formats say. */
import { existsSync, realpathSync } from "node:fs";
import { errorMessage, SetupError } from "../../common/errors.ts";
import { type Slot, SYSTEM_BUCKET } from "../../drive/slot.ts";
import { Placement } from "../../set/placement.ts";
import { OfflineDrive } from "./offline-drive.ts";

export interface OfflineSet {
  /** For people, who count from 1. */
  name: string;
  /** Undefined for a pool of which no format was given. Such a pool is one `OfflineSet`. */
  driveCount: number | undefined;
  /** A drive and its copy, or the one that replaced it, may both be here. So are all drives without a place. */
  drives: OfflineDrive[];
}

export class Deployment implements Disposable {
  readonly drives: OfflineDrive[] = [];
  /** The paths that hold no drive, each with a sentence that says why. */
  readonly #skipped: [path: string, cause: string][] = [];
  /** By pool and set. */
  readonly pools: OfflineSet[][];
  readonly #placement: Placement;

  constructor(readonly paths: string[]) {
    try {
      const byFolder = new Map(paths.map((path) => [existsSync(path) ? realpathSync(path) : path, path]));
      for (const path of byFolder.values()) this.#open(path);
      const id = this.#identify();
      this.#markReplaced();
      this.pools = this.#arrange();
      this.#placement = new Placement(
        id,
        this.pools.map((sets) => sets.length),
      );
    } catch (error) {
      this[Symbol.dispose]();
      throw error;
    }
  }

  #open(path: string): void {
    try {
      this.drives.push(new OfflineDrive(path));
    } catch (error) {
      if (error instanceof SetupError) throw error;
      this.#skipped.push([path, errorMessage(error)]);
    }
  }

  #identify(): string {
    if (this.drives.length === 0) {
      const causes = this.#skipped.slice(0, 4).map(([path, cause]) => `${path}: ${cause}`);
      throw new SetupError(`There is no drive to read. ${causes.join(" ")}`);
    }
    const examples = new Map(this.drives.flatMap(({ format, path }) => (format ? [[format.deployment, path]] : [])));
    if (examples.size > 1) {
      const paths = [...examples.values()].join(" and ");
      throw new SetupError(`${paths} belong to different deployments. Give the drives of one at a time.`);
    }
    const [id = ""] = examples.keys();
    return id;
  }

  #markReplaced(): void {
    const latest = new Map<string, number>();
    for (const [id, generation] of this.drives.flatMap(({ format }) => Object.entries(format?.generations ?? {}))) {
      latest.set(id, Math.max(generation, latest.get(id) ?? 0));
    }
    for (const drive of this.drives) {
      const { format } = drive;
      if (format && (format.generations[format.this] ?? 0) < (latest.get(format.this) ?? 0)) drive.markReplaced();
    }
  }

  #arrange(): OfflineSet[][] {
    const formats = this.drives.flatMap(({ format }) => format ?? []);
    const poolCount = Math.max(1, ...formats.map(({ pool, poolCount }) => Math.max(pool + 1, poolCount)));
    return Array.from({ length: poolCount }, (_, pool) => {
      const drivesOf = (set: number): OfflineDrive[] =>
        this.drives.filter(({ place }) => !place || (place.pool === pool && place.set === set));
      const sets = formats.find((format) => format.pool === pool)?.sets;
      if (!sets) return [{ name: `pool ${pool + 1}`, driveCount: undefined, drives: drivesOf(0) }];
      return sets.map((ids, set) => ({
        name: `set ${set + 1} of pool ${pool + 1}`,
        driveCount: ids.length,
        drives: drivesOf(set),
      }));
    });
  }

  /** What was found wrong in opening the drives. */
  get notes(): [path: string, sentence: string][] {
    return [
      ...this.#skipped.map(([path, cause]): [string, string] => [path, `${cause} It is left out.`]),
      ...this.drives.flatMap(({ path, notes }) => notes.map((note): [string, string] => [path, note])),
    ];
  }

  /** The set that would hold the slot, in each pool that may. */
  setsOf({ bucket, key }: Slot): OfflineSet[] {
    const pools = bucket === SYSTEM_BUCKET ? this.pools.slice(0, 1) : this.pools;
    return pools.flatMap((sets, pool) => sets[this.#placement.setOf(pool, key)] ?? []);
  }

  [Symbol.dispose](): void {
    for (const drive of this.drives) drive[Symbol.dispose]();
  }
}
