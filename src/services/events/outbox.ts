/**
 * One target's events, from the queue to the courier. Promises:
 * - `add` waits for the queue alone, whatever the target does.
 * - Events are sent in the order in which they were queued, and each stays until the target has taken or refused it.
 * - Every event that is dropped is counted and logged.
 */
import { type Clock, sleep } from "../../common/clock.ts";
import { errorMessage, ignore } from "../../common/errors.ts";
import type { Log } from "../../common/log.ts";
import { within } from "../../common/within.ts";
import type { Caller } from "../../grid/caller.ts";
import { Alarm } from "./alarm.ts";
import { deliverEvents, hangUp, type Receipt } from "./protocol.ts";
import type { EventQueue } from "./queue/queue.ts";
import type { Page } from "./queue/shelf.ts";
import { queueLimitOf, type TargetSetup, targetOf } from "./subsystems.ts";

export const QUEUE_IS_FULL = "An event queue is full, and new events are dropped";
const PAGE_EVENTS = 256;
const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 3000;
/** For the delivery that is under way at a stop, which would otherwise be repeated after the start. */
const FINISH_MS = 2000;

export interface OutboxOptions {
  queue: EventQueue;
  courier(): Caller;
  clock: Clock;
  log: Log;
}

/** Of one target on this node. The counts are since the node started. */
export interface TargetStats {
  id: string;
  type: string;
  queued: number;
  /** Undefined while the files are being opened. */
  queueLength: number | undefined;
  queueLimit: number;
  sending: number;
  sent: number;
  failedTries: number;
  /** For want of room. */
  skipped: number;
  refused: number;
  isFailing: boolean;
}

export class Outbox {
  readonly #target: string;
  readonly #skipped: Alarm;
  readonly #refused: Alarm;
  readonly #counts = { queued: 0, sending: 0, sent: 0, failedTries: 0 };
  readonly #running: Promise<void>;
  #setup: TargetSetup;
  /** Aborts when the setup changes, and at the end. */
  #current = new AbortController();
  #wake: () => void = ignore;
  #problem: string | undefined;
  #isClosing = false;

  constructor(
    setup: TargetSetup,
    private readonly options: OutboxOptions,
  ) {
    this.#setup = setup;
    this.#target = targetOf(setup);
    this.#skipped = new Alarm(QUEUE_IS_FULL, options);
    this.#refused = new Alarm("An event target refused events for good, and they are dropped", options);
    options.queue.place(this.#target, setup.values.queue_dir);
    this.#running = this.#run();
  }

  get setup(): TargetSetup {
    return this.#setup;
  }

  /** The events that are waiting go where the new setup says. */
  set setup(setup: TargetSetup) {
    if (Bun.deepEquals(setup, this.#setup)) return;
    this.#setup = setup;
    this.options.queue.place(this.#target, setup.values.queue_dir);
    this.#current.abort();
    this.#current = new AbortController();
  }

  get stats(): TargetStats {
    const { queue } = this.options;
    return {
      ...this.#counts,
      id: this.#setup.id,
      type: this.#setup.type,
      queueLength: queue.isSurveyed ? queue.length(this.#target) : undefined,
      queueLimit: queueLimitOf(this.#setup),
      skipped: this.#skipped.total,
      refused: this.#refused.total,
      isFailing: this.#problem !== undefined,
    };
  }

  async add(record: string): Promise<void> {
    const limit = queueLimitOf(this.#setup);
    if (await this.options.queue.add(this.#target, record, limit)) this.#counts.queued++;
    else this.#skipped.raise({ target: this.#target, limit });
  }

  async #run(): Promise<void> {
    const { queue, clock } = this.options;
    const stopListening = queue.onNews(() => this.#wake());
    let pauseMs = FIRST_RETRY_MS;
    while (!this.#isClosing) {
      const news = new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
      // A target that is away is tried with one event, which costs the writers next to nothing.
      const page = await queue.next(this.#target, this.#problem === undefined ? PAGE_EVENTS : 1);
      const { signal } = this.#current;
      if (this.#isClosing) break;
      if (!page) await news;
      else if (await this.#deliver(page, signal)) pauseMs = FIRST_RETRY_MS;
      else if (!this.#isClosing) {
        await sleep(clock, Math.min(pauseMs, this.#longestPauseMs()), signal);
        pauseMs = Math.min(2 * pauseMs, this.#longestPauseMs());
      }
    }
    stopListening();
  }

  #longestPauseMs(): number {
    return (this.#setup.type === "mqtt" && this.#setup.values.reconnect_interval) || LONGEST_RETRY_MS;
  }

  /** Resolves to whether the target is well. */
  async #deliver({ entries, release }: Page, signal: AbortSignal): Promise<boolean> {
    const { courier, log } = this.options;
    const target = this.#target;
    const request = { setup: this.#setup, records: entries.map(({ record }) => record) };
    this.#counts.sending = entries.length;
    const { done, refusals, problem } = await Promise.try(() =>
      courier().call(deliverEvents, request, { signal, timeoutMs: Number.POSITIVE_INFINITY }),
    ).catch((error: unknown): Receipt => ({ done: 0, refusals: [], problem: errorMessage(error) }));
    this.#counts.sending = 0;
    release(done);
    this.#counts.sent += done - refusals.length;
    for (const cause of refusals) this.#refused.raise({ target, cause });
    if (signal.aborted) return true;
    if (problem !== undefined) this.#counts.failedTries++;
    if (problem !== undefined && this.#problem === undefined) {
      log.warn("An event target is failing, and its events are queued", { target, cause: problem });
    } else if (problem === undefined && this.#problem !== undefined) {
      log.info("An event target takes events again", { target });
    }
    this.#problem = problem;
    return problem === undefined;
  }

  /** What is still queued stays for a later target of the same name. */
  async close(): Promise<void> {
    const { courier, clock } = this.options;
    this.#isClosing = true;
    this.#wake();
    if (this.#problem === undefined) await within(this.#running, FINISH_MS, clock);
    this.#current.abort();
    this.#skipped.close();
    this.#refused.close();
    const { sent, failedTries } = this.#counts;
    if (sent + failedTries > 0) Promise.try(() => courier().call(hangUp, this.#target)).catch(ignore);
  }
}
