/**
 * A cache drive's index: which objects it has, which of their segments, and when each was last used.
 * It is never synced or migrated. One that is damaged, or is of another format or owner, is thrown away.
 */
import { Database } from "bun:sqlite";
import { rmSync } from "node:fs";
import { seal, seedOf, unseal } from "../../drive/bitrot.ts";
import type { Description, Forgotten, ObjectName, Span } from "./protocol.ts";

export interface Row {
  id: string;
  size: number;
  storedBytes: number;
}

export interface Described extends Row {
  /** Undefined if it is damaged. */
  description: Description | undefined;
}

type Sealed = Row & { record: Uint8Array };

const FORMAT = 1;
const NAMELESS_WINDOW = 256;
const PAGE_BYTES = 4096;
/** What an entry is taken to cost in the index. */
export const ENTRY_BYTES = 1024;

/** A row without a bucket has no name: it is being staged, or was replaced and may still have readers. */
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS owner (owner TEXT NOT NULL);
  CREATE TABLE IF NOT EXISTS entries (
    id TEXT PRIMARY KEY, bucket TEXT, key BLOB, version TEXT, record BLOB,
    size INTEGER NOT NULL, storedBytes INTEGER NOT NULL DEFAULT 0);
  CREATE UNIQUE INDEX IF NOT EXISTS byName ON entries (bucket, key, version);
  CREATE TABLE IF NOT EXISTS uses (id TEXT PRIMARY KEY, usedAt REAL NOT NULL) WITHOUT ROWID;
  CREATE INDEX IF NOT EXISTS byUse ON uses (usedAt);
  CREATE TABLE IF NOT EXISTS segments (
    id TEXT, number INTEGER, checksums BLOB NOT NULL, PRIMARY KEY (id, number)) WITHOUT ROWID;`;

const ROW = "id, size, storedBytes";
const UNNAME = "UPDATE entries SET bucket = NULL, key = NULL, version = NULL, record = NULL";

/** What so many bytes take in a filesystem. */
export function onDisk(bytes: number): number {
  return Math.ceil(bytes / PAGE_BYTES) * PAGE_BYTES;
}

export function removeCatalog(path: string): void {
  for (const suffix of ["", "-wal", "-shm"]) rmSync(path + suffix, { force: true });
}

/** The seed ties a record to its name and its bytes, so a damaged index cannot hand out another object. */
function recordSeed({ bucket, key, version }: ObjectName, id: string): number {
  return seedOf(`${id}/${bucket}/${version}/${key}`);
}

function described({ id, size, storedBytes, record }: Sealed, name: ObjectName): Described {
  const text = record instanceof Uint8Array ? unseal(record, recordSeed(name, id)) : undefined;
  const description = text && JSON.parse(Buffer.from(text.buffer, text.byteOffset, text.length).toString());
  return { id, size, storedBytes, description };
}

export class Catalog {
  readonly #database: Database;
  /** Uses that are not written yet. A crash costs only their order. */
  readonly #used = new Map<string, number>();
  usedBytes = 0;
  entryCount = 0;

  static open(path: string, owner: string): Catalog {
    const catalog = new Catalog(path);
    if (catalog.#claim(`${FORMAT}/${owner}`)) return catalog;
    catalog.close();
    removeCatalog(path);
    return Catalog.open(path, owner);
  }

  private constructor(path: string) {
    this.#database = new Database(path, { create: true });
  }

  #claim(owner: string): boolean {
    try {
      this.#database.run("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL");
      this.#database.run(SCHEMA);
      const found = this.#get<{ owner: string }>("SELECT owner FROM owner");
      if (found && found.owner !== owner) return false;
      if (!found) this.#run("INSERT INTO owner VALUES (?)", owner);
      const pages = `total((storedBytes + ${PAGE_BYTES - 1}) / ${PAGE_BYTES})`;
      const sums = this.#get<{ count: number; pages: number }>(`SELECT count(*) count, ${pages} pages FROM entries`);
      this.entryCount = sums?.count ?? 0;
      this.usedBytes = (sums?.pages ?? 0) * PAGE_BYTES + this.entryCount * ENTRY_BYTES;
      return true;
    } catch (error) {
      this.close();
      throw error;
    }
  }

  close(): void {
    this.#database.close();
  }

  #get<Result>(sql: string, ...values: (string | number | Uint8Array)[]): Result | undefined {
    return (this.#database.query(sql).get(...values) as Result | null) ?? undefined;
  }

  #run(sql: string, ...values: (string | number | Uint8Array)[]): void {
    this.#database.query(sql).run(...values);
  }

  together<Result>(changes: () => Result): Result {
    return this.#database.transaction(changes)();
  }

  find(name: ObjectName): Described | undefined {
    const sql = `SELECT ${ROW}, record FROM entries WHERE bucket = ? AND key = ? AND version = ?`;
    const row = this.#get<Sealed>(sql, name.bucket, Buffer.from(name.key), name.version);
    return row && described(row, name);
  }

  row(id: string): Row | undefined {
    return this.#get(`SELECT ${ROW} FROM entries WHERE id = ?`, id);
  }

  /** The first whole, latest version whose key is at least `from`. */
  next(bucket: string, from: string): (Described & { key: string }) | undefined {
    const row = this.#get<Sealed & { key: Uint8Array }>(
      `SELECT ${ROW}, record, key FROM entries
       WHERE bucket = ? AND key >= ? AND version = '' AND storedBytes = size ORDER BY key LIMIT 1`,
      bucket,
      Buffer.from(from),
    );
    if (!row) return undefined;
    const key = Buffer.from(row.key).toString();
    return { ...described(row, { bucket, key, version: "" }), key };
  }

  bucketAfter(name: string): string | undefined {
    return this.#get<{ bucket: string }>("SELECT bucket FROM entries WHERE bucket > ? ORDER BY bucket LIMIT 1", name)
      ?.bucket;
  }

  add(id: string, size: number, now: number): Row {
    this.#run("INSERT INTO entries (id, size) VALUES (?, ?)", id, size);
    this.#run("INSERT INTO uses VALUES (?, ?)", id, now);
    this.entryCount++;
    this.usedBytes += ENTRY_BYTES;
    return { id, size, storedBytes: 0 };
  }

  /** Takes the name from whichever entry has it. */
  name(id: string, name: ObjectName, description: Description): void {
    const place = [name.bucket, Buffer.from(name.key), name.version];
    const record = seal(Buffer.from(JSON.stringify(description)), recordSeed(name, id));
    this.#run(`${UNNAME} WHERE bucket = ? AND key = ? AND version = ? AND id != ?`, ...place, id);
    this.#run("UPDATE entries SET bucket = ?, key = ?, version = ?, record = ? WHERE id = ?", ...place, record, id);
  }

  unname(scope: Forgotten): void {
    if (scope === "everything") this.#run(UNNAME);
    else if ("id" in scope) this.#run(`${UNNAME} WHERE id = ?`, scope.id);
    else if (!scope.keys) this.#run(`${UNNAME} WHERE bucket = ?`, scope.bucket);
    else
      for (const key of scope.keys) this.#run(`${UNNAME} WHERE bucket = ? AND key = ?`, scope.bucket, Buffer.from(key));
  }

  remove({ id, storedBytes }: Row): void {
    for (const table of ["entries", "uses", "segments"]) this.#run(`DELETE FROM ${table} WHERE id = ?`, id);
    this.entryCount--;
    this.usedBytes -= ENTRY_BYTES + onDisk(storedBytes);
  }

  checksums(id: string, segment: number): Uint8Array | undefined {
    const sql = "SELECT checksums FROM segments WHERE id = ? AND number = ?";
    return this.#get<{ checksums: Uint8Array }>(sql, id, segment)?.checksums;
  }

  addSegment(id: string, segment: number, bytes: number, checksums: Uint8Array): void {
    this.#run("INSERT INTO segments VALUES (?, ?, ?)", id, segment, checksums);
    this.#addBytes(id, bytes);
  }

  removeSegment(id: string, segment: number, bytes: number): void {
    this.#run("DELETE FROM segments WHERE id = ? AND number = ?", id, segment);
    this.#addBytes(id, -bytes);
  }

  #addBytes(id: string, bytes: number): void {
    this.#run("UPDATE entries SET storedBytes = storedBytes + ? WHERE id = ?", bytes, id);
    this.usedBytes += Math.sign(bytes) * onDisk(Math.abs(bytes));
  }

  gap(id: string, { first, end }: Span): Span | undefined {
    const sql = "SELECT number FROM segments WHERE id = ? AND number >= ? AND number < ? ORDER BY number LIMIT 1";
    const storedFrom = (from: number): number => this.#get<{ number: number }>(sql, id, from, end)?.number ?? end;
    for (let segment = first; segment < end; segment++) {
      const stored = storedFrom(segment);
      if (stored > segment) return { first: segment, end: stored };
    }
    return undefined;
  }

  touch(id: string, now: number): void {
    this.#used.set(id, now);
  }

  saveUses(): void {
    if (this.#used.size === 0) return;
    this.together(() => {
      for (const [id, usedAt] of this.#used) this.#run("UPDATE uses SET usedAt = ? WHERE id = ?", usedAt, id);
    });
    this.#used.clear();
  }

  /** The least recently used entry other than `spared`, if it was last used before that time. */
  oldest(before: number, spared = ""): Row | undefined {
    const sql = `SELECT ${ROW} FROM uses CROSS JOIN entries USING (id) WHERE usedAt < ? AND id != ? ORDER BY usedAt LIMIT 1`;
    return this.#get(sql, before, spared);
  }

  /** The same among those without a name. It looks only at the first that were made, so that it stays quick. */
  nameless(before: number, spared = ""): Row | undefined {
    const sql = `SELECT ${ROW} FROM (SELECT ${ROW} FROM entries WHERE bucket IS NULL LIMIT ${NAMELESS_WINDOW})
                 CROSS JOIN uses USING (id) WHERE usedAt < ? AND id != ? LIMIT 1`;
    return this.#get(sql, before, spared);
  }
}
