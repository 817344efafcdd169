import { commonPrefix, pastPrefix } from "../common/key-order.ts";
import { RowFlag, type ScanRequest, type ScanRow, type SettledPage } from "./drive.ts";
import { isIntact } from "./record.ts";
import { comparePositions, type Position, startOf } from "./slot.ts";
import type { RangeRow, Tables } from "./tables.ts";

/** After a skip the next row often starts another common prefix, and the rest of a long fetch would be wasted. */
const ROWS_AFTER_SKIP = 2;
const NO_RECORD = new Uint8Array(0);

function sameSlot(a: RangeRow | ScanRow | undefined, b: RangeRow | undefined): boolean {
  return a !== undefined && b !== undefined && a[0] === b[0] && a[1] === b[1];
}

export function scanSettled(tables: Tables, request: ScanRequest, withRows: boolean): SettledPage | undefined {
  // One seek for the next pending slot costs far less than asking about each row.
  const pending = tables.nextPending(request);
  const stop = pending && (!request.to || comparePositions(pending, request.to) < 0) ? pending : undefined;
  const { count, ...rows } = tables.packedRange({ ...request, to: stop ?? request.to });
  if (stop && count < request.limit) return undefined;
  const digest = [rows.keys, rows.versions, rows.records].map((piece) => Bun.hash.xxHash3(piece)).join();
  return { digest, rows: withRows ? rows : undefined };
}

export function toScanRow({ bucket, space }: ScanRequest, row: RangeRow): ScanRow {
  const [key, version, stamp, confirmed, record] = row;
  if (!isIntact({ bucket, space, key, version }, stamp, record)) return [key, version, "", RowFlag.damaged, NO_RECORD];
  return [key, version, stamp, confirmed === null || confirmed === stamp ? RowFlag.confirmed : 0, record];
}

/** One page of a bucket's rows, in order. */
export function scanRange(tables: Tables, request: ScanRequest): { rows: ScanRow[]; more: boolean } {
  const { bucket, space, to, limit, rollUp } = request;
  const rows: ScanRow[] = [];
  let slots = 0;
  let from: Position = request.from;
  let fetchSize = rollUp ? ROWS_AFTER_SKIP : limit + 1;

  fetching: for (;;) {
    const fetched = tables.range(bucket, space, from, to, fetchSize);
    // The last slot of a full fetch may have more rows, so the next fetch starts with it.
    const last = fetched.length === fetchSize ? fetched.at(-1) : undefined;
    for (const row of fetched) {
      if (!sameSlot(rows.at(-1), row)) {
        if (slots === limit) return { rows, more: true };
        if (sameSlot(row, last)) break;
        slots++;
      }
      const scanned = toScanRow(request, row);
      rows.push(scanned);
      const isSettled = row[3] === null && !(scanned[3] & RowFlag.damaged);
      const group = rollUp && isSettled ? commonPrefix(row[0], rollUp.prefix, rollUp.delimiter) : undefined;
      const past = group === undefined ? undefined : pastPrefix(group);
      if (past === undefined) continue;
      scanned[3] |= RowFlag.skipsPrefix;
      from = startOf(past);
      fetchSize = ROWS_AFTER_SKIP;
      continue fetching;
    }
    if (!last) return { rows, more: false };
    const advanced = !sameSlot(fetched[0], last);
    from = { key: last[0], version: last[1] };
    fetchSize = advanced ? Math.min(fetchSize * 4, limit - slots + 2) : fetchSize * 4;
  }
}
