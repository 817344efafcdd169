/**
 * The large shards of a drive. A shard is written and synced in the staging folder, and moves to its place once a row
 * claims it. Whatever is staged and unclaimed can be removed at any time, because its row would then be refused.
 */
import * as fs from "node:fs";
import { dirname } from "node:path";
import type { Arena, SharedBytes } from "../codec/arena.ts";
import type { Clock } from "../common/clock.ts";
import { errorCode } from "../common/errors.ts";
import { makeDirectory, syncDirectory } from "../common/files.ts";
import { blockSeed, CHECKSUM_BYTES, matches, unseal } from "./bitrot.ts";
import type { Capacity } from "./capacity.ts";
import { isOutOfSpace } from "./database.ts";
import type { Block, BlockRequest, ShardOpening } from "./drive.ts";
import { DriveError, shardMissing } from "./errors.ts";
import { OpenFiles } from "./open-files.ts";
import { type DrivePaths, shardPath } from "./paths.ts";
import type { Extent } from "./record.ts";
import { blockPosition, HEADER_BYTES, keyInHeader, shardBytesInBlock, shardFileBytes } from "./shard-layout.ts";
import { keyName, type Slot } from "./slot.ts";
import { DirectBuffers, StagedShard } from "./staged-shard.ts";
import { isStamp } from "./stamps.ts";

/** A writer commits right after its last block, so one that has not by now has died. */
const UNCLAIMED_MS = 10 * 60_000;

export class ShardFiles {
  readonly #staged = new Map<string, StagedShard>();
  readonly #unsyncedNames = new Set<StagedShard>();
  readonly #open: OpenFiles;
  readonly #buffers = new DirectBuffers();

  constructor(
    private readonly paths: DrivePaths,
    private readonly arena: Arena,
    private readonly capacity: Capacity,
    private readonly clock: Clock,
  ) {
    this.#open = new OpenFiles(clock);
  }

  /** Finishes what a crash cut short. */
  recover(isClaimed: (id: string) => boolean): void {
    makeDirectory(this.paths.staging);
    for (const id of fs.readdirSync(this.paths.staging)) {
      const path = `${this.paths.staging}/${id}`;
      // Beside a placed file it is a repair, which may be half written.
      if (isClaimed(id) && !fs.existsSync(this.#path(id))) this.#move(path, id);
      else fs.rmSync(path, { force: true, recursive: true });
    }
  }

  #path(id: string): string {
    if (!isStamp(id)) throw shardMissing();
    return shardPath(this.paths, id);
  }

  #move(from: string, id: string): void {
    const to = this.#path(id);
    this.#open.close(to);
    try {
      fs.renameSync(from, to);
    } catch (error) {
      if (errorCode(error) !== "ENOENT") throw error;
      makeDirectory(dirname(to));
      fs.renameSync(from, to);
    }
  }

  stage({ id, header }: ShardOpening): StagedShard {
    if (!isStamp(id)) throw shardMissing();
    const earlier = this.#staged.get(id);
    if (earlier && earlier.finishedAt === undefined) throw new DriveError("ShardBusy", "The shard is being written.");
    this.capacity.take(header.length);
    this.discard(id);
    const shard = new StagedShard(`${this.paths.staging}/${id}`, this.#buffers);
    try {
      shard.append(header);
    } catch (error) {
      shard.remove();
      throw error;
    }
    this.#staged.set(id, shard);
    return shard;
  }

  append(shard: StagedShard, { checksum, bytes }: Block<Uint8Array | SharedBytes>): void {
    this.capacity.take(bytes.length);
    shard.append(checksum);
    if (bytes instanceof Uint8Array) shard.append(bytes);
    else this.#borrow(bytes, (view) => shard.append(view));
  }

  /** The owner of a buffer does not wait for a slow drive, so the buffer may have gone to another request. */
  #borrow<Result>(bytes: SharedBytes, use: (view: Uint8Array) => Result): Result {
    if (!this.arena.retain(bytes)) throw shardMissing();
    try {
      return use(this.arena.view(bytes));
    } finally {
      this.arena.release(bytes);
    }
  }

  /** Writes the rest of a shard. The returned step syncs it, and its name unless another shard's step has done that. */
  beginFinish(shard: StagedShard): () => void {
    shard.writeRest();
    this.#unsyncedNames.add(shard);
    return (): void => {
      const isNameSynced = !this.#unsyncedNames.delete(shard);
      shard.sync();
      if (!isNameSynced) {
        syncDirectory(this.paths.staging);
        this.#unsyncedNames.clear();
      }
      shard.finishedAt = this.clock.monotonic();
    };
  }

  isStaged(id: string): boolean {
    return this.#staged.get(id)?.finishedAt !== undefined;
  }

  /** Call once the row that claims the shard is durable. */
  place(id: string): void {
    const shard = this.#staged.get(id);
    if (shard?.finishedAt === undefined) return;
    this.#staged.delete(id);
    this.#move(shard.path, id);
  }

  /** With `only`, leaves a later shard of the same id alone. */
  discard(id: string, only?: StagedShard): void {
    const shard = this.#staged.get(id);
    if (!shard || (only && only !== shard)) return;
    this.#staged.delete(id);
    shard.remove();
  }

  /** Removes the staged shards of writers that died, of those that are still writing, or of all. */
  discardStaged(which: "abandoned" | "unfinished" | "all"): void {
    const oldest = this.clock.monotonic() - UNCLAIMED_MS;
    for (const [id, { finishedAt }] of this.#staged) {
      const isDue = finishedAt === undefined ? which === "unfinished" : which === "abandoned" && finishedAt < oldest;
      if (isDue || which === "all") this.discard(id);
    }
  }

  isPresent(extent: Extent): boolean {
    return fs.statSync(this.#path(extent.id), { throwIfNoEntry: false })?.size === shardFileBytes(extent);
  }

  /** A power cut brings none of them back. They leave through the staging folder, so that one sync covers them all. */
  remove(ids: string[]): void {
    const { staging } = this.paths;
    for (const id of ids.filter(isStamp)) {
      this.#open.close(this.#path(id));
      const leaving = `${staging}/${id}.removed`;
      try {
        fs.renameSync(this.#path(id), leaving);
      } catch (error) {
        // A full drive may have no room for the new name.
        if (errorCode(error) !== "ENOENT" && !isOutOfSpace(error)) throw error;
        fs.rmSync(this.#path(id), { force: true });
        continue;
      }
      fs.rmSync(leaving, { force: true });
    }
    syncDirectory(staging);
  }

  /** False too if the file cannot say. */
  belongsTo(id: string, slot: Slot): boolean {
    const header = Buffer.alloc(HEADER_BYTES);
    try {
      this.#read(id, 0, [header]);
    } catch {
      return false;
    }
    const owner = keyInHeader(header, id);
    return owner !== undefined && keyName(owner) === keyName(slot);
  }

  /** With `mayGoOn`, the file stays open for its next block. */
  #read(id: string, position: number, into: Uint8Array[], mayGoOn = false): void {
    const isStaged = this.isStaged(id);
    const path = isStaged ? `${this.paths.staging}/${id}` : this.#path(id);
    let isKept = false;
    // A read from the start, or a check, must find the file that has the name now.
    if (!mayGoOn) this.#open.close(path);
    try {
      const length = into.reduce((sum, piece) => sum + piece.length, 0);
      if (fs.readvSync(this.#open.open(path), into, position) !== length) throw shardMissing();
      isKept = mayGoOn && !isStaged;
    } catch (error) {
      throw errorCode(error) === "ENOENT" ? shardMissing() : error;
    } finally {
      if (!isKept) this.#open.close(path);
    }
  }

  closeFiles(): void {
    this.#open.closeAll();
  }

  readBlock({ id, position, length, into, seed }: BlockRequest): Block<Uint8Array | undefined> {
    const checksum = Buffer.allocUnsafe(CHECKSUM_BYTES);
    const mayGoOn = position > HEADER_BYTES;
    if (into) {
      return this.#borrow(into, (view) => {
        this.#read(id, position, [checksum, view], mayGoOn);
        return { checksum, bytes: undefined, isVerified: seed !== undefined && matches(checksum, view, seed) };
      });
    }
    const bytes = Buffer.allocUnsafe(length);
    this.#read(id, position, [checksum, bytes], mayGoOn);
    return { checksum, bytes };
  }

  verify(extent: Extent, shardIndex: number, first: number, count: number): boolean {
    if (!this.isPresent(extent)) return false;
    if (count === 0) return true;
    const buffer = Buffer.allocUnsafe(CHECKSUM_BYTES + shardBytesInBlock(extent, first));
    for (let block = first; block < first + count; block++) {
      const sealed = buffer.subarray(0, CHECKSUM_BYTES + shardBytesInBlock(extent, block));
      try {
        this.#read(extent.id, blockPosition(extent, block), [sealed]);
      } catch (error) {
        // A bad sector is damage like any other, and writing the shard again mends it.
        if (errorCode(error) === "ShardMissing" || errorCode(error) === "EIO") return false;
        throw error;
      }
      if (!unseal(sealed, blockSeed(extent.id, shardIndex, block))) return false;
    }
    return true;
  }

  /** The ids in one of the 256 shard folders. */
  idsIn(folder: number): string[] {
    const path = `${this.paths.shards}/${folder.toString(16).padStart(2, "0")}`;
    return fs.existsSync(path) ? fs.readdirSync(path).filter(isStamp) : [];
  }
}
