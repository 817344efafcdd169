/**
 * Damage that SQLite does not notice, and that a record's own checksum does not catch because it hides the record.
 *
 * A row whose name has rotted stays where it was in the tree. A search that it misleads, or that was meant to find it,
 * ends right beside it. So "nothing here" is true if the rows on both sides are intact.
 */
import { Database } from "bun:sqlite";
import { commonPrefix, pastPrefix } from "../common/key-order.ts";
import { RowFlag, type ScanRequest, type ScanRow } from "./drive.ts";
import { isIntact } from "./record.ts";
import { type Position, positionAfter, type Slot, startOf } from "./slot.ts";
import { DOUBT_STAMP, type NamedRow, type Tables } from "./tables.ts";

/** Under SQLite's own code for damage, which has the index rebuilt. */
function damagedIndex(message: string): Error {
  return Object.assign(new Error(`The index is damaged: ${message}`), { code: "SQLITE_CORRUPT" });
}

function definitionsIn(database: Database): string[] {
  const rows = database.query("SELECT sql FROM sqlite_schema WHERE sql NOT NULL AND name NOT LIKE 'sqlite%'").values();
  return rows.map(([text]) => String(text).replaceAll("\r", ""));
}

/** One wrong letter can rename a column, or change how its values sort. */
export function checkSchema(database: Database, migrations: string[]): void {
  using model = new Database(":memory:");
  for (const migration of migrations) model.run(migration);
  const [found, wanted] = [definitionsIn(database), definitionsIn(model)];
  const isSound = wanted.length === 0 ? found.length === 0 : wanted.every((text) => found.includes(text));
  if (!isSound) throw damagedIndex("its tables are not as they were made.");
}

/** A repair goes by name, so a damaged row that its name does not lead to can go only with the whole index. */
function requireReachable(tables: Tables, slot: Slot): void {
  const isNamed = typeof slot.key === "string" && typeof slot.version === "string";
  if (!isNamed || tables.rows(slot).length === 0) throw damagedIndex("a row is out of place.");
}

/** Whether a search for this place can be trusted to have missed nothing. */
export function isSoundAround(tables: Tables, place: Slot): boolean {
  const { bucket, space } = place;
  // Damage in the next bucket is that bucket's trouble, unless it is the row's bucket that has rotted.
  const isOurs = (row: NamedRow): boolean =>
    (row.bucket === bucket && row.space === space) || isIntact({ ...row, bucket, space }, row.stamp, row.record);
  const damaged = tables.neighbours(place).filter((row) => !isIntact(row, row.stamp, row.record) && isOurs(row));
  for (const row of damaged) requireReachable(tables, row);
  return damaged.every(({ stamp }) => stamp === DOUBT_STAMP);
}

/** A new row beside a damaged one would stand between it and the searches that it misleads, and so hide it from them. */
export function requireSoundPlace(tables: Tables, slot: Slot): void {
  if (tables.rows(slot).length > 0 || isSoundAround(tables, slot)) return;
  throw damagedIndex("a new row would hide a rotten one.");
}

/**
 * Says whether the drive can vouch for a page of a scan. One that `answersAlone` has no other to make up for what it
 * missed, so it looks wherever the scan began, skipped to or ended.
 */
export function checkPage(
  tables: Tables,
  { bucket, space, from, rollUp }: ScanRequest,
  { rows, more }: { rows: ScanRow[]; more: boolean },
  answersAlone: boolean,
): boolean {
  const edges: Position[] = answersAlone ? [from] : [];
  for (const [key, version, , flags] of rows) {
    if (flags & RowFlag.damaged) requireReachable(tables, { bucket, space, key, version });
    if (!answersAlone || !rollUp || !(flags & RowFlag.skipsPrefix)) continue;
    edges.push(startOf(pastPrefix(commonPrefix(key, rollUp.prefix, rollUp.delimiter) ?? key) ?? key));
  }
  const last = rows.at(-1);
  if (!more) edges.push(last ? positionAfter({ key: last[0], version: last[1] }) : from);
  return edges.every((edge) => isSoundAround(tables, { bucket, space, ...edge })) || !answersAlone;
}
