/** Every repair of a node goes through here, so that there is one bound on them and one tally. */
import { mapLimited } from "../../common/lists.ts";
import type { Slot } from "../../drive/slot.ts";
import { INLINE_BYTES } from "../../set/erasure-set.ts";
import { countBits } from "../../set/member.ts";
import type { Located } from "../../set/protocol.ts";
import type { RepairOutcome } from "../../set/repair.ts";
import { reportFailure, type ServiceContext } from "../context.ts";

/** Small repairs share the drives' transactions, so many at once are cheaper than few. */
const SMALL_AT_ONCE = 128;
const LARGE_AT_ONCE = 4;
/** Beyond this the scanner's full pass finds the damage again. */
const MAX_QUEUED = 10_000;
/** Only a deep repair sees rot, so one that had to leave out a slow drive cannot be left to the pending writes. */
const DEEP_TRIES = 4;
const DEEP_RETRY_MS = 5000;

export interface HealTally {
  checked: number;
  repaired: number;
  repairedBytes: number;
  /** Tried without an answer, for want of a quorum. */
  failed: number;
  lost: number;
  /** When the last repair ended, in milliseconds since 1970. */
  lastActivityAt?: number;
}

export interface Patient extends Located {
  /** Of the object, when known. */
  size?: number;
  deep?: boolean;
}

function nameOf({ pool, slot }: Located): string {
  return `${pool}/${slot.bucket}/${slot.space}/${slot.version}/${slot.key}`;
}

export class Healer {
  readonly tally: HealTally = { checked: 0, repaired: 0, repairedBytes: 0, failed: 0, lost: 0 };
  readonly #queue = new Map<string, { located: Located; triesLeft: number }>();
  readonly #running = new Map<string, Promise<unknown>>();
  /** Reported already, so that the log has each once. */
  readonly #lost = new Set<string>();

  constructor(private readonly context: ServiceContext) {}

  get queued(): number {
    return this.#queue.size;
  }

  /** Undefined when the slot could not be decided. */
  repair(patient: Patient): Promise<RepairOutcome | undefined> {
    // Two at once would rebuild the same shards, and get in each other's way doing it.
    const name = nameOf(patient);
    const outcome = this.#running.get(name)?.then(() => this.#repair(patient)) ?? this.#repair(patient);
    this.#running.set(name, outcome);
    return outcome.finally(() => this.#running.get(name) === outcome && this.#running.delete(name));
  }

  async #repair({ pool, slot, deep = false }: Patient): Promise<RepairOutcome | undefined> {
    const { tally, context } = this;
    try {
      const outcome = await context.dispatcher.owner(slot).repair({ pool, slot, deep });
      tally.checked++;
      if (outcome.changed) tally.repaired++;
      tally.repairedBytes += outcome.bytes;
      if (outcome.lost) this.#reportLoss(pool, slot);
      return outcome;
    } catch (error) {
      tally.failed++;
      reportFailure(context, "heal", error);
      return undefined;
    } finally {
      tally.lastActivityAt = context.clock.now();
    }
  }

  /** The outcomes are in the order of the patients. */
  async repairAll(
    patients: Patient[],
    onEach?: (outcome: RepairOutcome | undefined) => void,
  ): Promise<(RepairOutcome | undefined)[]> {
    const outcomes = new Map<Patient, RepairOutcome | undefined>();
    const treat = async (patient: Patient): Promise<void> => {
      if (this.context.stopping.aborted) return;
      const outcome = await this.repair(patient);
      outcomes.set(patient, outcome);
      onEach?.(outcome);
    };
    const isSmall = ({ size = Number.POSITIVE_INFINITY }: Patient): boolean => size <= INLINE_BYTES;
    const { small = [], large = [] } = Object.groupBy(patients, (patient) => (isSmall(patient) ? "small" : "large"));
    await Promise.all([mapLimited(small, SMALL_AT_ONCE, treat), mapLimited(large, LARGE_AT_ONCE, treat)]);
    return patients.map((patient) => outcomes.get(patient));
  }

  /** For damage that a read has met. */
  enqueue(located: Located, triesLeft = DEEP_TRIES): void {
    const name = nameOf(located);
    if (this.#queue.size >= MAX_QUEUED || this.#queue.has(name)) return;
    if (this.#queue.set(name, { located, triesLeft }).size === 1) void this.#drain();
  }

  async #drain(): Promise<void> {
    const { clock, stopping } = this.context;
    for (const [name, { located, triesLeft }] of this.#queue) {
      if (stopping.aborted) return;
      const outcome = await this.repair({ ...located, deep: true });
      this.#queue.delete(name);
      const isOver = outcome && (outcome.lost || countBits(outcome.whole) === this.#setSizeOf(located));
      if (!isOver && triesLeft > 1) clock.after(DEEP_RETRY_MS, () => this.enqueue(located, triesLeft - 1));
    }
  }

  #setSizeOf(located: Located): number | undefined {
    return this.context.dispatcher.sets.find(({ pool }) => pool === located.pool)?.drives.length;
  }

  #reportLoss(pool: number, slot: Slot): void {
    const name = nameOf({ pool, slot });
    if (this.#lost.has(name)) return;
    if (this.#lost.size >= MAX_QUEUED) this.#lost.clear();
    this.#lost.add(name);
    this.tally.lost++;
    const { store, log } = this.context;
    void store.buckets
      .list()
      .catch(() => [])
      .then((buckets) => {
        const bucket = buckets.find(({ id }) => id === slot.bucket)?.name ?? slot.bucket;
        log.error("An object has too few intact shards to be rebuilt", { bucket, key: slot.key });
      });
  }
}
