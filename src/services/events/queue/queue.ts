/**
 * The events that wait on this node, for all targets. Promises:
 * - An event goes to its target's folder if it has one, else to a local drive, else to memory, which is logged.
 * - Whatever the disks do, `add` waits for no more than two of them to time out.
 * - Events are read from every place that is within reach, oldest first. Those in memory move to a disk when one is back.
 */
import { exists } from "node:fs/promises";
import { join } from "node:path";
import type { Clock } from "../../../common/clock.ts";
import { ignore } from "../../../common/errors.ts";
import type { Log } from "../../../common/log.ts";
import { within } from "../../../common/within.ts";
import { drivePaths } from "../../../drive/paths.ts";
import type { Caller } from "../../../grid/caller.ts";
import { Alarm } from "../alarm.ts";
import type { Entry } from "../protocol.ts";
import { FileShelf, PATIENCE_MS } from "./file-shelf.ts";
import { MemoryShelf } from "./memory-shelf.ts";
import type { Page, Shelf } from "./shelf.ts";

export interface QueueOptions {
  /** The paths of this node's drives that are online. */
  drives(): string[];
  /** In a target's folder, which several nodes of one machine may share. */
  fileName: string;
  startThread(): Caller;
  clock: Clock;
  log: Log;
}

export class EventQueue {
  /** Counts the events that no disk took. */
  readonly unsynced: Alarm;
  readonly #memory = new MemoryShelf();
  /** By path. One that a target no longer names stays, to be delivered from. */
  readonly #folders = new Map<string, FileShelf>();
  /** By path, those that have ever been online. */
  readonly #drives = new Map<string, FileShelf>();
  /** Whether each of those that are online had a file when it came. */
  readonly #online = new Map<FileShelf, { hadFile: boolean }>();
  readonly #folderOf = new Map<string, FileShelf | undefined>();
  readonly #listeners = new Set<() => void>();
  /** By target, those on their way to a shelf. */
  readonly #arriving = new Map<string, number>();
  #surveyed: Promise<unknown> | undefined;
  #lastSerial = 0;

  constructor(private readonly options: QueueOptions) {
    this.unsynced = new Alarm("No disk takes events, so they wait in memory and would be lost in a crash", options);
  }

  #newShelf(path: string, isOnDrive: boolean): FileShelf {
    const onNews = (): void => this.#tellNews();
    return new FileShelf({ ...this.options, path, isOnDrive, onNews });
  }

  #tellNews(): void {
    for (const listener of this.#listeners) listener();
  }

  /** The listener is called whenever there may be more to read, until the returned function is. */
  onNews(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Says where a target's new events go, and finds those that earlier runs have left. */
  place(target: string, folder: string | undefined): void {
    const path = folder && join(folder, this.options.fileName);
    if (path && !this.#folders.has(path)) this.#folders.set(path, this.#newShelf(path, false));
    this.#folderOf.set(target, path ? this.#folders.get(path) : undefined);
    const surveyed = Promise.all([this.#surveyed, this.#survey()]).then(() => {
      if (this.#surveyed === surveyed) this.#surveyed = undefined;
    });
    this.#surveyed = surveyed;
  }

  /** Follows the drives as they come and go, and tries again what has failed. Call it every second or so. */
  async review(): Promise<void> {
    await this.#survey();
    await this.#moveToDisk();
  }

  async #moveToDisk(): Promise<void> {
    await Promise.all(
      this.#memory.all.map(async (entry) => {
        if (await this.#store(entry)) this.#memory.remove(entry);
      }),
    );
  }

  async #survey(): Promise<void> {
    const { drives, clock, log } = this.options;
    const paths = drives().map((drive) => drivePaths(drive).events);
    for (const [path, shelf] of this.#drives) {
      if (paths.includes(path) || !this.#online.delete(shelf)) continue;
      const count = await shelf.close();
      if (count > 0) log.error("Queued events are on a drive that is offline, and wait for it", { path, count });
    }
    const looks = paths.map(async (path) => {
      const shelf = this.#drives.get(path) ?? this.#newShelf(path, true);
      this.#drives.set(path, shelf);
      const state = this.#online.get(shelf) ?? { hadFile: false };
      if (!this.#online.has(shelf)) {
        this.#online.set(shelf, state);
        const look = exists(path).then((isThere) => {
          state.hadFile = isThere;
        });
        await within(look.catch(ignore), PATIENCE_MS, clock);
      }
      if (state.hadFile || shelf.hasStrandedEvents) await shelf.open();
    });
    await Promise.all([...looks, ...[...this.#folders.values()].map((shelf) => shelf.open())]);
  }

  #files(): FileShelf[] {
    return [...this.#folders.values(), ...this.#online.keys()];
  }

  /** Until it is, `length` leaves out what earlier runs have left. */
  get isSurveyed(): boolean {
    return this.#surveyed === undefined;
  }

  length(target: string): number {
    return this.#files().reduce((sum, shelf) => sum + shelf.held(target), this.#memory.waiting(target));
  }

  /** Resolves to false if there is no room: the target has `limit` events waiting, or memory is all there is and full. */
  async add(target: string, record: string, limit: number): Promise<boolean> {
    const { clock } = this.options;
    if (this.#surveyed) await within(this.#surveyed, PATIENCE_MS, clock);
    const arriving = this.#arriving.get(target) ?? 0;
    if (this.length(target) + arriving >= limit) return false;
    const latest = this.#files().reduce((most, { lastSerial }) => Math.max(most, lastSerial), this.#lastSerial);
    this.#lastSerial = Math.max(latest + 1, Math.floor(clock.now() * 1000));
    const entry = { target, serial: this.#lastSerial, record };
    this.#arriving.set(target, arriving + 1);
    const isStored = await this.#store(entry);
    this.#arriving.set(target, (this.#arriving.get(target) ?? 1) - 1);
    if (isStored) return true;
    if (!this.#memory.add(entry)) return false;
    this.unsynced.raise({ target });
    this.#tellNews();
    return true;
  }

  /** A drive whose file is open comes before the others, so that one file and one thread usually serve. */
  *#choicesFor(target: string): Generator<FileShelf> {
    const folder = this.#folderOf.get(target);
    if (folder) yield folder;
    yield* [...this.#online.keys()].sort((a, b) => Number(b.isOpen) - Number(a.isOpen));
  }

  async #store(entry: Entry): Promise<boolean> {
    const { clock } = this.options;
    let slowShelves = 0;
    for (const shelf of this.#choicesFor(entry.target)) {
      const began = clock.monotonic();
      if (shelf.isWorthTrying && (await shelf.append(entry))) return true;
      if (clock.monotonic() - began > PATIENCE_MS / 2 && ++slowShelves === 2) break;
    }
    return false;
  }

  /** The oldest events of the target. Undefined if none is within reach. */
  async next(target: string, limit: number): Promise<Page | undefined> {
    await this.#surveyed;
    const shelves: Shelf[] = [...this.#files(), this.#memory].filter((shelf) => shelf.waiting(target) > 0);
    const pages = await Promise.all(shelves.map((shelf) => shelf.peek(target, limit)));
    const serialOf = (page: Page | undefined): number => page?.entries[0]?.serial ?? Number.POSITIVE_INFINITY;
    const [oldest, second] = pages.filter((page) => page?.entries.length).sort((a, b) => serialOf(a) - serialOf(b));
    if (!oldest) return undefined;
    const end = oldest.entries.findIndex(({ serial }) => serial > serialOf(second));
    return end < 0 ? oldest : { ...oldest, entries: oldest.entries.slice(0, end) };
  }

  async close(): Promise<void> {
    await within(this.#moveToDisk(), PATIENCE_MS, this.options.clock);
    await Promise.all(this.#files().map((shelf) => shelf.close()));
    this.unsynced.close();
    const count = this.#memory.all.length;
    if (count > 0) this.options.log.error("Events that no disk took are lost, as the server is stopping", { count });
  }
}
