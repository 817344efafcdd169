/**
 * Real files in a scratch folder, with a note of what has not been synced, so that a power cut can take it away:
 * the tail of the index's log, the bytes of shard files, and changes to the folders that hold them.
 * It listens at `node:fs`, so a sync that the drive leaves out is missed here as on a real disk.
 */
import { spyOn } from "bun:test";
import * as fs from "node:fs";
import { dirname } from "node:path";
import { IndexDatabase } from "../../src/drive/database.ts";
import { drivePaths } from "../../src/drive/paths.ts";
import type { Random } from "./virtual-time.ts";

export const FAILED_SYNC = "Input/output error";

export const realFs = { ...fs };

interface FolderChange {
  /** A sync of any of them makes the change durable. */
  folders: string[];
  undo(): void;
}

const ioError = () => Object.assign(new Error(FAILED_SYNC), { code: "EIO" });
const sizeOf = (path: string) => realFs.statSync(path, { throwIfNoEntry: false })?.size;
const erase = (path: string) => realFs.rmSync(path, { force: true, recursive: true });

export class Disk {
  readonly paths;
  /** Of the open index. */
  sql: IndexDatabase["sql"] | undefined;
  /** Runs in place of the next sync of a file, which then fails. */
  atNextSync: (() => void) | undefined;
  /** The index as it was when its process ended. Until it is put back, nothing more reaches the disk. */
  #frozen: Map<string, Buffer> | undefined;
  #syncedLogBytes = 0;
  #folderChanges: FolderChange[] = [];
  /** Shard files by where they are now, with how much of each is synced. */
  readonly #files = new Map<string, { syncedBytes: number }>();
  #trashed = 0;

  constructor(root: string) {
    this.paths = drivePaths(root);
  }

  #isShard(path: string) {
    return path.startsWith(`${this.paths.shards}/`) || path.startsWith(`${this.paths.staging}/`);
  }

  /** SQLite syncs a checkpoint itself. From then on the log only grows, so its size says what a sync covers. */
  checkpointed(sql: IndexDatabase["sql"]) {
    sql.run("PRAGMA wal_autocheckpoint = 0; PRAGMA wal_checkpoint(TRUNCATE)");
    this.sql = sql;
    this.#syncedLogBytes = 0;
  }

  open(path: string, flags, mode) {
    const isNew = flags !== "r" && this.#isShard(path);
    if (isNew && this.#frozen) throw ioError();
    const descriptor = realFs.openSync(path, flags, mode);
    if (isNew) {
      this.#files.set(path, { syncedBytes: 0 });
      this.#folderChanges.push({ folders: [dirname(path)], undo: () => erase(path) });
    }
    return descriptor;
  }

  syncFile(path: string, descriptor: number) {
    const { atNextSync } = this;
    this.atNextSync = undefined;
    atNextSync?.();
    if (atNextSync || this.#frozen) throw ioError();
    if (path === this.paths.wal) this.#syncedLogBytes = realFs.fstatSync(descriptor).size;
    else if (this.#files.has(path)) this.#files.get(path).syncedBytes = realFs.fstatSync(descriptor).size;
  }

  syncFolder(path: string) {
    if (!this.#frozen) this.#folderChanges = this.#folderChanges.filter(({ folders }) => !folders.includes(path));
  }

  makeFolder(path: string, options) {
    if (this.#frozen) throw ioError();
    const made = realFs.mkdirSync(path, options);
    if (made && this.#isShard(made)) this.#folderChanges.push({ folders: [dirname(made)], undo: () => erase(made) });
    return made;
  }

  rename(from: string, to: string) {
    if (this.#frozen) throw ioError();
    if (!this.#isShard(from)) return realFs.renameSync(from, to);
    const restore = this.#setAside(to);
    realFs.renameSync(from, to);
    const file = this.#files.get(from);
    if (this.#files.delete(from)) this.#files.set(to, file);
    const undo = () => {
      if (realFs.existsSync(to)) realFs.renameSync(to, from);
      restore?.();
    };
    this.#folderChanges.push({ folders: [dirname(from), dirname(to)], undo });
  }

  remove(path: string, options) {
    if (this.#frozen) return;
    if (!this.#isShard(path)) return realFs.rmSync(path, options);
    const undo = this.#setAside(path);
    if (undo) this.#folderChanges.push({ folders: [dirname(path)], undo });
  }

  #setAside(path: string) {
    if (!realFs.existsSync(path)) return undefined;
    const aside = `${this.paths.root}.removed-${this.#trashed++}`;
    realFs.renameSync(path, aside);
    const file = this.#files.get(path);
    if (this.#files.delete(path)) this.#files.set(aside, file);
    return () => realFs.renameSync(aside, path);
  }

  freeze() {
    const { index, wal, witness } = this.paths;
    const present = [index, wal, witness].filter((path) => realFs.existsSync(path));
    this.#frozen = new Map(present.map((path) => [path, realFs.readFileSync(path)]));
    this.atNextSync = undefined;
  }

  /** Call once the dead process's files are closed, which tidies the index in a way that a crash would not. */
  thaw() {
    for (const [path, bytes] of this.#frozen) realFs.writeFileSync(path, bytes);
    this.#frozen = undefined;
    this.sql = undefined;
  }

  /** Of what was not synced, nothing survives, or only some first part. */
  cutPower(random: Random) {
    const surviving = (count: number) => (random.chance(0.6) ? 0 : random.below(count + 1));
    const cut = (path: string, syncedBytes: number) => {
      const size = sizeOf(path) ?? 0;
      if (size > syncedBytes) realFs.truncateSync(path, syncedBytes + surviving(size - syncedBytes));
    };
    cut(this.paths.wal, this.#syncedLogBytes);
    cut(this.paths.witness, 0);
    for (const [path, { syncedBytes }] of this.#files) cut(path, syncedBytes);
    for (const { undo } of this.#folderChanges.slice(surviving(this.#folderChanges.length)).reverse()) undo();
    this.#forget();
  }

  wipe() {
    erase(this.paths.root);
    this.sql = undefined;
    this.#forget();
  }

  #forget() {
    this.#files.clear();
    this.#folderChanges = [];
  }

  shardFiles() {
    return [this.paths.shards, this.paths.staging]
      .filter((folder) => realFs.existsSync(folder))
      .flatMap((folder) => realFs.readdirSync(folder, { recursive: true, withFileTypes: true }))
      .filter((entry) => entry.isFile())
      .map((entry) => `${entry.parentPath}/${entry.name}`)
      .sort();
  }
}

/** Sends what touches `root/N` to the Nth disk, until it is disposed of. */
export function watchDisks(root: string, disks: Disk[]) {
  const stack = new DisposableStack();
  const diskOf = (path: unknown) =>
    typeof path === "string" && path.startsWith(root)
      ? disks[Number.parseInt(path.slice(root.length + 1), 10)]
      : undefined;
  const replace = (object, name: string, implementation) =>
    stack.use(spyOn(object, name).mockImplementation(implementation));
  const byPath = (name: string, method: string) =>
    replace(fs, name, (path, ...rest) => {
      const disk = diskOf(path);
      return disk ? disk[method](path, ...rest) : realFs[name](path, ...rest);
    });
  const opened = new Map<number, string>();
  const byDescriptor = (name: string, method: string) =>
    replace(fs, name, (descriptor) => {
      const path = opened.get(descriptor);
      return diskOf(path) ? diskOf(path)[method](path, descriptor) : realFs[name](descriptor);
    });

  replace(fs, "openSync", (path, flags, mode) => {
    const descriptor = diskOf(path)?.open(path, flags, mode) ?? realFs.openSync(path, flags, mode);
    opened.set(descriptor, path);
    return descriptor;
  });
  byPath("mkdirSync", "makeFolder");
  byPath("renameSync", "rename");
  byPath("rmSync", "remove");
  byDescriptor("fdatasyncSync", "syncFile");
  byDescriptor("fsyncSync", "syncFolder");
  // Free space chooses pools, so it must not depend on the machine.
  replace(fs, "statfsSync", () => ({ bsize: 4096, blocks: 2 ** 28, bavail: 2 ** 27, files: 2 ** 20, ffree: 2 ** 19 }));
  const { checkpoint } = IndexDatabase.prototype;
  replace(IndexDatabase.prototype, "checkpoint", function () {
    checkpoint.call(this);
    diskOf(this.sql.filename)?.checkpointed(this.sql);
  });
  return stack;
}
