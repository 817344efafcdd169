/**
 * The usage cache of one set. SQLite works on it in memory and the file is a copy, so a drive that is wiped, full or
 * hung can neither stop the scanner nor be held open by it.
 */
import { Database } from "bun:sqlite";
import { eq } from "drizzle-orm";
import { type BunSQLiteDatabase, drizzle } from "drizzle-orm/bun-sqlite";
import first from "./migrations/0000_first.sql" with { type: "text" };
import tiers from "./migrations/0001_tiers.sql" with { type: "text" };
import { cursors, folders } from "./schema.ts";
import { prepareStatements, type Statements } from "./statements.ts";

/** `PRAGMA user_version` counts how many of these a cache has had. */
const MIGRATIONS = [first, tiers];
const USER_VERSION_OFFSET = 60;

export type Cursor = typeof cursors.$inferSelect;

export class UsageCache {
  readonly statements: Statements;
  readonly #sqlite: Database;
  readonly #db: BunSQLiteDatabase;

  /** Starts empty without an image, or with one that a newer release made. */
  constructor(image?: Buffer) {
    const version = image?.readUInt32BE(USER_VERSION_OFFSET) ?? 0;
    const isUsable = image !== undefined && version <= MIGRATIONS.length;
    this.#sqlite = isUsable ? Database.deserialize(image) : new Database(":memory:");
    if (!isUsable) this.#sqlite.run("PRAGMA auto_vacuum = FULL");
    for (const migration of MIGRATIONS.slice(isUsable ? version : 0)) this.#sqlite.run(migration);
    this.#sqlite.run(`PRAGMA user_version = ${MIGRATIONS.length}`);
    this.#db = drizzle(this.#sqlite);
    this.statements = prepareStatements(this.#db);
  }

  transaction<Result>(change: () => Result): Result {
    return this.#sqlite.transaction(change)();
  }

  /** The buckets that have a tree. */
  buckets(): number[] {
    const roots = this.#db.select({ bucket: folders.bucket }).from(folders).where(eq(folders.prefix, "")).all();
    return roots.map(({ bucket }) => bucket);
  }

  cursors(): Cursor[] {
    return this.#db.select().from(cursors).all();
  }

  /** The bytes of a database file. They keep the cursors, which must be those that the dirty spans reflect. */
  image(latest: Cursor[]): Buffer {
    this.#db.delete(cursors).run();
    if (latest.length > 0) this.#db.insert(cursors).values(latest).run();
    return this.#sqlite.serialize();
  }

  close(): void {
    this.#sqlite.close(true);
  }
}
