/** The queries that the scanner runs on its cache for every write, each prepared once. */
import {
  and,
  count,
  desc,
  eq,
  getTableColumns,
  gt,
  gte,
  isNotNull,
  isNull,
  lt,
  lte,
  not,
  or,
  type Placeholder,
  type SQL,
  sql,
} from "drizzle-orm";
import type { BunSQLiteDatabase } from "drizzle-orm/bun-sqlite";
import type { SQLiteTable } from "drizzle-orm/sqlite-core";
import { folders, spans, summaries } from "./schema.ts";

/** SQLite plans around the value of a bare parameter, and so would compile the statement again at every run. */
function given(name: string): SQL {
  return sql`+${sql.placeholder(name)}`;
}

/** Drizzle's types allow only a bare parameter as a limit. */
function limit(rows: SQL): Placeholder {
  return rows as unknown as Placeholder;
}

function wholeRow<Table extends SQLiteTable>(table: Table): Record<keyof Table["$inferInsert"], Placeholder> {
  const entries = Object.keys(getTableColumns(table)).map((name) => [name, sql.placeholder(name)]);
  return Object.fromEntries(entries);
}

function rowsIn({ versions, deleteMarkers, uploads }: typeof folders | typeof spans): SQL {
  return sql`(${versions} + ${deleteMarkers} + ${uploads})`;
}

/** Its type is left to inference, because drizzle derives each row's type from the query. */
export function prepareStatements(db: BunSQLiteDatabase) {
  const one = limit(sql`1`);
  const some = limit(given("limit"));
  const inTree = eq(folders.bucket, given("bucket"));
  const folderIs = and(inTree, eq(folders.prefix, given("prefix")));
  const foldersIn = and(inTree, gte(folders.prefix, given("start")), lt(folders.prefix, given("end")));
  const ofBucket = eq(spans.bucket, given("bucket"));
  const spansIn = and(ofBucket, gte(spans.start, given("start")), lt(spans.start, given("end")));
  const isDirty = and(ofBucket, isNotNull(spans.dirtySince));
  const isUncounted = and(isDirty, eq(spans.counted, sql`0`));
  const summaryIs = eq(summaries.bucket, given("bucket"));
  const isBelowRoot = gt(folders.depth, sql`0`);

  return {
    folder: db.select().from(folders).where(folderIs).prepare(),
    insertFolder: db.insert(folders).values(wholeRow(folders)).prepare(),
    deleteFolder: db.delete(folders).where(folderIs).prepare(),
    deleteFolders: db.delete(folders).where(foldersIn).prepare(),
    countFolders: db.select({ nodes: count() }).from(folders).where(inTree).prepare(),
    foldersAtDepth: db
      .select()
      .from(folders)
      .where(and(foldersIn, eq(folders.depth, given("depth"))))
      .prepare(),
    /** Of equals the deepest comes first, which is the one that takes the fewest others with it. */
    smallestFolders: db
      .select()
      .from(folders)
      .where(and(inTree, isBelowRoot, eq(folders.compacted, given("compacted"))))
      .orderBy(rowsIn(folders), desc(folders.depth))
      .limit(some)
      .prepare(),
    largestToRegrow: db
      .select()
      .from(folders)
      .where(
        and(
          inTree,
          isBelowRoot,
          gt(folders.folded, sql`0`),
          gte(rowsIn(folders), given("branchRows")),
          lte(sql`${folders.children} + ${folders.folded}`, given("subfolders")),
          or(lte(folders.folded, given("room")), gte(rowsIn(folders), folders.regrowRows)),
        ),
      )
      .orderBy(desc(rowsIn(folders)))
      .limit(one)
      .prepare(),

    spanAt: db
      .select()
      .from(spans)
      .where(and(ofBucket, lte(spans.start, given("key"))))
      .orderBy(desc(spans.start))
      .limit(one)
      .prepare(),
    spanBefore: db
      .select()
      .from(spans)
      .where(and(ofBucket, lt(spans.start, given("key"))))
      .orderBy(desc(spans.start))
      .limit(one)
      .prepare(),
    spans: db.select().from(spans).where(spansIn).orderBy(spans.start).limit(some).prepare(),
    spansAboveDepth: db
      .select()
      .from(spans)
      .where(and(spansIn, or(not(spans.counted), and(lt(spans.depth, given("depth")), gt(rowsIn(spans), sql`0`)))))
      .prepare(),
    /** Uncounted spans first, then those that have waited longest. */
    nextDirty: db
      .select()
      .from(spans)
      .where(isDirty)
      .orderBy(spans.counted, spans.dirtySince, spans.start)
      .limit(one)
      .prepare(),
    oldestDirty: db
      .select({ since: spans.dirtySince })
      .from(spans)
      .where(and(isDirty, eq(spans.counted, sql`1`)))
      .orderBy(spans.dirtySince)
      .limit(one)
      .prepare(),
    uncounted: db.select({ start: spans.start }).from(spans).where(isUncounted).prepare(),
    markDirty: db
      .update(spans)
      .set({ dirtySince: given("since") })
      .where(and(spansIn, isNull(spans.dirtySince)))
      .prepare(),
    insertSpan: db.insert(spans).values(wholeRow(spans)).prepare(),
    deleteSpans: db.delete(spans).where(spansIn).prepare(),

    summary: db.select().from(summaries).where(summaryIs).prepare(),
    insertSummary: db.insert(summaries).values(wholeRow(summaries)).prepare(),
    deleteSummary: db.delete(summaries).where(summaryIs).prepare(),
  };
}

export type Statements = ReturnType<typeof prepareStatements>;
