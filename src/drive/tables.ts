/** The statements that a drive runs on its index. They are prepared by hand because every request runs several. */
import type { Database, SQLQueryBindings, Statement } from "bun:sqlite";
import { CHECKSUM_BYTES } from "./bitrot.ts";
import type { PackedRows, PendingRequest, ScanRequest } from "./drive.ts";
import type { Position, Slot, Space } from "./slot.ts";

export interface StoredRow {
  stamp: string;
  bodyId: number | null;
  record: unknown;
  /** From `pending`: the stamp of the slot's confirmed row, empty for none; null when the slot is settled. */
  confirmed: string | null;
}

export type NamedRow = Slot & Pick<StoredRow, "stamp" | "record">;

export type RangeRow = [key: string, version: string, stamp: string, confirmed: string | null, record: unknown];

/** Of the row that marks a slot as in doubt. It sorts before every stamp, so that any confirmed write removes it. */
export const DOUBT_STAMP = "";

const AT_SLOT = "bucket = ? AND space = ? AND key = ? AND version = ?";
const WITH_PENDING = "records LEFT JOIN pending USING (bucket, space, key, version)";
const FROM_POSITION = "WHERE bucket = ? AND space = ? AND (key, version) >= (?, ?)";
const BEFORE_POSITION = "AND (key, version) < (?, ?)";
const RANGE = `SELECT key, version, stamp, confirmed, record FROM ${WITH_PENDING} ${FROM_POSITION}`;
const RANGE_ORDER = "ORDER BY key, version, stamp LIMIT ?";
const PACKED = `SELECT count(*) AS count, json_group_array(key) AS keys, json_group_array(version) AS versions,
  CAST(coalesce(group_concat(substr(record, ${CHECKSUM_BYTES + 1}), ''), '') AS BLOB) AS records
  FROM (SELECT key, version, record FROM records ${FROM_POSITION}`;
const NAMED_ROWS = "SELECT bucket, space, key, version, stamp, record FROM records WHERE (bucket, space, key, version)";
const UNSETTLED = "pending INDEXED BY unsettled_slots";
const PENDING_PAGE = `(bucket, space, key, version) > (?, ?, ?, ?) AND since NOT BETWEEN ? AND ?
  ORDER BY bucket, space, key, version LIMIT ?`;

const SQL = {
  rows: `SELECT stamp, body AS bodyId, record, confirmed FROM ${WITH_PENDING} WHERE ${AT_SLOT} ORDER BY stamp DESC`,
  newestVersion: "SELECT min(version) FROM records WHERE bucket = ? AND space = ? AND key = ? AND version > ''",
  rowBefore: `${NAMED_ROWS} < (?, ?, ?, ?) ORDER BY bucket DESC, space DESC, key DESC, version DESC, stamp DESC LIMIT 1`,
  rowFrom: `${NAMED_ROWS} >= (?, ?, ?, ?) ORDER BY bucket, space, key, version, stamp LIMIT 1`,
  openRange: `${RANGE} ${RANGE_ORDER}`,
  closedRange: `${RANGE} ${BEFORE_POSITION} ${RANGE_ORDER}`,
  packedOpenRange: `${PACKED} ${RANGE_ORDER})`,
  packedClosedRange: `${PACKED} ${BEFORE_POSITION} ${RANGE_ORDER})`,
  nextPending: `SELECT key, version FROM pending ${FROM_POSITION} ORDER BY key, version LIMIT 1`,
  insertRow: "INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?)",
  deleteRow: `DELETE FROM records WHERE ${AT_SLOT} AND stamp = ?`,
  body: "SELECT bytes FROM bodies WHERE id = ?",
  insertBody: "INSERT INTO bodies (bytes) VALUES (?)",
  deleteBody: "DELETE FROM bodies WHERE id = ?",
  setPending: "INSERT OR REPLACE INTO pending VALUES (?, ?, ?, ?, ?, ?, ?)",
  clearPending: `DELETE FROM pending WHERE ${AT_SLOT}`,
  pending: `SELECT bucket, space, key, version FROM pending WHERE ${PENDING_PAGE}`,
  unsettled: `SELECT bucket, space, key, version FROM ${UNSETTLED} WHERE unsettled = 1 AND ${PENDING_PAGE}`,
  anyDoubt: `SELECT 1 FROM ${UNSETTLED} CROSS JOIN records USING (bucket, space, key, version)
    WHERE unsettled = 1 AND stamp = '${DOUBT_STAMP}' LIMIT 1`,
  countPending: "SELECT count(*) FROM pending",
  nextBucket: "SELECT min(bucket) FROM records WHERE bucket > ?",
  slotsOfBucket: "SELECT DISTINCT bucket, space, key, version FROM records WHERE bucket = ? LIMIT ?",
  claims: "SELECT claims FROM shard_files WHERE id = ?",
  addClaims: `INSERT INTO shard_files VALUES (?1, max(?2, 0), ?3)
    ON CONFLICT DO UPDATE SET claims = max(claims + ?2, 0), changed = ?3`,
  unclaimed: "SELECT id FROM shard_files WHERE claims = 0 AND changed NOT BETWEEN ? AND ? ORDER BY changed LIMIT ?",
  forgetFile: "DELETE FROM shard_files WHERE id = ? AND claims = 0",
  sealedEpoch: "SELECT epoch FROM seals WHERE bucket = ?",
  seal: "INSERT OR REPLACE INTO seals VALUES (?, ?)",
  sealedBuckets: "SELECT bucket FROM seals",
} as const;

type Statements = Record<keyof typeof SQL, Statement<unknown, SQLQueryBindings[]>>;

/** SQLite plans around the value of a bare parameter, and so compiles the statement again at every run. */
function withOpaqueParameters(sql: string): string {
  return sql.replaceAll("?", "+?");
}

export class Tables {
  readonly #sql: Statements;

  constructor(database: Database) {
    const prepared = Object.entries(SQL).map(([name, text]) => [name, database.prepare(withOpaqueParameters(text))]);
    this.#sql = Object.fromEntries(prepared) as Statements;
  }

  /** SQLite keeps a file open for as long as one of its statements lives. */
  close(): void {
    for (const statement of Object.values(this.#sql)) statement.finalize();
  }

  #column<Value>(name: keyof Statements, ...parameters: SQLQueryBindings[]): Value[] {
    return this.#sql[name].values(...parameters).map((row) => row[0] as Value);
  }

  /** Newest first. */
  rows({ bucket, space, key, version }: Slot): StoredRow[] {
    return this.#sql.rows.all(bucket, space, key, version) as StoredRow[];
  }

  /** The rows on both sides of a place, whatever their bucket. */
  neighbours({ bucket, space, key, version }: Slot): NamedRow[] {
    const sides = [this.#sql.rowBefore, this.#sql.rowFrom];
    return sides.flatMap((side) => side.all(bucket, space, key, version) as NamedRow[]);
  }

  newestVersion({ bucket, space, key }: Slot): string | undefined {
    return this.#column<string | null>("newestVersion", bucket, space, key)[0] ?? undefined;
  }

  range(bucket: number, space: Space, from: Position, to: Position | undefined, limit: number): RangeRow[] {
    const rows = to
      ? this.#sql.closedRange.values(bucket, space, from.key, from.version, to.key, to.version, limit)
      : this.#sql.openRange.values(bucket, space, from.key, from.version, limit);
    return rows as RangeRow[];
  }

  nextPending({ bucket, space, from }: ScanRequest): Position | undefined {
    return (this.#sql.nextPending.get(bucket, space, from.key, from.version) as Position | null) ?? undefined;
  }

  packedRange({ bucket, space, from, to, limit }: ScanRequest): PackedRows & { count: number } {
    const packed = to
      ? this.#sql.packedClosedRange.get(bucket, space, from.key, from.version, to.key, to.version, limit)
      : this.#sql.packedOpenRange.get(bucket, space, from.key, from.version, limit);
    return packed as PackedRows & { count: number };
  }

  insertRow({ bucket, space, key, version }: Slot, stamp: string, record: Uint8Array, body?: Uint8Array): void {
    const bodyId = body ? this.#sql.insertBody.run(body).lastInsertRowid : null;
    this.#sql.insertRow.run(bucket, space, key, version, stamp, bodyId, record);
  }

  deleteRow({ bucket, space, key, version }: Slot, row: StoredRow): void {
    if (row.bodyId !== null) this.#sql.deleteBody.run(row.bodyId);
    this.#sql.deleteRow.run(bucket, space, key, version, row.stamp);
  }

  body({ bodyId }: StoredRow): Uint8Array | undefined {
    const bytes = bodyId === null ? undefined : this.#sql.body.values(bodyId)[0]?.[0];
    return bytes instanceof Uint8Array ? bytes : undefined;
  }

  /** A slot is unsettled while it has a row after the confirmed one. */
  setPending({ bucket, space, key, version }: Slot, confirmed: string, unsettled: boolean, now: number): void {
    this.#sql.setPending.run(bucket, space, key, version, confirmed, unsettled, now);
  }

  clearPending({ bucket, space, key, version }: Slot): void {
    this.#sql.clearPending.run(bucket, space, key, version);
  }

  /** An entry from the future counts as old: the clock went back. */
  pending({ after, minimumAgeMs, unconfirmedOnly, limit }: PendingRequest, now: number): Slot[] {
    const from = after ? [after.bucket, after.space, after.key, after.version] : [-1, 0, "", ""];
    return this.#sql[unconfirmedOnly ? "unsettled" : "pending"].all(
      ...from,
      now - minimumAgeMs + 1,
      now,
      limit,
    ) as Slot[];
  }

  hasDoubts(): boolean {
    return this.#column("anyDoubt").length > 0;
  }

  countPending(): number {
    return this.#column<number>("countPending")[0] ?? 0;
  }

  buckets(): number[] {
    const buckets: number[] = [];
    for (;;) {
      const [next] = this.#column<number | null>("nextBucket", buckets.at(-1) ?? -1);
      if (next === null || next === undefined) return buckets;
      buckets.push(next);
    }
  }

  slotsOfBucket(bucket: number, limit: number): Slot[] {
    return this.#sql.slotsOfBucket.all(bucket, limit) as Slot[];
  }

  /** Undefined for a file that the index has never heard of. */
  claims(id: string): number | undefined {
    return this.#column<number>("claims", id)[0];
  }

  addClaims(id: string, count: 1 | -1, now: number): void {
    this.#sql.addClaims.run(id, count, now);
  }

  unclaimedFiles(minimumAgeMs: number, now: number, limit: number): string[] {
    return this.#column("unclaimed", now - minimumAgeMs + 1, now, limit);
  }

  forgetFile(id: string): void {
    this.#sql.forgetFile.run(id);
  }

  sealedEpoch(bucket: number): number {
    return this.#column<number>("sealedEpoch", bucket)[0] ?? -1;
  }

  seal(bucket: number, epoch: number): void {
    this.#sql.seal.run(bucket, epoch);
  }

  sealedBuckets(): number[] {
    return this.#column("sealedBuckets");
  }
}
