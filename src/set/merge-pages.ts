import { RowFlag, type ScanPage, type ScanRow } from "../drive/drive.ts";
import { comparePositions, type Position } from "../drive/slot.ts";

/** What several drives hold for one slot. */
export interface MergedSlot extends Position {
  /** Of the newest row. */
  stamp: string;
  record: Uint8Array;
  confirmed: boolean;
  holders: number;
  /** All the flags of all its rows. */
  flags: number;
}

export interface Merged {
  slots: MergedSlot[];
  /** Some drive has more after the last slot. */
  more: boolean;
  /** How many were merged. */
  drives: number;
}

function positionOf(row: ScanRow): Position {
  return { key: row[0], version: row[1] };
}

/** Merges as far as every page reaches. */
export function mergePages(pages: ScanPage[]): Merged {
  const cursors = pages.map(({ rows, more }) => ({ rows, more, at: 0 }));
  const slots: MergedSlot[] = [];
  for (;;) {
    let first: ScanRow | undefined;
    for (const { rows, at, more } of cursors) {
      const row = rows[at];
      if (!row && more) return { slots, more: true, drives: pages.length };
      if (!row || (first && first[0] === row[0] && first[1] === row[1])) continue;
      if (!first || comparePositions(positionOf(row), positionOf(first)) < 0) first = row;
    }
    if (!first) return { slots, more: false, drives: pages.length };

    const [key, version, , , record] = first;
    const slot: MergedSlot = { key, version, stamp: "", record, confirmed: false, holders: 0, flags: 0 };
    for (const cursor of cursors) {
      for (let row = cursor.rows[cursor.at]; row?.[0] === key && row[1] === version; row = cursor.rows[++cursor.at]) {
        include(slot, row);
      }
    }
    slots.push(slot);
  }
}

function include(slot: MergedSlot, [, , stamp, flags, record]: ScanRow): void {
  slot.flags |= flags;
  if (stamp < slot.stamp || flags & RowFlag.damaged) return;
  if (stamp > slot.stamp) {
    slot.stamp = stamp;
    slot.record = record;
    slot.confirmed = false;
    slot.holders = 0;
  }
  slot.holders++;
  slot.confirmed ||= (flags & RowFlag.confirmed) !== 0;
}
