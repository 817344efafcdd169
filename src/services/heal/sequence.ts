/**
 * A heal that an operator asked for. It keeps pace with whoever reads its reports, and when nobody does it goes on
 * without keeping more of them.
 */

import { sleep } from "../../common/clock.ts";
import { errorMessage } from "../../common/errors.ts";
import { commonPrefix, pastPrefix } from "../../common/key-order.ts";
import { mapLimited } from "../../common/lists.ts";
import type { VersionRecord } from "../../drive/record.ts";
import { type Position, type Slot, Space, SYSTEM_BUCKET } from "../../drive/slot.ts";
import { INLINE_BYTES } from "../../set/erasure-set.ts";
import type { SurveyedSlot } from "../../set/survey.ts";
import type { SetAddress } from "../../set/topology.ts";
import { BUCKET_DOCUMENTS } from "../../store/buckets.ts";
import { endpointName } from "../../store/layout.ts";
import { drivesOf, type ServiceContext } from "../context.ts";
import { type CopyState, examine } from "./examination.ts";
import type { Healer } from "./healer.ts";

const PAGE = 500;
const SMALL_AT_ONCE = 32;
const LARGE_AT_ONCE = 2;
const MAX_REPORTS = 5000;
const READER_GONE_MS = 10_000;
const READER_POLL_MS = 50;

export interface HealOrder {
  /** Empty for every bucket, and the deployment's own documents. */
  bucket: string;
  prefix: string;
  /** Without it, keys with a slash after the prefix are passed over. */
  recursive: boolean;
  deep: boolean;
  dryRun: boolean;
  pool?: number;
  set?: number;
}

export interface HealReport {
  kind: "object" | "bucket" | "metadata";
  bucket: string;
  key: string;
  /** Empty for the null version. */
  version: string;
  record: Pick<VersionRecord, "size" | "data" | "alias"> | undefined;
  drives: { id: string; endpoint: string; before: CopyState; after: CopyState }[];
  problem?: string;
}

export interface HealTotals {
  objects: number;
  bytes: number;
  /** Objects and documents that a drive lacked or had damaged. */
  damaged: number;
  repaired: number;
  /** Those that are still not whole on every drive, offline ones included. */
  incomplete: number;
}

type Subject = Pick<HealReport, "kind" | "bucket" | "key">;

/** Names what a key stands for, or passes it over. */
type Selection = (key: string) => Subject | undefined;

function documentSubject(key: string): Subject {
  const isBucket = key.startsWith(BUCKET_DOCUMENTS);
  return isBucket
    ? { kind: "bucket", bucket: key.slice(BUCKET_DOCUMENTS.length), key: "" }
    : { kind: "metadata", bucket: "", key };
}

export class HealSequence {
  readonly startedAt: number;
  readonly totals: HealTotals = { objects: 0, bytes: 0, damaged: 0, repaired: 0, incomplete: 0 };
  endedAt: number | undefined;
  /** Why it did not get to everything. */
  failure: string | undefined;
  readonly #stopped = new AbortController();
  readonly #signal: AbortSignal;
  #reports: HealReport[] = [];
  #readAt: number;

  constructor(
    readonly order: HealOrder,
    private readonly context: ServiceContext & { healer: Pick<Healer, "repair"> },
  ) {
    this.startedAt = context.clock.now();
    this.#readAt = context.clock.monotonic();
    this.#signal = AbortSignal.any([this.#stopped.signal, context.stopping]);
  }

  async run(): Promise<void> {
    const { order, context } = this;
    await this.#healAll().catch((error: unknown) => {
      this.failure = errorMessage(error);
    });
    this.endedAt = context.clock.now();
    context.log.info("A heal has ended", {
      bucket: order.bucket,
      prefix: order.prefix,
      ...this.totals,
      cause: this.failure,
    });
  }

  stop(): void {
    this.#stopped.abort(new Error("It was stopped on request."));
  }

  takeReports(): HealReport[] {
    const reports = this.#reports;
    this.#reports = [];
    this.#readAt = this.context.clock.monotonic();
    return reports;
  }

  async #healAll(): Promise<void> {
    const { bucket: name, prefix, recursive } = this.order;
    const { buckets } = this.context.store;
    const document = name && BUCKET_DOCUMENTS + name;
    await this.#walk(SYSTEM_BUCKET, document, (key) => (!name || key === document ? documentSubject(key) : undefined));
    if (!name && !recursive) return;
    for (const { id, name: bucket } of name ? [await buckets.get(name)] : await buckets.list()) {
      const isWanted = (key: string): boolean => recursive || !key.includes("/", prefix.length);
      await this.#walk(id, prefix, (key) => (isWanted(key) ? { kind: "object", bucket, key } : undefined));
    }
  }

  /** A set without quorum does not keep the others from being healed. */
  async #walk(bucket: number, prefix: string, select: Selection): Promise<void> {
    const { order } = this;
    for (const { pool, set } of this.context.dispatcher.sets) {
      if ((order.pool ?? pool) !== pool || (order.set ?? set) !== set || (bucket === SYSTEM_BUCKET && pool > 0))
        continue;
      await this.#walkSet({ pool, set }, bucket, prefix, select).catch((error: unknown) => {
        this.#signal.throwIfAborted();
        this.failure ??= `Set ${set + 1} of pool ${pool + 1}: ${errorMessage(error)}`;
      });
    }
  }

  async #walkSet(address: SetAddress, bucket: number, prefix: string, select: Selection): Promise<void> {
    const space = Space.objects;
    const treat = async ({ key, version }: SurveyedSlot): Promise<void> => {
      const subject = select(key);
      if (subject) await this.#heal(address, { bucket, space, key, version }, subject);
    };
    for (let from: Position | undefined = { key: prefix, version: "" }; from?.key.startsWith(prefix); ) {
      this.#signal.throwIfAborted();
      const { slots, next } = await this.context.dispatcher
        .forSet(address)
        .survey({ ...address, bucket, space, from, limit: PAGE });
      const within = slots.filter(({ key }) => key.startsWith(prefix));
      const { small = [], large = [] } = Object.groupBy(within, ({ size }) =>
        size <= INLINE_BYTES ? "small" : "large",
      );
      await mapLimited(small, SMALL_AT_ONCE, treat);
      await mapLimited(large, LARGE_AT_ONCE, treat);
      const skipped: string | undefined = next && !select(next.key) ? commonPrefix(next.key, prefix, "/") : undefined;
      from = skipped === undefined ? next : { key: pastPrefix(skipped) ?? skipped, version: "" };
    }
  }

  async #heal(address: SetAddress, slot: Slot, subject: Subject): Promise<void> {
    const { context, totals } = this;
    const { deep, dryRun } = this.order;
    const signal = this.#signal;
    signal.throwIfAborted();
    const members = drivesOf(context, address);
    const before = await examine(context, members, slot, { deep, signal });
    signal.throwIfAborted();
    const isBad = (state: CopyState | undefined): boolean => state === "missing" || state === "corrupt";
    const isDamaged = before.states.some(isBad);
    const isRepaired = !dryRun && (isDamaged || !before.record);
    const outcome = isRepaired ? await context.healer.repair({ pool: address.pool, slot, deep }) : undefined;
    // Looked at again, so that the report says what the drives hold and not what was hoped for.
    const after = isRepaired ? await examine(context, members, slot, { deep, signal }) : before;
    signal.throwIfAborted();
    if (after.isDecided && !after.record) return;

    const drives = members.map(({ id, endpoint }, place) => ({
      id,
      endpoint: endpointName(endpoint),
      before: before.states[place] ?? "offline",
      after: after.states[place] ?? "offline",
    }));
    const record = after.record && { size: after.record.size, data: after.record.data, alias: after.record.alias };
    if (subject.kind === "object") totals.objects++;
    if (subject.kind === "object") totals.bytes += record?.size ?? 0;
    if (isDamaged) totals.damaged++;
    if (drives.some((drive) => isBad(drive.before) && drive.after === "ok")) totals.repaired++;
    if (drives.some((drive) => drive.after !== "ok")) totals.incomplete++;
    const undecided = after.isDecided ? undefined : "Too few drives answered to tell what it should be.";
    const problem = outcome?.lost ? "Too few intact shards are left to rebuild it." : undecided;
    await this.#report({ ...subject, version: slot.version, record, drives, problem });
  }

  async #report(report: HealReport): Promise<void> {
    const { clock } = this.context;
    while (this.#reports.length >= MAX_REPORTS) {
      if (clock.monotonic() - this.#readAt > READER_GONE_MS || this.#signal.aborted) return;
      await sleep(clock, READER_POLL_MS, this.#signal);
    }
    this.#reports.push(report);
  }
}
