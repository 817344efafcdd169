import type { TargetValues } from "../subsystems.ts";
import { documentOf, type Link, type Message, type Surroundings } from "./link.ts";
import { connectTable, sqlOptions } from "./sql-table.ts";

/** MinIO's sequencers are shorter, and count as earlier. */
const HELD_SEQUENCER = `LPAD(COALESCE(JSON_UNQUOTE(JSON_EXTRACT(value, '$.Records[0].s3.object.sequencer')), ''), 24, '0')`;
const NO_SUCH_TABLE = 1146;
/** Text that the column's character set lacks, and text that is too long for it. */
const BAD_VALUES = [1366, 1406];

const LOG_COLUMNS = "event_time DATETIME NOT NULL, event_data JSON";
/** A key is too long to be indexed itself. MariaDB allows no primary key on a generated column. */
const NAMESPACE_COLUMNS = `key_name VARCHAR(3072) NOT NULL,
  key_hash CHAR(64) GENERATED ALWAYS AS (SHA2(key_name, 256)) STORED, value JSON, UNIQUE KEY (key_hash)`;

function numberOf(error: unknown): number {
  return Number((error as { errno?: unknown }).errno);
}

export function connectMysql(values: TargetValues<"mysql">, surroundings: Surroundings): Promise<Link> {
  const { dsn_string: address, table, format } = values;
  const isLog = format === "access";

  function statementFor(message: Message): [string, string[]] {
    const { path, time, sequencer } = message;
    const document = documentOf(message);
    if (isLog) {
      const utcSeconds = time.replace("T", " ").replace(/\..*/, "");
      return [`INSERT INTO ${table} (event_time, event_data) VALUES (?, ?)`, [utcSeconds, document]];
    }
    if (message.isRemoval) {
      return [`DELETE FROM ${table} WHERE key_hash = SHA2(?, 256) AND ${HELD_SEQUENCER} <= ?`, [path, sequencer]];
    }
    const upsert = `INSERT INTO ${table} (key_name, value) VALUES (?, ?)
      ON DUPLICATE KEY UPDATE value = IF(${HELD_SEQUENCER} <= ?, VALUES(value), value)`;
    return [upsert, [path, document, sequencer]];
  }

  const columns = isLog ? LOG_COLUMNS : NAMESPACE_COLUMNS;
  return connectTable({
    // MySQL 8 cannot take a password without TLS in any other way.
    options: { ...sqlOptions(address, surroundings), adapter: "mysql", allowPublicKeyRetrieval: true },
    probe: `SELECT ${isLog ? "event_time, event_data" : "key_name, key_hash, value"} FROM ${table} LIMIT 0`,
    create: `CREATE TABLE IF NOT EXISTS ${table} (${columns}) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin ROW_FORMAT DYNAMIC`,
    statementFor,
    isMissingTable: (error) => numberOf(error) === NO_SUCH_TABLE,
    isBadValue: (error) => BAD_VALUES.includes(numberOf(error)),
  });
}
