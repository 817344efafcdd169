/**
 * What one open cache drive holds. Promises:
 * - Bytes that fail their checksum are never returned, and count as missing from then on.
 * - An id only ever holds the bytes of one ETag.
 * - It stays within its quota by dropping what was used least recently.
 */
import { randomBytes } from "node:crypto";
import type { Clock } from "../../common/clock.ts";
import { errorCode } from "../../common/errors.ts";
import { commonPrefix, compareKeys, justAfter, pastPrefix } from "../../common/key-order.ts";
import { measureSpace } from "../../drive/capacity.ts";
import type { ListOptions } from "../../store/object-store.ts";
import { type Catalog, ENTRY_BYTES, onDisk, type Row } from "./catalog.ts";
import type { DataFiles } from "./data-files.ts";
import {
  BLOCK_BYTES,
  type Description,
  type DriveReport,
  type DriveSetup,
  type Entry,
  type Listed,
  type ObjectName,
  type Recording,
  SEGMENT_BYTES,
  segmentOf,
} from "./protocol.ts";

export type Counts = Pick<DriveReport, "evictions" | "damagedBlocks">;

/** An entry that lost its name stays this long after its last use, which outlasts the slowest client's pause. */
const NAMELESS_MS = 150_000;
const NAMELESS_WHEN_FULL_MS = 2000;
/** Requests wait while chores are done. */
const CHORES_MS = 20;
/** Left free whatever the quota, for the index. */
const MAX_RESERVE_BYTES = 64 * 2 ** 20;

export class Shelf {
  readonly #sweep: Generator<void>;
  readonly #opening = crypto.randomUUID();
  #quotaBytes = 0;

  constructor(
    readonly catalog: Catalog,
    private readonly files: DataFiles,
    private readonly setup: DriveSetup,
    private readonly counts: Counts,
    private readonly clock: Clock,
  ) {
    this.#sweep = files.sweep((id) => catalog.row(id) !== undefined);
  }

  close(): void {
    this.#sweep.return(undefined);
    this.catalog.close();
  }

  /** The quota follows the room that others leave, so the cache gives way and never fills a shared filesystem. */
  doChores(): DriveReport {
    const { catalog, clock, setup } = this;
    const { totalBytes, freeBytes } = measureSpace(setup.path);
    const roomBytes = freeBytes + catalog.usedBytes;
    const wanted = "bytes" in setup.quota ? setup.quota.bytes : (roomBytes * setup.quota.percent) / 100;
    this.#quotaBytes = Math.floor(
      Math.max(0, Math.min(wanted, roomBytes - Math.min(MAX_RESERVE_BYTES, totalBytes / 10))),
    );

    catalog.saveUses();
    const now = clock.now();
    const deadline = clock.monotonic() + CHORES_MS;
    const step = (): boolean =>
      this.#remove(catalog.nameless(now - NAMELESS_MS)) ||
      this.#evict(catalog.oldest(Math.max(0, now - setup.expiryMs))) ||
      (catalog.usedBytes > this.#quotaBytes && this.#evictOne());
    catalog.together(() => {
      while (step() && clock.monotonic() < deadline);
    });
    while (!this.#sweep.next().done && clock.monotonic() < deadline);
    const { usedBytes, entryCount: objects } = catalog;
    return { opening: this.#opening, totalBytes, quotaBytes: this.#quotaBytes, usedBytes, objects, ...this.counts };
  }

  find(name: ObjectName, withContent: boolean): Entry | undefined {
    const row = this.catalog.find(name);
    return row?.description && this.#entryOf(row, row.description, withContent);
  }

  record({ name, description, stagedId }: Recording): Entry {
    const { catalog } = this;
    const row = catalog.together(() => {
      const known = name && catalog.find(name);
      const isSame = known?.description?.etag === description.etag && known.size === description.size;
      const staged = stagedId === undefined ? undefined : catalog.row(stagedId);
      const chosen = staged ?? (isSame ? known : this.#add(description.size));
      if (name) catalog.name(chosen.id, name, description);
      return chosen;
    });
    return this.#entryOf(row, description, false);
  }

  stage(size: number): string | undefined {
    return this.#fits(size) ? this.catalog.together(() => this.#add(size).id) : undefined;
  }

  write(id: string, segment: number, bytes: Uint8Array): boolean {
    const { catalog } = this;
    const row = catalog.row(id);
    if (!row || !this.#fits(row.size) || catalog.checksums(id, segment)) return false;
    catalog.touch(id, this.clock.now());
    return catalog.together(() => {
      if (!this.#makeRoom(onDisk(bytes.length), id)) return false;
      try {
        catalog.addSegment(id, segment, bytes.length, this.files.write(id, segment, bytes));
        return true;
      } catch (error) {
        if (["ENOSPC", "EDQUOT", "EFBIG"].includes(errorCode(error) ?? "")) return false;
        throw error;
      }
    });
  }

  /** Returns the part of `into`, or of a new buffer, that has the bytes. Only the blocks that they lie in are read. */
  read(id: string, offset: number, length: number, into?: Uint8Array): Uint8Array | undefined {
    const row = this.catalog.row(id);
    this.catalog.touch(id, this.clock.now());
    return row && this.#read(row, offset, length, into);
  }

  list(bucket: string, { prefix, delimiter, after, limit }: ListOptions): Listed[] {
    const listed: Listed[] = [];
    let from: string | undefined = compareKeys(after, prefix) < 0 ? prefix : justAfter(after);
    while (from !== undefined && listed.length < limit) {
      const row = this.catalog.next(bucket, from);
      // A damaged index may lead backwards.
      if (!row?.key.startsWith(prefix) || compareKeys(row.key, from) < 0) break;
      const { key, description } = row;
      const folder: string | undefined = description && commonPrefix(key, prefix, delimiter);
      if (folder === undefined && description) listed.push({ key, description });
      else if (folder !== undefined && compareKeys(folder, after) > 0) listed.push({ key: folder });
      from = folder === undefined ? justAfter(key) : pastPrefix(folder);
    }
    return listed;
  }

  buckets(): string[] {
    const names: string[] = [];
    for (let name = this.catalog.bucketAfter(""); name; name = this.catalog.bucketAfter(name)) names.push(name);
    return names;
  }

  #fits(size: number): boolean {
    return onDisk(size) + ENTRY_BYTES <= this.#quotaBytes;
  }

  #entryOf(row: Row, description: Description, withContent: boolean): Entry {
    const { id, size } = row;
    this.catalog.touch(id, this.clock.now());
    const isComplete = row.storedBytes === size;
    const entry = { id, description, isComplete, fits: this.#fits(size) };
    if (!withContent || !isComplete || size === 0 || size > BLOCK_BYTES || size !== description.size) return entry;
    const content = this.#read(row, 0, size);
    return { ...entry, isComplete: content !== undefined, content };
  }

  #read({ id, size }: Row, offset: number, length: number, into?: Uint8Array): Uint8Array | undefined {
    const segment = segmentOf(offset);
    const checksums = this.catalog.checksums(id, segment);
    if (!checksums || offset + length > size) return undefined;
    const start = offset - (offset % BLOCK_BYTES);
    const end = Math.min(size, Math.ceil((offset + length) / BLOCK_BYTES) * BLOCK_BYTES);
    const blocks = into?.subarray(0, end - start) ?? Buffer.allocUnsafe(end - start);
    if (this.files.read(id, start, blocks, checksums)) return blocks.subarray(offset - start, offset - start + length);
    this.counts.damagedBlocks++;
    const segmentBytes = Math.min(SEGMENT_BYTES, size - segment * SEGMENT_BYTES);
    this.catalog.together(() => this.catalog.removeSegment(id, segment, segmentBytes));
    return undefined;
  }

  #add(size: number): Row {
    this.#makeRoom(ENTRY_BYTES);
    return this.catalog.add(randomBytes(12).toString("hex"), size, this.clock.now());
  }

  /** Frees no more than these bytes need. A quota that has shrunk is left to the chores. */
  #makeRoom(bytes: number, spared?: string): boolean {
    const limit = Math.max(this.#quotaBytes, this.catalog.usedBytes);
    while (this.catalog.usedBytes + bytes > limit) if (!this.#evictOne(spared)) return false;
    return true;
  }

  #evictOne(spared?: string): boolean {
    const { catalog } = this;
    catalog.saveUses();
    return (
      this.#remove(catalog.nameless(this.clock.now() - NAMELESS_WHEN_FULL_MS, spared)) ||
      this.#evict(catalog.oldest(Number.MAX_SAFE_INTEGER, spared))
    );
  }

  #evict(row: Row | undefined): boolean {
    if (row) this.counts.evictions++;
    return this.#remove(row);
  }

  /** The file goes first: a row without one is only a miss, while a file without a row takes room unseen. */
  #remove(row: Row | undefined): boolean {
    if (!row) return false;
    this.files.remove(row.id);
    this.catalog.remove(row);
    return true;
  }
}
