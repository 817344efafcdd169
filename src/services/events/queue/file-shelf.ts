/**
 * A queue file as the main thread sees it. Promises:
 * - Events that arrive while one sync is under way share the next.
 * - Nobody waits for a disk that hangs: after `PATIENCE_MS` the shelf fails, and takes nothing until it has answered.
 * - Its thread starts when it is first opened.
 */
import type { Clock } from "../../../common/clock.ts";
import { errorCode, errorMessage, ignore } from "../../../common/errors.ts";
import type { Log } from "../../../common/log.ts";
import { within } from "../../../common/within.ts";
import type { Caller } from "../../../grid/caller.ts";
import { clientOf, type Service } from "../../../grid/service.ts";
import { type Entry, queueFileCalls } from "../protocol.ts";
import type { Page, Shelf } from "./shelf.ts";

export const PATIENCE_MS = 2000;
/** This includes the start of a thread on a busy machine. */
const OPEN_PATIENCE_MS = 5000;
const REST_MS = 3000;

export interface FileShelfOptions {
  path: string;
  isOnDrive: boolean;
  startThread(): Caller;
  /** There may be more to read. */
  onNews(): void;
  clock: Clock;
  log: Log;
}

/** What is known of the file from one opening to its closing. */
interface Contents {
  waiting: Map<string, number>;
  /** By target. Reads go on from here even if the removal failed, as it may on a full disk. */
  releasedThrough: Map<string, number>;
}

interface Batch extends PromiseWithResolvers<boolean> {
  entries: Entry[];
}

function total(waiting: Map<string, number>): number {
  return waiting.values().reduce((sum, count) => sum + count, 0);
}

function adjust({ waiting }: Contents, target: string, change: number): void {
  waiting.set(target, Math.max(0, (waiting.get(target) ?? 0) + change));
}

export class FileShelf implements Shelf {
  lastSerial = 0;
  #file: Service<typeof queueFileCalls> | undefined;
  #contents: Contents | undefined;
  #opening: Promise<void> | undefined;
  #next: Batch | undefined;
  #isWriting = false;
  #overdueCalls = 0;
  #restsUntil = 0;
  #problem: string | undefined;
  /** How many events it held when it was closed. */
  #stranded = 0;

  constructor(private readonly options: FileShelfOptions) {}

  get isOpen(): boolean {
    return this.#contents !== undefined;
  }

  get hasStrandedEvents(): boolean {
    return this.#stranded > 0;
  }

  get isWorthTrying(): boolean {
    return this.#overdueCalls === 0 && this.options.clock.monotonic() >= this.#restsUntil;
  }

  waiting(target: string): number {
    return this.#overdueCalls > 0 ? 0 : this.held(target);
  }

  /** Within reach or not. */
  held(target: string): number {
    return this.#contents?.waiting.get(target) ?? 0;
  }

  /** It never rejects: see `isOpen`. */
  async open(): Promise<void> {
    if (this.isOpen || !this.isWorthTrying) return;
    this.#opening ??= this.#open().finally(() => {
      this.#opening = undefined;
    });
    await this.#opening;
  }

  async #open(): Promise<void> {
    const { path, isOnDrive, startThread, onNews, log } = this.options;
    const opening = Promise.try(() => {
      this.#file ??= clientOf(queueFileCalls, startThread(), { timeoutMs: Number.POSITIVE_INFINITY });
      return this.#file.open({ path, isOnDrive });
    });
    const inventory = (await this.#await(opening, OPEN_PATIENCE_MS))?.reply;
    if (!inventory) return;
    this.#contents = { waiting: new Map(inventory.waiting), releasedThrough: new Map() };
    this.lastSerial = inventory.lastSerial;
    const count = this.#stranded - total(this.#contents.waiting);
    if (count > 0) log.error("Queued events were lost with their file", { path, count });
    this.#stranded = 0;
    onNews();
  }

  /** Undefined if the call fails or takes too long. */
  async #await<Reply>(call: Promise<Reply>, patienceMs = PATIENCE_MS): Promise<{ reply: Reply } | undefined> {
    const { clock, onNews } = this.options;
    const settled = call.then(
      (reply) => ({ reply }),
      (error: unknown) => {
        if (errorCode(error) !== "DriveFull") this.#forget();
        this.#restsUntil = clock.monotonic() + REST_MS;
        this.#report(errorMessage(error));
        return null;
      },
    );
    const answer = await within(settled, patienceMs, clock);
    if (answer !== undefined) return answer ?? undefined;
    this.#report("Its disk does not answer.");
    this.#overdueCalls++;
    void settled.then(() => {
      this.#overdueCalls--;
      onNews();
    });
    return undefined;
  }

  #report(cause: string): void {
    const { path, log } = this.options;
    if (cause !== this.#problem) log.error("An event queue's file cannot be used", { path, cause });
    this.#problem = cause;
  }

  #forget(): void {
    if (this.#contents) this.#stranded = total(this.#contents.waiting);
    this.#contents = undefined;
  }

  /** Resolves to whether the event is synced. One that is not may still turn up later. */
  append(entry: Entry): Promise<boolean> {
    this.#next ??= { ...Promise.withResolvers<boolean>(), entries: [] };
    this.#next.entries.push(entry);
    if (!this.#isWriting) this.options.clock.nextTurn(() => void this.#writeBatches());
    this.#isWriting = true;
    return this.#next.promise;
  }

  async #writeBatches(): Promise<void> {
    for (let batch = this.#next; batch; batch = this.#next) {
      this.#next = undefined;
      await this.open();
      batch.resolve(await this.#write(batch.entries));
    }
    this.#isWriting = false;
  }

  async #write(entries: Entry[]): Promise<boolean> {
    const { path, log, onNews } = this.options;
    const contents = this.#contents;
    if (!this.#file || !contents || !this.isWorthTrying) return false;
    const counted = this.#file.append(entries).then(() => {
      for (const { target } of entries) adjust(contents, target, 1);
      onNews();
    });
    if (!(await this.#await(counted))) return false;
    if (this.#problem) log.info("An event queue's file is in use again", { path });
    this.#problem = undefined;
    return true;
  }

  async peek(target: string, limit: number): Promise<Page | undefined> {
    const [file, contents, expected] = [this.#file, this.#contents, this.held(target)];
    if (!file || !contents) return undefined;
    const after = contents.releasedThrough.get(target) ?? 0;
    const entries = (await this.#await(file.read({ target, after, limit })))?.reply;
    if (!entries) return undefined;
    if (entries.length === 0) adjust(contents, target, -expected);
    const release = (count: number): void => {
      // While a target is replaced, two readers may have the same page.
      const before = contents.releasedThrough.get(target) ?? 0;
      const released = entries.slice(0, count).filter(({ position }) => position > before);
      const through = released.at(-1)?.position;
      // Once the file was opened again, these positions may be those of other events.
      if (through === undefined || contents !== this.#contents) return;
      contents.releasedThrough.set(target, through);
      adjust(contents, target, -released.length);
      void this.#await(file.remove({ target, through }));
    };
    return { entries, release };
  }

  /** Lets go of the file, so that its drive can be unmounted. Resolves to the number of events that stay in it. */
  async close(): Promise<number> {
    if (!this.#file || !this.isOpen) return 0;
    this.#forget();
    await within(this.#file.close().catch(ignore), PATIENCE_MS, this.options.clock);
    return this.#stranded;
  }
}
