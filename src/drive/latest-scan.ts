/** A scan that gives two slots of each key at most: its null version, and the first of the others. */
import { commonPrefix, justAfter, pastPrefix } from "../common/key-order.ts";
import { RowFlag, type ScanRequest, type ScanRow } from "./drive.ts";
import { toScanRow } from "./range-scan.ts";
import { unpackRecord } from "./record.ts";
import { NULL_VERSION, startOf } from "./slot.ts";
import type { RangeRow, Tables } from "./tables.ts";
import { rankOf } from "./version-ids.ts";

/** A seek costs about as much as reading this many rows. */
const ROWS_AFTER_SKIP = 4;
const MAX_FETCH_ROWS = 256;

/** The rows that matter of one key after another, from `key` on. */
function* headsFrom(tables: Tables, { bucket, space, to }: ScanRequest, key: string): Generator<RangeRow[]> {
  let from = key;
  for (let size = ROWS_AFTER_SKIP; ; ) {
    const fetched = tables.range(bucket, space, startOf(from), to, size);
    const isLast = fetched.length < size;
    const keys = [...Map.groupBy(fetched, (row) => row[0])];
    let skipped = 0;
    for (const [at, [name, rows]] of keys.entries()) {
      const newest = rows.find((row) => row[1] !== NULL_VERSION)?.[1];
      const head = rows.filter((row) => row[1] === NULL_VERSION || row[1] === newest);
      const mayGoOn = !isLast && at === keys.length - 1 && head.length === rows.length;
      from = mayGoOn ? name : justAfter(name);
      skipped += rows.length - head.length;
      if (!mayGoOn) yield head;
    }
    if (isLast) return;
    if (keys.length === 1) size = skipped > 0 ? ROWS_AFTER_SKIP : size * 4;
    else size = Math.min(size * 4, MAX_FETCH_ROWS);
  }
}

function isSettledObject(stored: RangeRow[], rows: ScanRow[]): boolean {
  if (stored.some((row) => row[3] !== null) || rows.some((row) => row[3] & RowFlag.damaged)) return false;
  const versions = rows.map(([key, version, , , bytes]) => ({ key, version, record: unpackRecord(bytes) }));
  return versions.reduce((a, b) => (rankOf(a) < rankOf(b) ? a : b)).record.kind === "value";
}

/** `limit` counts keys here, and a key is never split between pages. */
export function scanLatest(tables: Tables, request: ScanRequest): { rows: ScanRow[]; more: boolean } {
  const { limit, rollUp } = request;
  const rows: ScanRow[] = [];
  let keys = 0;
  for (let from: string | undefined = request.from.key; from !== undefined; ) {
    const heads = headsFrom(tables, request, from);
    from = undefined;
    for (const stored of heads) {
      if (keys++ === limit) return { rows, more: true };
      const head = stored.map((row) => toScanRow(request, row));
      rows.push(...head);
      const [first] = head;
      const group = rollUp && first && commonPrefix(first[0], rollUp.prefix, rollUp.delimiter);
      from = group !== undefined && isSettledObject(stored, head) ? pastPrefix(group) : undefined;
      if (from === undefined) continue;
      for (const row of head) row[3] |= RowFlag.skipsPrefix;
      break;
    }
  }
  return { rows, more: false };
}
