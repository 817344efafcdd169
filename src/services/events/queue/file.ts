/** The SQLite file that events wait in. Its I/O is synchronous, so it has a thread to itself. */
import { Database } from "bun:sqlite";
import { closeSync, existsSync, openSync, renameSync } from "node:fs";
import { dirname } from "node:path";
import { BunkerError, errorCode, errorMessage } from "../../../common/errors.ts";
import { makeDirectory, syncDirectory } from "../../../common/files.ts";
import { measureSpace, reserveOf } from "../../../drive/capacity.ts";
import { isCorruption, isOutOfSpace } from "../../../drive/database.ts";
import { driveFull } from "../../../drive/errors.ts";
import { identityOf } from "../../../drive/identity.ts";
import type { Service } from "../../../grid/service.ts";
import type { Entry, Inventory, PlacedEntry, queueFileCalls } from "../protocol.ts";
import first from "./migrations/0000_first.sql" with { type: "text" };

/** `PRAGMA user_version` counts how many of these a file has had. */
const MIGRATIONS = [first];

class QueueFile {
  readonly #sql: Database;
  readonly #identity: string | undefined;

  constructor(private readonly path: string) {
    // Events name keys and users. SQLite gives its log the mode of this file.
    closeSync(openSync(path, "a", 0o600));
    using opened = new DisposableStack();
    this.#sql = opened.adopt(new Database(path), (database) => database.close());
    this.#sql.run(`
      PRAGMA locking_mode = EXCLUSIVE;
      PRAGMA auto_vacuum = FULL;
      PRAGMA journal_mode = WAL;
      PRAGMA synchronous = FULL;
      PRAGMA journal_size_limit = 4194304;
    `);
    this.#migrate();
    syncDirectory(dirname(path));
    this.#identity = identityOf(path);
    opened.move();
  }

  /** It writes nothing to a file that is current, so one on a full disk can still be delivered from. */
  #migrate(): void {
    const version = Number(this.#sql.query("PRAGMA user_version").values()[0]?.[0]);
    if (version > MIGRATIONS.length) throw new Error("It was written by a newer Bunker.");
    if (version === MIGRATIONS.length) return;
    this.#sql.transaction(() => {
      for (const migration of MIGRATIONS.slice(version)) this.#sql.run(migration);
      this.#sql.run(`PRAGMA user_version = ${MIGRATIONS.length}`);
    })();
  }

  /** Writes to a deleted file succeed, and are lost. */
  #checkInPlace(): void {
    if (identityOf(this.path) !== this.#identity) throw new Error("It was deleted or replaced while in use.");
  }

  inventory(): Inventory {
    const counts = this.#sql.query("SELECT target, count(*) FROM events GROUP BY target");
    const last = this.#sql.query<{ serial: number }, []>("SELECT serial FROM events ORDER BY position DESC LIMIT 1");
    return { waiting: counts.values() as Inventory["waiting"], lastSerial: last.get()?.serial ?? 0 };
  }

  append(entries: Entry[]): void {
    const insert = this.#sql.query("INSERT INTO events (target, serial, record) VALUES (?, ?, ?)");
    this.#sql.transaction(() => {
      for (const { target, serial, record } of entries) insert.run(target, serial, record);
    })();
    this.#checkInPlace();
  }

  read(target: string, after: number, limit: number): PlacedEntry[] {
    this.#checkInPlace();
    const query = "SELECT * FROM events WHERE target = ? AND position > ? ORDER BY position LIMIT ?";
    return this.#sql.query<PlacedEntry, [string, number, number]>(query).all(target, after, limit);
  }

  /** Not synced: a removal that is lost only repeats a delivery. */
  remove(target: string, through: number): void {
    this.#sql.run("PRAGMA synchronous = NORMAL");
    try {
      this.#sql.query("DELETE FROM events WHERE target = ? AND position <= ?").run(target, through);
    } finally {
      this.#sql.run("PRAGMA synchronous = FULL");
    }
  }

  close(): void {
    this.#sql.close();
  }
}

/** A full drive keeps some room so that deletes work. Their events may have half of it. */
function leaveReserve(folder: string): void {
  const space = measureSpace(folder);
  if (space.freeBytes < reserveOf(space) / 2) throw driveFull();
}

function setAside(path: string): void {
  if (existsSync(`${path}-wal`)) renameSync(`${path}-wal`, `${path}.damaged-wal`);
  renameSync(path, `${path}.damaged`);
}

/** After `DriveFull` the file can still be read. After any other failure it must be opened again. */
export function queueFileService(): Service<typeof queueFileCalls> {
  let file: QueueFile | undefined;
  let path = "";
  let isOnDrive = false;

  function close(): void {
    const closing = file;
    file = undefined;
    closing?.close();
  }

  function opened(): QueueFile {
    if (!file) throw new Error("It is closed.");
    return file;
  }

  async function guarded<Result>(work: () => Result): Promise<Result> {
    try {
      return work();
    } catch (error) {
      if (isOutOfSpace(error) || errorCode(error) === "DriveFull")
        throw new BunkerError("DriveFull", "Its disk is full.");
      close();
      if (errorCode(error) === "SQLITE_BUSY") throw new BunkerError("QueueFailed", "Another process is using it.");
      if (!isCorruption(error)) throw new BunkerError("QueueFailed", errorMessage(error));
      setAside(path);
      throw new BunkerError("QueueFailed", "It is damaged, and was set aside with the events in it.");
    }
  }

  return {
    open: (request) =>
      guarded(() => {
        close();
        ({ path, isOnDrive } = request);
        // On a drive, a missing folder means that it is not mounted.
        if (!isOnDrive) makeDirectory(dirname(path), 0o700);
        file = new QueueFile(path);
        return file.inventory();
      }),
    append: (entries) =>
      guarded(() => {
        if (isOnDrive) leaveReserve(dirname(path));
        opened().append(entries);
      }),
    read: ({ target, after, limit }) => guarded(() => opened().read(target, after, limit)),
    remove: ({ target, through }) => guarded(() => opened().remove(target, through)),
    close: () => guarded(close),
  };
}
