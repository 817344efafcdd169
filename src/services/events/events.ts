/**
 * Where a node's operations announce what they did. Promises:
 * - With no target and no rule, nothing here starts a thread, opens a file or loads a library.
 * - When the announcement of a write resolves, its events are synced, or their loss or risk is logged and counted.
 * - An announcement never rejects: the write has happened.
 */
import { type Clock, sleep } from "../../common/clock.ts";
import { errorMessage, ignore } from "../../common/errors.ts";
import type { Log } from "../../common/log.ts";
import { within } from "../../common/within.ts";
import type { Caller } from "../../grid/caller.ts";
import type { BucketSettings } from "../../store/object-store.ts";
import { ConfigError, labelOf } from "../config/subsystem.ts";
import { Alarm } from "./alarm.ts";
import { isRead } from "./names.ts";
import { Outbox, QUEUE_IS_FULL, type TargetStats } from "./outbox.ts";
import { probeTarget } from "./protocol.ts";
import type { EventQueue } from "./queue/queue.ts";
import { encodeKey, type Occurrence, recordOf, type Scene } from "./record.ts";
import { arnOf, NOTIFICATION, nameFor } from "./rules.ts";
import { DEFAULT_QUEUE_LIMIT, TARGET_SUBSYSTEMS, type TargetSetup, type TargetType, targetOf } from "./subsystems.ts";
import type { Watchers } from "./watchers.ts";

const REVIEW_MS = 1000;
const CHORES_MS = 5000;

export interface EventsOptions {
  queue: EventQueue;
  watchers: Watchers;
  /** Starts its thread when it is first called. */
  courier(): Caller;
  scene(): Scene;
  clock: Clock;
  log: Log;
}

export interface EventStats {
  targets: TargetStats[];
  /** Events that found no room in the queue of a target that is not set up. */
  skipped: number;
  unsynced: number;
  watchers: number;
  missedByWatchers: number;
}

/** What those who announce need. */
export type Announcer = Pick<Events, "isHeard" | "announce" | "stayOpenFor">;

export class Events {
  readonly watchers: Watchers;
  readonly #outboxes = new Map<string, Outbox>();
  readonly #unrouted: Alarm;
  readonly #skipped: Alarm;
  readonly #closed = new AbortController();
  readonly #chores = new Set<Promise<unknown>>();
  #isReviewing = false;

  constructor(private readonly options: EventsOptions) {
    this.watchers = options.watchers;
    this.#skipped = new Alarm(QUEUE_IS_FULL, options);
    this.#unrouted = new Alarm("A bucket's rule names an event target that is not set up, so its events wait", options);
  }

  /** The ends of their ARNs. */
  get targets(): string[] {
    return [...this.#outboxes.keys()];
  }

  get stats(): EventStats {
    return {
      targets: [...this.#outboxes.values()].map(({ stats }) => stats),
      skipped: this.#skipped.total,
      unsynced: this.options.queue.unsynced.total,
      watchers: this.watchers.count,
      missedByWatchers: this.watchers.dropped.total,
    };
  }

  /** False when an announcement about this bucket would reach nobody, and so need not be put together. */
  isHeard(settings: BucketSettings | undefined): boolean {
    return this.watchers.isOn || settings?.[NOTIFICATION.name] !== undefined;
  }

  /** A target gets an event once, under the first rule that asks for it. A read does not wait for the queue. */
  async announce(occurrence: Occurrence, settings: BucketSettings | undefined): Promise<void> {
    const { event, bucket, object } = occurrence;
    const scene = this.options.scene();
    if (this.watchers.isOn) this.watchers.tell(occurrence, scene);
    const adding = new Map<string, Promise<void>>();
    for (const rule of NOTIFICATION.of(settings) ?? []) {
      const { target, id } = rule;
      const name = adding.has(target) ? undefined : nameFor(rule, event, object.key);
      if (name === undefined) continue;
      const record = JSON.stringify(recordOf(occurrence, scene, { name, key: encodeKey(object.key), ruleId: id }));
      adding.set(target, this.#outboxes.get(target)?.add(record) ?? this.#keep(target, record, bucket));
    }
    if (!isRead(event)) await Promise.all(adding.values());
  }

  /** For work that announces but is no request, and that the drain at a stop therefore misses. */
  stayOpenFor<Result>(chore: Promise<Result>): Promise<Result> {
    this.#chores.add(chore);
    return chore.finally(() => this.#chores.delete(chore));
  }

  /** The target may only be unknown as yet, to a node that is starting or has missed a change of the configuration. */
  async #keep(target: string, record: string, bucket: string): Promise<void> {
    const { queue } = this.options;
    this.#unrouted.raise({ bucket, target });
    if (!this.#isReviewing) {
      queue.place(target, undefined);
      void this.#keepReviewing();
    }
    const limit = DEFAULT_QUEUE_LIMIT;
    if (!(await queue.add(target, record, limit))) this.#skipped.raise({ target, limit });
  }

  /** Replaces the targets of one type. */
  configure(type: TargetType, setups: TargetSetup[]): void {
    const { scene, log } = this.options;
    if (this.#closed.signal.aborted) return;
    const wanted = new Map(setups.map((setup) => [targetOf(setup), setup]));
    for (const [target, outbox] of this.#outboxes) {
      if (outbox.setup.type !== type || wanted.has(target)) continue;
      this.#outboxes.delete(target);
      void outbox.close();
    }
    for (const [target, setup] of wanted) {
      const outbox = this.#outboxes.get(target);
      if (outbox) outbox.setup = setup;
      else {
        this.#outboxes.set(target, new Outbox(setup, this.options));
        log.info("An event target is set up", { arn: arnOf(target, scene().region) });
      }
    }
    if (wanted.size > 0 && !this.#isReviewing) void this.#keepReviewing();
  }

  async #keepReviewing(): Promise<void> {
    const { queue, clock } = this.options;
    const { signal } = this.#closed;
    this.#isReviewing = true;
    for (await sleep(clock, REVIEW_MS, signal); !signal.aborted; await sleep(clock, REVIEW_MS, signal)) {
      await queue.review();
    }
  }

  /** Throws a `ConfigError` unless each target that is new or changed can be reached from this node. */
  async probe(setups: TargetSetup[]): Promise<void> {
    const changed = setups.filter((setup) => !Bun.deepEquals(setup, this.#outboxes.get(targetOf(setup))?.setup));
    for (const setup of changed) {
      const problem = await this.options.courier().call(probeTarget, setup).catch(errorMessage);
      const label = labelOf(TARGET_SUBSYSTEMS[setup.type], setup.id);
      if (problem) throw new ConfigError(`${label} cannot be used: ${problem}`);
    }
  }

  async close(): Promise<void> {
    await within(Promise.allSettled(this.#chores), CHORES_MS, this.options.clock);
    this.#closed.abort();
    await Promise.all([...this.#outboxes.values()].map((outbox) => outbox.close()));
    await this.options.queue.close().catch(ignore);
    this.#unrouted.close();
    this.#skipped.close();
    this.watchers.dropped.close();
  }
}
