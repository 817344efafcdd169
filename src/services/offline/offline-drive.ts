/** A drive folder, opened with no server and without writing to it. It may be on a read-only mount. */
import { Database } from "bun:sqlite";
import { existsSync, statSync } from "node:fs";
import { errorCode, errorMessage, SetupError } from "../../common/errors.ts";
import { type Format, placeOf, readFormat } from "../../drive/format.ts";
import { drivesInside } from "../../drive/nearby.ts";
import { type DrivePaths, drivePaths } from "../../drive/paths.ts";
import { DriveIndex } from "./drive-index.ts";
import { ReadOnlyFile } from "./read-only-file.ts";
import { readLog } from "./sqlite/log.ts";
import { Pages, pageBytesOf } from "./sqlite/pages.ts";

export interface Place {
  pool: number;
  set: number;
  index: number;
}

/** One reading of a drive's index. */
export interface Source {
  drive: OfflineDrive;
  index: DriveIndex;
  /** Which file, for people. */
  name: string;
  /**
   * - complete: what it lacks, it never had.
   * - partial: its rows are current, but it may lack some.
   * - outdated: it is good for shards, and for rows only when nothing better is there.
   */
  standing: "complete" | "partial" | "outdated";
}

export class OfflineDrive implements Disposable {
  readonly paths: DrivePaths;
  /** Both are absent when format.json is lost. */
  readonly format: Format | undefined;
  readonly place: Place | undefined;
  readonly sources: Source[] = [];
  /** What is wrong with the drive, as sentences. */
  readonly notes: string[] = [];
  readonly #open = new DisposableStack();

  /** Throws a `SetupError` for a drive that must not be read. Any other error means that there is nothing to read. */
  constructor(readonly path: string) {
    this.paths = drivePaths(path);
    if (!statSync(path, { throwIfNoEntry: false })) throw new Error("It does not exist.");
    if (![this.paths.system, this.paths.shards].some((part) => statSync(part, { throwIfNoEntry: false }))) {
      const [inside] = drivesInside(path);
      throw new Error(`It is not a Bunker drive.${inside ? ` Give the drives inside it, such as ${inside}.` : ""}`);
    }
    this.format = this.#readFormat();
    this.place = this.format && { pool: this.format.pool, ...placeOf(this.format) };
    this.#keepServersOut();
    this.#openIndex();
    const setAside = this.#openFile(`${this.paths.index}.damaged`);
    if (setAside) this.#addSource("index.db.damaged", new Pages(setAside, pageBytesOf(setAside)), "outdated");
  }

  #readFormat(): Format | undefined {
    let cause = "is missing";
    try {
      const format = readFormat(this.paths.format);
      if (format) return format;
    } catch (error) {
      if (error instanceof SetupError) throw new SetupError(`Cannot read ${this.path}: ${error.message}`);
      if (errorCode(error) === "EACCES") throw new Error("Permission was denied. Run this as the server's user.");
      cause = "is damaged";
    }
    this.notes.push(`Its format.json ${cause}, so its place in the deployment is not known.`);
    return undefined;
  }

  /** A shared lock on the file that a server locks exclusively. Taking it writes nothing. */
  #keepServersOut(): void {
    if (!existsSync(this.paths.lock)) return;
    try {
      const lock = this.#open.use(new Database(this.paths.lock, { readonly: true }));
      lock.run("BEGIN; SELECT count(*) FROM sqlite_schema");
    } catch (error) {
      if (errorCode(error) === "SQLITE_BUSY") {
        this.#open.dispose();
        throw new SetupError(`${this.path} is in use by a running server. Stop that server first.`);
      }
      this.notes.push(`It cannot be locked (${errorMessage(error)}). No server may use it meanwhile.`);
    }
  }

  #openFile(path: string): ReadOnlyFile | undefined {
    return this.#open.use(ReadOnlyFile.tryOpen(path));
  }

  #addSource(name: string, pages: Pages, standing: Source["standing"]): Source {
    const source = { drive: this, index: new DriveIndex(pages), name, standing };
    this.sources.push(source);
    return source;
  }

  #openIndex(): void {
    const file = this.#openFile(this.paths.index);
    if (!file) {
      this.notes.push("Its index is missing or cannot be opened.");
      return;
    }
    const pageBytes = pageBytesOf(file);
    const logFile = this.#openFile(this.paths.wal);
    const log = logFile && readLog(logFile, pageBytes);
    const source = this.#addSource("index.db", new Pages(file, pageBytes, log?.intact), "complete");
    if (log?.pastDamage) this.#addSource("index.db-wal", new Pages(file, pageBytes, log.pastDamage), "outdated");

    const facts = source.index.facts();
    const flaws = [
      !facts && "Its index is damaged.",
      source.index.isNewer && "Its index is damaged, or from a newer Bunker.",
      facts?.has("filling") && "It was still being filled from the other drives.",
      log?.pastDamage && "The log of its index is damaged.",
      facts?.has("open") && !log?.hasHeader && "The log of its index is lost, and its last writes with it.",
    ].filter((flaw) => typeof flaw === "string");
    this.notes.push(...flaws);
    if (flaws.length > 0) source.standing = "partial";
  }

  markReplaced(): void {
    this.notes.push("It was replaced by another drive, so what it holds is out of date.");
    for (const source of this.sources) source.standing = "outdated";
  }

  [Symbol.dispose](): void {
    this.#open.dispose();
  }
}
