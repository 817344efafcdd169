/** What one index file holds, slot by slot, and where it may have lost something. */
import { Database } from "bun:sqlite";
import { MIGRATIONS } from "../../drive/database.ts";
import type { Answer } from "../../drive/drive.ts";
import { isIntact } from "../../drive/record.ts";
import { comparePositions, type Slot, type Space } from "../../drive/slot.ts";
import type { TreeKind, Value } from "./sqlite/cells.ts";
import { hasDatabaseHeader, type Pages } from "./sqlite/pages.ts";
import { GAP, Tree } from "./sqlite/tree.ts";

/** Damaged rows in a row that are still worth naming. */
const MAX_SUSPECTS = 1000;
const USER_VERSION_AT = 60;

/** The first columns of a slot: bucket, space, key, version. */
export type SlotPrefix = (number | string)[];

/** As the drive would answer for the slot, without its bodies. */
export interface Holding extends Answer {
  slot: Slot;
  /** Of damaged rows too: a body has a checksum of its own. */
  bodyIds: number[];
  hasDamagedRow: boolean;
  /** Slots may be missing between this one and the one before. */
  followsGap: boolean;
}

interface StoredRow {
  slot: Slot;
  stamp: string;
  bodyId: number | undefined;
  /** Absent when it fails its checksum. */
  record: Uint8Array | undefined;
}

export function compareSlots(a: Slot, b: Slot): number {
  return a.bucket - b.bucket || a.space - b.space || comparePositions(a, b);
}

export function columnsOf({ bucket, space, key, version }: Slot): SlotPrefix {
  return [bucket, space, key, version];
}

function storedRow([bucket, space, key, version, stamp, body, record]: Value[]): StoredRow | undefined {
  if (typeof bucket !== "number" || typeof space !== "number") return undefined;
  if (typeof key !== "string" || typeof version !== "string" || typeof stamp !== "string") return undefined;
  const slot = { bucket, space: space as Space, key, version };
  const bodyId = typeof body === "number" ? body : undefined;
  return { slot, stamp, bodyId, record: isIntact(slot, stamp, record) ? record : undefined };
}

/** The root page of each table in a new index, for a file whose own list is damaged. */
function usualRoots(): Map<Value, Value> {
  using template = new Database(":memory:");
  template.run(`PRAGMA auto_vacuum = INCREMENTAL; ${MIGRATIONS.join("\n")}`);
  return new Map(template.query("SELECT name, rootpage FROM sqlite_schema").values() as [string, number][]);
}

export class DriveIndex {
  /** It has a layout that this release may misread. */
  readonly isNewer: boolean;
  readonly #records: Tree;
  readonly #pending: Tree;
  readonly #bodies: Tree;
  readonly #facts: Tree;

  constructor(pages: Pages) {
    const first = pages.read(1);
    this.isNewer = hasDatabaseHeader(first) && first.readUInt32BE(USER_VERSION_AT) > MIGRATIONS.length;
    const listed = new Map<Value | undefined, Value | undefined>();
    for (const row of new Tree(pages, 1, "rowid").rows()) if (row !== GAP) listed.set(row[1], row[3]);
    const open = (table: string, kind: TreeKind): Tree =>
      new Tree(pages, Number(listed.get(table) ?? usualRoots().get(table)) || 0, kind);
    this.#records = open("records", "index");
    this.#pending = open("pending", "index");
    this.#bodies = open("bodies", "rowid");
    this.#facts = open("facts", "rowid");
  }

  /** The names of the facts that are set; undefined when some cannot be read. */
  facts(): Set<Value | undefined> | undefined {
    const names = new Set<Value | undefined>();
    for (const row of this.#facts.rows()) {
      if (row === GAP) return undefined;
      names.add(row[0]);
    }
    return names;
  }

  body(id: number): Uint8Array | undefined {
    for (const row of this.#bodies.rows([id], [id])) if (row !== GAP && row[1] instanceof Uint8Array) return row[1];
    return undefined;
  }

  /**
   * In order, from `first` to `last`. Returns whether slots may be missing after the last one.
   *
   * The key of a damaged row may be what is damaged. So only intact rows set the pace, and a damaged one is believed
   * only if it fits between its intact neighbours.
   */
  *holdings(first?: SlotPrefix, last?: SlotPrefix): Generator<Holding, boolean> {
    let batch: StoredRow[] = [];
    let anchor: Slot | undefined;
    let [gapBefore, gapSince] = [false, false];
    for (const values of this.#records.rows(first, last)) {
      const row = values === GAP ? undefined : storedRow(values);
      const order = row && anchor ? compareSlots(row.slot, anchor) : 1;
      // A row without a stamp is the drive's own note that it has lost this slot, and only this one.
      if (!row || (!row.record && row.stamp !== "") || order < 0) {
        gapSince = true;
        if (row && batch.length < MAX_SUSPECTS) batch.push(row);
        continue;
      }
      if (order > 0) {
        yield* this.#group(batch, anchor, row.slot, gapBefore, gapSince);
        batch = batch.filter(({ slot }) => compareSlots(slot, row.slot) === 0);
        [anchor, gapBefore, gapSince] = [row.slot, gapSince, false];
      }
      batch.push(row);
    }
    yield* this.#group(batch, anchor, undefined, gapBefore, gapSince);
    return gapSince;
  }

  /** The anchor's holding, and then those of the damaged rows up to the next anchor. */
  *#group(
    batch: StoredRow[],
    anchor: Slot | undefined,
    next: Slot | undefined,
    gapBefore: boolean,
    gapSince: boolean,
  ): Generator<Holding> {
    const rows = batch
      .filter(({ slot }) => (!anchor || compareSlots(slot, anchor) >= 0) && (!next || compareSlots(slot, next) < 0))
      .sort((a, b) => compareSlots(a.slot, b.slot));
    for (let [row] = rows; row; [row] = rows) {
      const { slot } = row;
      const own = rows.splice(0, rows.findLastIndex((other) => compareSlots(other.slot, slot) === 0) + 1);
      const isAnchor = anchor !== undefined && compareSlots(slot, anchor) === 0;
      yield this.#holding(slot, own, isAnchor ? gapBefore : gapSince, Number(gapBefore) + Number(gapSince));
    }
  }

  #holding(slot: Slot, stored: StoredRow[], followsGap: boolean, gapsBeside: number): Holding {
    const entries = [...this.#pending.rows(columnsOf(slot), columnsOf(slot))];
    const isSettled = entries.length === 0 && stored.length === 1;
    const confirmed = entries.find((entry) => entry !== GAP)?.[4];
    const rows = stored
      .flatMap(({ stamp, record }) => (record ? { stamp, record, confirmed: isSettled || stamp === confirmed } : []))
      .sort((a, b) => (a.stamp < b.stamp ? 1 : -1));
    return {
      slot,
      rows,
      // A settled slot has one row, so a gap beside it hides no other. But a row amid damage may be a deleted one.
      sure: rows.length === stored.length && gapsBeside <= (isSettled ? 1 : 0),
      pending: !isSettled,
      bodyIds: stored.flatMap(({ bodyId }) => bodyId ?? []),
      hasDamagedRow: rows.length < stored.length,
      followsGap,
    };
  }
}
