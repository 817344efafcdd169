/** The index of one drive. `bun run build:migrations` turns a change here into a migration. */
import { sql } from "drizzle-orm";
import { blob, index, integer, primaryKey, sqliteTable, text } from "drizzle-orm/sqlite-core";

const slot = {
  bucket: integer().notNull(),
  space: integer().notNull(),
  key: text().notNull(),
  version: text().notNull(),
};

/** One row per write. A slot has several only until the newest is confirmed. */
export const records = sqliteTable(
  "records",
  { ...slot, stamp: text().notNull(), body: integer(), record: blob().notNull() },
  (table) => [primaryKey({ columns: [table.bucket, table.space, table.key, table.version, table.stamp] })],
);

/** Inline shards and part lists, kept apart so that scans stay dense. */
export const bodies = sqliteTable("bodies", { id: integer().primaryKey(), bytes: blob().notNull() });

/** Slots that still need settling or repair. A slot that is not here has one row, confirmed. */
export const pending = sqliteTable(
  "pending",
  { ...slot, confirmed: text().notNull(), unsettled: integer().notNull(), since: integer().notNull() },
  (table) => [
    primaryKey({ columns: [table.bucket, table.space, table.key, table.version] }),
    index("unsettled_slots").on(table.bucket, table.space, table.key, table.version).where(sql`unsettled = 1`),
  ],
);

/** How many rows stand for each shard file. A file with none is deleted a little later. */
export const shardFiles = sqliteTable(
  "shard_files",
  { id: text().primaryKey(), claims: integer().notNull(), changed: integer().notNull() },
  (table) => [index("unclaimed_files").on(table.changed).where(sql`claims = 0`)],
);

/** Buckets that refuse new data up to an epoch. */
export const seals = sqliteTable("seals", { bucket: integer().primaryKey(), epoch: integer().notNull() });

export const facts = sqliteTable("facts", { name: text().primaryKey(), value: text().notNull() });
