/**
 * A damaged row cannot say which shard files it claimed. But all the rows that claim a file belong to one key, so the
 * claims can be counted again from that key's other rows.
 */
import { justAfter } from "../common/key-order.ts";
import { extentsOf, isIntact, unpackRecord } from "./record.ts";
import type { ShardFiles } from "./shard-files.ts";
import { type Slot, Space, startOf } from "./slot.ts";
import { stampsIn } from "./stamps.ts";
import type { StoredRow, Tables } from "./tables.ts";

export interface Claimed {
  ids: string[];
  /** False for a damaged row, whose ids are whatever in it still looks like one. */
  isExact: boolean;
}

export function claimedBy(tables: Tables, slot: Slot, row: StoredRow): Claimed {
  const record = isIntact(slot, row.stamp, row.record) ? unpackRecord(row.record) : undefined;
  const body = !record || record.data?.form === "parts" ? tables.body(row) : undefined;
  const extents = record && extentsOf(record, body);
  if (extents) return { ids: extents.map(({ id }) => id), isExact: true };
  return {
    ids: [row.record, body].flatMap((bytes) => (bytes instanceof Uint8Array ? stampsIn(bytes) : [])),
    isExact: false,
  };
}

/** Call once a damaged row of the slot has gone. `suspects` are its ids. */
export function recountClaims(tables: Tables, files: ShardFiles, slot: Slot, suspects: string[], now: number): void {
  const { bucket, key } = slot;
  const counts = new Map(suspects.map((id) => [id, 0]));
  const certain = new Set<string>();
  for (const space of [Space.objects, Space.parts]) {
    const versions = tables.range(bucket, space, startOf(key), startOf(justAfter(key)), -1).map((row) => row[1]);
    for (const version of new Set(versions)) {
      const other = { bucket, space, key, version };
      for (const { ids, isExact } of tables.rows(other).map((row) => claimedBy(tables, other, row))) {
        for (const id of ids) counts.set(id, (counts.get(id) ?? 0) + 1);
        if (isExact) for (const id of ids) certain.add(id);
      }
    }
  }
  for (const [id, count] of counts) {
    const surplus = (tables.claims(id) ?? 0) - count;
    // Damage can turn an id into that of another key's file.
    if (surplus <= 0 || !(certain.has(id) || files.belongsTo(id, slot))) continue;
    for (let left = surplus; left > 0; left--) tables.addClaims(id, -1, now);
  }
}
