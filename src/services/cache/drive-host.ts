/** Serves a cache drive on its own thread, so that a hung disk blocks nothing else. Any failure closes it until the next check. */
import { existsSync, mkdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { type Arena, SharedBytes } from "../../codec/arena.ts";
import type { Clock } from "../../common/clock.ts";
import { BunkerError, errorCode, errorMessage } from "../../common/errors.ts";
import { FolderLock } from "../../drive/folder-lock.ts";
import { identityOf } from "../../drive/identity.ts";
import type { Call } from "../../grid/definitions.ts";
import type { Router } from "../../grid/router.ts";
import { Catalog, removeCatalog } from "./catalog.ts";
import { DataFiles } from "./data-files.ts";
import { cacheCalls, type DriveSetup } from "./protocol.ts";
import { type Counts, Shelf } from "./shelf.ts";

const CACHE_FOLDER = ".bunker.cache";

function unusable(cause: string): BunkerError {
  return new BunkerError("DriveOffline", cause);
}

function isDamagedIndex(error: unknown): boolean {
  return /^SQLITE_(CORRUPT|NOTADB|CONSTRAINT|ERROR)/.test(errorCode(error) ?? "");
}

export class CacheDriveHost {
  readonly #folder: string;
  readonly #indexPath: string;
  readonly #counts: Counts = { evictions: 0, damagedBlocks: 0 };
  #lock: FolderLock | undefined;
  #shelf: Shelf | undefined;
  #indexIdentity: string | undefined;
  /** Undefined until the drive has been open. */
  #wasMountPoint: boolean | undefined;

  constructor(
    private readonly setup: DriveSetup,
    private readonly arena: Arena,
    private readonly clock: Clock,
  ) {
    this.#folder = join(setup.path, CACHE_FOLDER);
    this.#indexPath = join(this.#folder, "index.db");
  }

  serve(router: Router): void {
    const on = <Request, Reply>(call: Call<Request, Reply>, work: (shelf: Shelf, request: Request) => Reply): void =>
      router.onCall(call, (request) =>
        this.#closingOnFailure(() => {
          if (!this.#shelf) throw unusable("it is not open.");
          return work(this.#shelf, request);
        }),
      );
    router.onCall(cacheCalls.check, () => {
      const check = (): ReturnType<Shelf["doChores"]> => this.#closingOnFailure(() => this.#open().doChores());
      try {
        return check();
      } catch {
        // A damaged index has just been removed.
        return check();
      }
    });
    on(cacheCalls.find, (shelf, { name, withContent }) => shelf.find(name, withContent));
    on(cacheCalls.record, (shelf, recording) => shelf.record(recording));
    on(cacheCalls.stage, (shelf, { size }) => shelf.stage(size));
    on(cacheCalls.write, (shelf, { id, segment, bytes }) => {
      const write = (view: Uint8Array): boolean => shelf.write(id, segment, view);
      return bytes instanceof SharedBytes ? (this.#holding(bytes, write) ?? false) : write(bytes);
    });
    on(cacheCalls.read, (shelf, { id, offset, length, into }) => {
      if (!into) return shelf.read(id, offset, length);
      const bytes = this.#holding(into, (view) => shelf.read(id, offset, length, view));
      return bytes && into.slice(bytes.byteOffset - into.offset, length);
    });
    on(cacheCalls.gap, ({ catalog }, { id, span }) => catalog.gap(id, span));
    on(cacheCalls.forget, ({ catalog }, scope) => catalog.together(() => catalog.unname(scope)));
    on(cacheCalls.list, (shelf, { bucket, options }) => shelf.list(bucket, options));
    on(cacheCalls.buckets, (shelf) => shelf.buckets());
  }

  /** The caller may have given up on a slow call, and its buffer must not go to somebody else meanwhile. */
  #holding<Result>(bytes: SharedBytes, work: (view: Uint8Array) => Result): Result | undefined {
    if (!this.arena.retain(bytes)) return undefined;
    try {
      return work(this.arena.view(bytes));
    } finally {
      this.arena.release(bytes);
    }
  }

  #closingOnFailure<Result>(work: () => Result): Result {
    try {
      return work();
    } catch (error) {
      this.#close(isDamagedIndex(error));
      throw unusable(errorMessage(error));
    }
  }

  #close(dropsIndex: boolean): void {
    const [shelf, lock] = [this.#shelf, this.#lock];
    this.#shelf = undefined;
    this.#lock = undefined;
    try {
      shelf?.close();
      if (dropsIndex && lock?.isHeld) removeCatalog(this.#indexPath);
    } finally {
      lock?.release();
    }
  }

  #open(): Shelf {
    if (this.#shelf && this.#lock?.isHeld && identityOf(this.#indexPath) === this.#indexIdentity) return this.#shelf;
    this.#close(false);
    const { path, owner } = this.setup;
    if (this.#wasMountPoint === undefined) mkdirSync(path, { recursive: true });
    // Making it anew could fill the disk that lies beneath it.
    if (!existsSync(path)) throw unusable("its folder is gone.");
    const isMountPoint = statSync(path).dev !== statSync(dirname(path)).dev;
    if (this.#wasMountPoint && !isMountPoint) throw unusable("it is no longer mounted.");
    this.#wasMountPoint = isMountPoint;

    mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
    this.#lock = new FolderLock(join(this.#folder, "lock"));
    const files = new DataFiles(join(this.#folder, "data"));
    this.#shelf = new Shelf(Catalog.open(this.#indexPath, owner), files, this.setup, this.#counts, this.clock);
    this.#indexIdentity = identityOf(this.#indexPath);
    return this.#shelf;
  }
}
