/** A file of queued events. `bun run build:migrations` turns a change here into a migration. */
import { index, integer, sqliteTable, text } from "drizzle-orm/sqlite-core";

export const events = sqliteTable(
  "events",
  {
    position: integer().primaryKey({ autoIncrement: true }),
    target: text().notNull(),
    serial: integer().notNull(),
    record: text().notNull(),
  },
  (table) => [index("events_by_target").on(table.target, table.position)],
);
