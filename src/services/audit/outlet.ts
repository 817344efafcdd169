/**
 * Lines on their way to a file or a webhook. Promises:
 * - `add` never waits, and the queue is bounded in lines and in size, whatever the destination does.
 * - A line is tried until it arrives. One that is dropped is counted in the log.
 */
import { type Clock, sleep } from "../../common/clock.ts";
import { errorCode, errorMessage } from "../../common/errors.ts";
import type { Log } from "../../common/log.ts";

export const MAX_QUEUED_CHARACTERS = 32 * 1024 * 1024;
const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 3000;
const REPORT_DROPS_MS = 10_000;
const FLUSH_POLL_MS = 10;

export interface Destination {
  maxQueued: number;
  maxBatch: number;
  /** How many batches may be under way. With one, lines arrive in order. */
  lanes: number;
  /** False when it refuses these lines for good. It throws when they are worth another try. */
  deliver(lines: string[], signal: AbortSignal): Promise<boolean>;
}

export class Outlet {
  readonly #queue: string[] = [];
  readonly #closed = new AbortController();
  /** Both count the batches under way too. */
  #lines = 0;
  #characters = 0;
  #lanes = 0;
  #dropped = 0;
  #isFailing = false;

  /** A new `destination` gets the lines that are waiting. */
  constructor(
    private readonly setting: string,
    public destination: Destination,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  add(line: string): void {
    if (this.#lines >= this.destination.maxQueued || this.#characters + line.length > MAX_QUEUED_CHARACTERS) {
      this.#drop(1);
      return;
    }
    this.#queue.push(line);
    this.#lines++;
    this.#characters += line.length;
    if (this.#lanes < (this.#isFailing ? 1 : this.destination.lanes)) void this.#runLane();
  }

  async #runLane(): Promise<void> {
    this.#lanes++;
    await new Promise<void>((resolve) => this.clock.nextTurn(resolve));
    while (this.#queue.length > 0 && !this.#closed.signal.aborted) {
      const batch = this.#queue.splice(0, this.destination.maxBatch);
      if (this.#queue.length > 0 && !this.#isFailing && this.#lanes < this.destination.lanes) void this.#runLane();
      await this.#insist(batch);
      this.#lines -= batch.length;
      for (const line of batch) this.#characters -= line.length;
    }
    this.#lanes--;
  }

  async #insist(batch: string[]): Promise<void> {
    const { setting, clock, log } = this;
    const { signal } = this.#closed;
    for (let pauseMs = FIRST_RETRY_MS; !signal.aborted; pauseMs = Math.min(2 * pauseMs, LONGEST_RETRY_MS)) {
      try {
        if (!(await this.destination.deliver(batch, signal))) this.#drop(batch.length);
        if (this.#isFailing) log.info("A log's destination takes entries again", { setting });
        this.#isFailing = false;
        return;
      } catch (error) {
        if (signal.aborted) return;
        const wasFailing = this.#isFailing;
        this.#isFailing = true;
        // The message of a failed request may quote its URL, and so a token.
        const cause = errorCode(error) ?? errorMessage(error);
        if (!wasFailing) log.warn("A log's destination is failing, and its entries are queued", { setting, cause });
        await sleep(clock, pauseMs, signal);
      }
    }
  }

  #drop(count: number): void {
    if (this.#dropped === 0) this.clock.after(REPORT_DROPS_MS, () => this.#reportDrops());
    this.#dropped += count;
  }

  #reportDrops(): void {
    // The report may be meant for this very outlet, and be dropped in its turn.
    if (this.#dropped > 0) this.log.error("Log entries were dropped", { setting: this.setting, count: this.#dropped });
    this.#dropped = 0;
  }

  /** Gives what is waiting this long to arrive. */
  async close(patienceMs: number): Promise<void> {
    const deadline = this.clock.monotonic() + patienceMs;
    while (this.#lines > 0 && this.clock.monotonic() < deadline) await sleep(this.clock, FLUSH_POLL_MS);
    this.#closed.abort();
    this.#dropped += this.#lines;
    this.#reportDrops();
  }
}
