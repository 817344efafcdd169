/** The usage cache of one erasure set. `bun run build:migrations` turns a change here into a migration. */
import { sql } from "drizzle-orm";
import { index, integer, primaryKey, sqliteTable, text } from "drizzle-orm/sqlite-core";
import type { Totals } from "./totals.ts";

const totals = {
  objects: integer().notNull(),
  versions: integer().notNull(),
  deleteMarkers: integer("delete_markers").notNull(),
  bytes: integer().notNull(),
  uploads: integer().notNull(),
  uploadBytes: integer("upload_bytes").notNull(),
  bySize: text("by_size", { mode: "json" }).$type<number[]>().notNull(),
  byVersions: text("by_versions", { mode: "json" }).$type<number[]>().notNull(),
  byTier: text("by_tier", { mode: "json" }).$type<Totals["byTier"]>().notNull().default({}),
};

/** The nodes of each bucket's tree, with the totals of everything beneath them. */
export const folders = sqliteTable(
  "folders",
  {
    bucket: integer().notNull(),
    prefix: text().notNull(),
    depth: integer().notNull(),
    /** A leaf, whose subfolders get no nodes. */
    compacted: integer({ mode: "boolean" }).notNull(),
    /** How many of its subfolders are nodes, and how many lie in its own spans. */
    children: integer().notNull(),
    folded: integer().notNull(),
    /** While the tree has no room to spare, it is not expanded with fewer rows than this. */
    regrowRows: integer("regrow_rows").notNull(),
    ...totals,
  },
  (table) => [primaryKey({ columns: [table.bucket, table.prefix] })],
);

/** What a node counts itself. The spans of a bucket cover all keys, without gap or overlap. */
export const spans = sqliteTable(
  "spans",
  {
    bucket: integer().notNull(),
    start: text().notNull(),
    end: text().notNull(),
    /** Of the node that it belongs to, which is the folder of `start` at that depth. */
    depth: integer().notNull(),
    /** How many subfolders of that node begin here. */
    subfolders: integer().notNull(),
    /** Otherwise it is dirty, and its totals are zero. */
    counted: integer({ mode: "boolean" }).notNull(),
    /** Null while it is up to date. Every write before this moment is in its totals. */
    dirtySince: integer("dirty_since"),
    ...totals,
  },
  (table) => [
    primaryKey({ columns: [table.bucket, table.start] }),
    index("dirty_spans").on(table.bucket, table.counted, table.dirtySince).where(sql`dirty_since IS NOT NULL`),
  ],
);

/** A bucket's totals from when all of it was last counted. They stand in while a part is not. */
export const summaries = sqliteTable("summaries", {
  bucket: integer().primaryKey(),
  totals: text({ mode: "json" }).$type<Totals>().notNull(),
  scannedAt: integer("scanned_at").notNull(),
});

/** How far each drive's change log has been turned into dirty spans. */
export const cursors = sqliteTable("cursors", {
  drive: integer().primaryKey(),
  openedAs: text("opened_as").notNull(),
  latest: integer().notNull(),
  readAt: integer("read_at").notNull(),
});
