/**
 * A drive's side of the write protocol.
 *
 * - A row is added beside the older ones, which go only when it is confirmed.
 * - A stamp is refused if the slot has a later row, or the key a later promise.
 * - A row that fails its checksum counts for nothing, and makes the drive unsure of its slot.
 */

import type { Clock } from "../common/clock.ts";
import { blockSeed, unseal } from "./bitrot.ts";
import type { Capacity } from "./capacity.ts";
import { type Claimed, claimedBy, recountClaims } from "./claims.ts";
import {
  type Accepted,
  type AcceptRequest,
  type Answer,
  type ConfirmRequest,
  Detail,
  type HeadAnswer,
  type Row,
} from "./drive.ts";
import { DriveError, fenced } from "./errors.ts";
import type { Fences } from "./fences.ts";
import type { Batch } from "./group-commit.ts";
import { unpackManifest } from "./manifest.ts";
import { extentsOf, isIntact, shardIndexOn, unpackRecord, type VersionRecord } from "./record.ts";
import type { ShardFiles } from "./shard-files.ts";
import { keyName, NULL_VERSION, partSlot, pastParts, type Slot, Space, SYSTEM_BUCKET } from "./slot.ts";
import { DOUBT_STAMP, type StoredRow, type Tables } from "./tables.ts";

const SMALL_DOCUMENT_BYTES = 4096;

type IntactRow = StoredRow & { record: Uint8Array };

export interface RowsContext {
  /** The drive's place in its set. */
  driveIndex: number;
  tables: Tables;
  files: ShardFiles;
  fences: Fences;
  capacity: Capacity;
  clock: Clock;
}

function intactOf(slot: Slot, rows: StoredRow[]): IntactRow[] {
  return rows.filter((row): row is IntactRow => isIntact(slot, row.stamp, row.record));
}

function isConfirmed(row: StoredRow): boolean {
  return row.confirmed === null || row.confirmed === row.stamp;
}

/** The manifest of a row that may have to be settled always goes along, since it may be on this drive alone. */
function wantsBody(row: IntactRow, detail: Detail): boolean {
  if (detail >= Detail.inlineShard) return true;
  if (row.bodyId === null || (detail < Detail.partList && isConfirmed(row))) return false;
  const { data, transition } = unpackRecord(row.record);
  return transition !== undefined || (detail === Detail.partList && data?.form === "parts");
}

/** A move to a tier relieves a full drive, but first needs a rule, an entry in the ledger and a manifest. */
function mayUseReserve({ bucket }: Slot, { transition }: VersionRecord, body: Uint8Array): boolean {
  return transition !== undefined || (bucket === SYSTEM_BUCKET && body.length <= SMALL_DOCUMENT_BYTES);
}

export class Rows {
  constructor(private readonly context: RowsContext) {}

  read(slot: Slot, detail: Detail): Answer {
    const stored = this.context.tables.rows(slot);
    const rows = intactOf(slot, stored).map((row) => this.#describe(row, detail));
    return { rows, sure: rows.length === stored.length, pending: typeof stored[0]?.confirmed === "string" };
  }

  /** `slot` is the key's null version. */
  readHead(slot: Slot, detail: Detail): HeadAnswer {
    const version = this.context.tables.newestVersion(slot);
    return {
      nullVersion: this.read(slot, detail),
      newest: version === undefined ? undefined : { ...this.read({ ...slot, version }, detail), version },
      fence: this.context.fences.recent(keyName(slot)),
    };
  }

  #describe(stored: IntactRow, detail: Detail): Row {
    const row: Row = { stamp: stored.stamp, confirmed: isConfirmed(stored), record: stored.record };
    if (wantsBody(stored, detail)) row.body = this.context.tables.body(stored);
    if (detail === Detail.wholeness) row.whole = this.#isWhole(unpackRecord(stored.record), row.body);
    return row;
  }

  #isWhole(record: VersionRecord, body: Uint8Array | undefined): boolean {
    const { data, transition } = record;
    const { driveIndex, files } = this.context;
    if (transition) return unpackManifest(transition, body) !== undefined;
    if (data?.form === "inline") {
      return body !== undefined && unseal(body, blockSeed(data.id, shardIndexOn(driveIndex, data), 0)) !== undefined;
    }
    return extentsOf(record, body)?.every((extent) => files.isPresent(extent)) ?? false;
  }

  promise(slot: Slot, ballot: string, detail: Detail): Answer {
    const answer = this.read(slot, detail);
    this.#admit(slot, ballot, answer.rows[0]?.stamp);
    // A write without versioning leaves no promise behind, and every later version must still rank above it.
    if (slot.space === Space.objects && slot.version !== NULL_VERSION) {
      this.#admit(slot, ballot, this.read({ ...slot, version: NULL_VERSION }, Detail.record).rows[0]?.stamp);
    }
    this.context.fences.raise(keyName(slot), ballot);
    return answer;
  }

  #admit(slot: Slot, ballot: string, newestRow = ""): void {
    const fence = this.context.fences.at(keyName(slot));
    const latest = fence > newestRow ? fence : newestRow;
    if (ballot < latest) throw fenced(latest);
  }

  accept(request: AcceptRequest, batch: Batch): Accepted {
    const { tables, files, capacity, clock } = this.context;
    const { slot, stamp, epoch } = request;
    if (!isIntact(slot, stamp, request.record)) throw new DriveError("ShardMissing", "The record arrived damaged.");
    const stored = tables.rows(slot);
    const intact = intactOf(slot, stored);
    this.#admit(slot, request.ballot ?? stamp, intact[0]?.stamp);
    if (epoch !== undefined && epoch <= tables.sealedEpoch(slot.bucket)) {
      throw new DriveError("BucketSealed", "The bucket is being deleted.");
    }

    const record = unpackRecord(request.record);
    const body = request.body ?? this.#earlierBody(record, intact);
    const extents = extentsOf(record, body);
    const whole =
      record.data?.form === "inline" || record.transition
        ? request.body !== undefined || this.#isWhole(record, body)
        : (extents?.every((extent) => files.isStaged(extent.id) || files.isPresent(extent)) ?? false);
    if (epoch !== undefined && record.data?.form === "file" && !whole) {
      throw new DriveError("ShardMissing", "The shard was not written here.");
    }
    // A row of a newer release refuses the write here, while nothing has changed yet.
    const before = intact[0] && unpackRecord(intact[0].record).transition;
    if (request.body) {
      capacity.take(request.body.length + request.record.length, mayUseReserve(slot, record, request.body));
    }

    const now = clock.now();
    for (const { id } of extents ?? []) {
      tables.addClaims(id, 1, now);
      if (files.isStaged(id)) batch.afterwards.push(() => files.place(id));
    }
    const replaced = stored.find((row) => row.stamp === stamp);
    const released = replaced && this.#remove(slot, replaced);
    tables.insertRow(slot, stamp, request.record, body);
    if (released) this.#release(slot, released);
    tables.setPending(slot, stored[0]?.confirmed ?? intact[0]?.stamp ?? "", true, now);
    batch.sync = true;
    const accepted = { sure: intact.length === stored.length, whole };
    return before && before.id !== record.transition?.id ? { ...accepted, released: before } : accepted;
  }

  #earlierBody(record: VersionRecord, rows: IntactRow[]): Uint8Array | undefined {
    const idOf = ({ data, transition }: VersionRecord): string | undefined => (transition ?? data)?.id;
    const id = idOf(record);
    if (id === undefined || record.data?.form === "file") return undefined;
    const earlier = rows.find((row) => row.bodyId !== null && idOf(unpackRecord(row.record)) === id);
    return earlier && this.context.tables.body(earlier);
  }

  /** Needs no sync. If it is lost, the slot is still pending and gets confirmed again. */
  confirm({ slot, stamp, everywhere, dropParts }: ConfirmRequest): void {
    const { tables, fences, clock } = this.context;
    const stored = tables.rows(slot);
    const intact = intactOf(slot, stored);
    const row = intact.find((candidate) => candidate.stamp === stamp);
    if (!row) return;
    for (const other of stored) {
      const isDamaged = !intact.includes(other as IntactRow);
      if (other.stamp < stamp || (everywhere && isDamaged)) this.#drop(slot, other);
    }
    if (dropParts) this.#dropParts(slot);
    const isTombstone = unpackRecord(row.record).kind === "tombstone";
    // An upload's tombstone is the reminder that its parts must go.
    const keepsParts = isTombstone && slot.space === Space.uploads && !dropParts;
    if (!everywhere || keepsParts || row !== intact[0]) {
      tables.setPending(slot, stamp, row !== intact[0], clock.now());
      return;
    }
    tables.clearPending(slot);
    if (!isTombstone) return;
    // The fence takes over from the tombstone in refusing earlier writes that are still on their way.
    fences.raise(keyName(slot), stamp);
    tables.deleteRow(slot, row);
  }

  doubt(slot: Slot, batch: Batch): void {
    const { tables, clock } = this.context;
    const stored = tables.rows(slot);
    if (stored.some((row) => row.stamp === DOUBT_STAMP)) return;
    tables.insertRow(slot, DOUBT_STAMP, new Uint8Array(1));
    tables.setPending(slot, stored[0]?.confirmed ?? stored[0]?.stamp ?? "", true, clock.now());
    batch.sync = true;
  }

  #dropParts(upload: Slot): void {
    const { bucket } = upload;
    const parts = this.context.tables.range(bucket, Space.parts, partSlot(upload, 0), pastParts(upload), -1);
    for (const [key, version] of parts) this.dropSlot({ bucket, space: Space.parts, key, version });
  }

  dropSlot(slot: Slot): void {
    const { tables } = this.context;
    for (const row of tables.rows(slot)) this.#drop(slot, row);
    tables.clearPending(slot);
  }

  #drop(slot: Slot, row: StoredRow): void {
    this.#release(slot, this.#remove(slot, row));
  }

  #remove(slot: Slot, row: StoredRow): Claimed {
    const claimed = claimedBy(this.context.tables, slot, row);
    this.context.tables.deleteRow(slot, row);
    return claimed;
  }

  #release(slot: Slot, { ids, isExact }: Claimed): void {
    const { tables, files, clock } = this.context;
    if (isExact) for (const id of ids) tables.addClaims(id, -1, clock.now());
    else if (ids.length > 0) recountClaims(tables, files, slot, ids, clock.now());
  }
}
