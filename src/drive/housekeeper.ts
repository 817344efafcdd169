/** Gives a drive's space back, in steps short enough not to hold up requests. */
import type { Clock } from "../common/clock.ts";
import type { Capacity } from "./capacity.ts";
import type { IndexDatabase } from "./database.ts";
import type { Fences } from "./fences.ts";
import type { ShardFiles } from "./shard-files.ts";
import type { Tables } from "./tables.ts";

/** A replaced shard stays this long, so a read that is quicker needs no pin. */
export const REPLACED_SHARD_MS = 5000;
const INTERVAL_MS = 2000;
const IDLE_INTERVAL_MS = 60_000;
const FILES_PER_STEP = 64;
const SHARD_FOLDERS = 256;

interface Parts {
  database: IndexDatabase;
  tables: Tables;
  files: ShardFiles;
  fences: Fences;
  capacity: Capacity;
  clock: Clock;
}

export class Housekeeper {
  readonly #pins = new Map<string, number>();
  #nextStrayFolder = 0;
  #cancel: () => void;
  #stopped = false;
  #isIdle = false;
  #busyUntil = 0;

  /** `run` is the drive's guard around I/O. */
  constructor(
    private readonly parts: Parts,
    private readonly run: (step: () => boolean) => Promise<boolean>,
  ) {
    this.#cancel = parts.clock.after(0, () => this.#tick());
    this.wake();
  }

  /** Something may have been freed. */
  wake(): void {
    const { clock } = this.parts;
    this.#busyUntil = clock.monotonic() + REPLACED_SHARD_MS + INTERVAL_MS;
    if (!this.#isIdle || this.#stopped) return;
    this.#isIdle = false;
    this.#cancel();
    this.#cancel = clock.after(INTERVAL_MS, () => this.#tick());
  }

  stop(): void {
    this.#stopped = true;
    this.#cancel();
  }

  pin(ids: string[]): () => void {
    for (const id of ids) this.#pins.set(id, (this.#pins.get(id) ?? 0) + 1);
    return (): void => {
      for (const id of ids) {
        const others = (this.#pins.get(id) ?? 1) - 1;
        if (others === 0) this.#pins.delete(id);
        else this.#pins.set(id, others);
      }
      this.wake();
    };
  }

  async #tick(): Promise<void> {
    const { clock } = this.parts;
    this.#isIdle = false;
    const more = await this.run(() => this.#step()).catch(() => false);
    if (this.#stopped) return;
    // Files that this step marked as strays are not old enough to go yet.
    if (more) this.wake();
    this.#isIdle = clock.monotonic() > this.#busyUntil;
    this.#cancel = clock.after(more ? 1 : this.#isIdle ? IDLE_INTERVAL_MS : INTERVAL_MS, () => this.#tick());
  }

  /** Says whether there is more to do right away. */
  #step(): boolean {
    const { database, files, fences, capacity } = this.parts;
    fences.forgetOld();
    files.discardStaged("abandoned");
    if (this.#removeUnclaimed() || this.#markStrays() || database.shrink()) return true;
    capacity.restoreBallast();
    return false;
  }

  #removeUnclaimed(): boolean {
    const { database, tables, files, clock } = this.parts;
    const ids = tables
      .unclaimedFiles(REPLACED_SHARD_MS, clock.now(), FILES_PER_STEP + this.#pins.size)
      .filter((id) => !this.#pins.has(id))
      .slice(0, FILES_PER_STEP);
    if (ids.length === 0) return false;
    // A power cut must not bring back a row whose file is gone.
    database.sync();
    files.remove(ids);
    database.sql.transaction(() => {
      for (const id of ids) tables.forgetFile(id);
    })();
    return true;
  }

  /** After an index was rebuilt, the files that it does not know belonged to objects that have since gone. */
  #markStrays(): boolean {
    const { database, tables, files, clock } = this.parts;
    if (database.fact("strays") === undefined) return false;
    // What is yet to be filled in, or is in doubt, claims nothing and may need its files.
    if (database.fact("filling") !== undefined || tables.hasDoubts()) return false;
    const strays = files.idsIn(this.#nextStrayFolder++).filter((id) => tables.claims(id) === undefined);
    database.sql.transaction(() => {
      for (const id of strays) tables.addClaims(id, -1, clock.now());
      if (this.#nextStrayFolder === SHARD_FOLDERS) database.setFact("strays", undefined);
    })();
    return true;
  }
}
