import type { TargetValues } from "../subsystems.ts";
import { documentOf, type Link, type Message, type Surroundings } from "./link.ts";
import { connectTable, sqlOptions } from "./sql-table.ts";

/** MinIO's sequencers are shorter, and count as earlier. */
const HELD_SEQUENCER = `lpad(coalesce(held.value::jsonb #>> '{Records,0,s3,object,sequencer}', ''), 24, '0') COLLATE "C"`;

function stateOf(error: unknown): string {
  return String((error as { errno?: unknown }).errno);
}

export function connectPostgres(values: TargetValues<"postgresql">, surroundings: Surroundings): Promise<Link> {
  const { connection_string: address, table, format } = values;
  const isLog = format === "access";

  function statementFor(message: Message): [string, string[]] {
    const { path, time, sequencer } = message;
    const document = documentOf(message);
    // Without the cast to text, the client would encode the JSON a second time.
    if (isLog) return [`INSERT INTO ${table} (event_time, event_data) VALUES ($1, $2::text::jsonb)`, [time, document]];
    if (message.isRemoval)
      return [`DELETE FROM ${table} held WHERE key = $1 AND ${HELD_SEQUENCER} <= $2`, [path, sequencer]];
    const upsert = `INSERT INTO ${table} AS held (key, value) VALUES ($1, $2::text::jsonb)
      ON CONFLICT (key) DO UPDATE SET value = excluded.value WHERE ${HELD_SEQUENCER} <= $3`;
    return [upsert, [path, document, sequencer]];
  }

  const columns = isLog ? "event_time timestamptz NOT NULL, event_data jsonb" : "key varchar PRIMARY KEY, value jsonb";
  return connectTable({
    options: { ...sqlOptions(address, surroundings), adapter: "postgres", connection: address.parameters },
    probe: `SELECT ${isLog ? "event_time, event_data" : "key, value"} FROM ${table} LIMIT 0`,
    create: `CREATE TABLE IF NOT EXISTS ${table} (${columns})`,
    statementFor,
    isMissingTable: (error) => stateOf(error) === "42P01",
    // Data exceptions, such as a key with a NUL in it.
    isBadValue: (error) => /^22\w{3}$/.test(stateOf(error)),
  });
}
