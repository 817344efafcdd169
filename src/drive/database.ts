/** The SQLite file of a drive: opening, migrating, syncing and shrinking it. */
import { constants, Database } from "bun:sqlite";
import { closeSync, existsSync, fdatasyncSync, fstatSync, openSync, renameSync, statSync } from "node:fs";
import { errorCode, SetupError } from "../common/errors.ts";
import { syncDirectory } from "../common/files.ts";
import { checkSchema } from "./index-damage.ts";
import first from "./migrations/0000_first.sql" with { type: "text" };
import type { DrivePaths } from "./paths.ts";
import { isStamp } from "./stamps.ts";
import { Witness } from "./witness.ts";

/** `PRAGMA user_version` counts how many of these a file has had. */
export const MIGRATIONS = [first];

/** Three shards of a 4 KiB object on four drives fit a page; with 4 KiB pages only one does. */
const PAGE_BYTES = 8192;
/** Freed pages that are kept for reuse rather than given back. */
const SPARE_PAGES = 128;
const SHRINK_STEP_PAGES = 512;

type Fact =
  /** Set until the drive has everything that its set has. */
  | "filling"
  /** Set until the shard files that a rebuilt index does not know have been removed. */
  | "strays"
  /** The number of the last commit that was synced. */
  | "commit"
  /** No promise that the drive made is later than this stamp. */
  | "horizon"
  /** Set while the index is open. If it is set and there is no log, the log was lost. */
  | "open";

/** Every insert looks first, so a clash means that a rotten key has misled the search. */
export function isCorruption(error: unknown): boolean {
  return /^SQLITE_(CORRUPT|NOTADB|CONSTRAINT_(PRIMARYKEY|UNIQUE))/.test(errorCode(error) ?? "");
}

export function isOutOfSpace(error: unknown): boolean {
  return ["SQLITE_FULL", "ENOSPC", "EDQUOT"].includes(errorCode(error) ?? "");
}

function withChecksum(text: string): string {
  return `${text}/${Bun.hash.crc32(text).toString(16)}`;
}

/** Keeps the last damaged index for inspection, out of the way of a new one. */
export function setIndexAside(paths: DrivePaths): void {
  if (existsSync(paths.wal)) renameSync(paths.wal, `${paths.index}.damaged-wal`);
  if (existsSync(paths.index)) renameSync(paths.index, `${paths.index}.damaged`);
  syncDirectory(paths.system);
}

export class IndexDatabase {
  readonly sql: Database;
  readonly #paths: DrivePaths;
  readonly #wal: number;
  readonly #inode: number;
  readonly #witness: Witness;
  #commit = 0;

  /** A new index starts out filling, unless the whole deployment is new. */
  constructor(paths: DrivePaths, { newDeployment = false } = {}) {
    const hadLog = existsSync(paths.wal);
    this.#paths = paths;
    using opened = new DisposableStack();
    this.#witness = opened.adopt(new Witness(paths.witness), (witness) => witness.close());
    this.sql = opened.adopt(new Database(paths.index, { create: true }), (database) => database.close());
    // The log stays however the index is closed, so one that is missing was really lost.
    this.sql.fileControl(constants.SQLITE_FCNTL_PERSIST_WAL, 1);
    // NORMAL syncs checkpoints only. Commits that need a sync get it from `sync`.
    this.sql.run(`
        PRAGMA page_size = ${PAGE_BYTES};
        PRAGMA locking_mode = EXCLUSIVE;
        PRAGMA auto_vacuum = INCREMENTAL;
        PRAGMA journal_mode = WAL;
        PRAGMA synchronous = NORMAL;
        PRAGMA cache_size = -2048;
        PRAGMA cell_size_check = ON;
        PRAGMA journal_size_limit = 16777216;
      `);
    this.sql.transaction(() => {
      const isNew = this.#migrate() === 0;
      const [stored, witnessed] = [this.#storedCommit(), this.#witness.read()];
      const hasLostWrites = stored < witnessed || (!hadLog && this.fact("open") !== undefined);
      if (isNew ? !newDeployment : hasLostWrites) this.setFact("filling", "yes");
      this.#commit = Math.max(stored, witnessed);
      this.numberCommit();
      this.setFact("open", "yes");
    })();
    // What a killed process left unsynced is visible now, so it must become durable now.
    this.checkpoint();
    syncDirectory(paths.system);
    this.#inode = statSync(paths.index).ino;
    this.#wal = openSync(paths.wal, "r+");
    opened.move();
  }

  /** Returns the version that the file had. */
  #migrate(): number {
    const version = this.#pragma("user_version");
    if (version > MIGRATIONS.length) {
      throw new SetupError(`The index ${this.#paths.index} was written by a newer Bunker. Upgrade this one.`);
    }
    checkSchema(this.sql, MIGRATIONS.slice(0, version));
    for (const migration of MIGRATIONS.slice(version)) this.sql.run(migration);
    this.sql.run(`PRAGMA user_version = ${MIGRATIONS.length}`);
    return version;
  }

  #pragma(name: string): number {
    return Number(this.sql.query(`PRAGMA ${name}`).values()[0]?.[0]);
  }

  fact(name: Fact): string | undefined {
    return this.sql.query<{ value: string }, [string]>("SELECT value FROM facts WHERE name = ?").get(name)?.value;
  }

  setFact(name: Fact, value: string | undefined): void {
    if (value === undefined) this.sql.query("DELETE FROM facts WHERE name = ?").run(name);
    else this.sql.query("INSERT OR REPLACE INTO facts VALUES (?, ?)").run(name, value);
  }

  /** One that has rotted counts as behind the witness. */
  #storedCommit(): number {
    const text = String(this.fact("commit"));
    return /^\d{1,15}$/.test(text) ? Number(text) : 0;
  }

  /** Empty when there is none, and undefined when it has rotted. The first release stored it without a checksum. */
  horizon(): string | undefined {
    const text = String(this.fact("horizon") ?? "");
    if (text === "" || isStamp(text)) return text;
    const [stamp = ""] = text.split("/");
    return text === withChecksum(stamp) ? stamp : undefined;
  }

  setHorizon(stamp: string): void {
    this.setFact("horizon", withChecksum(stamp));
  }

  /** Call inside a transaction that is going to be synced. */
  numberCommit(): void {
    this.setFact("commit", String(++this.#commit));
  }

  /** Call after that sync. */
  witnessCommit(): void {
    this.#witness.note(this.#commit);
  }

  /** Makes every commit so far durable. */
  sync(): void {
    fdatasyncSync(this.#wal);
    // Writes to a deleted file succeed, and are lost.
    if (fstatSync(this.#wal).nlink === 0) throw new Error("The index was deleted while in use.");
  }

  /** False once the files were deleted or replaced behind our back. */
  isInPlace(): boolean {
    const index = statSync(this.#paths.index, { throwIfNoEntry: false });
    return index?.ino === this.#inode && fstatSync(this.#wal).nlink > 0;
  }

  checkpoint(): void {
    this.sql.run("PRAGMA wal_checkpoint(RESTART)");
  }

  /** Gives some free pages back to the filesystem, and says whether more are left. */
  shrink(): boolean {
    const surplus = this.#pragma("freelist_count") - SPARE_PAGES;
    if (surplus <= 0) return false;
    this.sql.query(`PRAGMA incremental_vacuum(${SHRINK_STEP_PAGES})`).values();
    if (surplus > SHRINK_STEP_PAGES) return true;
    this.checkpoint();
    return false;
  }

  closeCleanly(): void {
    this.setFact("open", undefined);
    this.close();
  }

  close(): void {
    this.sql.close();
    closeSync(this.#wal);
    this.#witness.close();
  }
}
