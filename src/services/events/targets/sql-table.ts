/** What PostgreSQL and MySQL share. Only the table's name, which the settings have checked, is ever part of a statement. */
import { SQL } from "bun";
import type { DatabaseAddress } from "../connection-strings.ts";
import { CONNECT_MS, type Link, type Message, orClose, Refusal, type Surroundings } from "./link.ts";
import { tlsOptions } from "./tls.ts";

export interface SqlTable {
  options: SQL.PostgresOrMySQLOptions;
  /** Fails unless the table has the columns of its format. */
  probe: string;
  create: string;
  statementFor(message: Message): [text: string, parameters: string[]];
  isMissingTable(error: unknown): boolean;
  /** Whether the database finds fault with an event's own values. */
  isBadValue(error: unknown): boolean;
}

function tlsOf(
  { host, sslMode, files }: DatabaseAddress,
  surroundings: Surroundings,
): SQL.PostgresOrMySQLOptions["tls"] {
  if (host.startsWith("/")) return "disable";
  if (sslMode === "disable" || sslMode === "allow" || sslMode === "prefer") return sslMode;
  // As in libpq, `require` verifies the server once it is given an authority.
  return tlsOptions(surroundings, { ...files, skipVerify: sslMode === "require" && !files?.ca });
}

/** Everything is given, so that nothing is taken from variables such as `PGHOST`. */
export function sqlOptions(address: DatabaseAddress, surroundings: Surroundings): SQL.PostgresOrMySQLOptions {
  const { host, port, user, password, database, connectSeconds = CONNECT_MS / 1000 } = address;
  return {
    ...(host.startsWith("/") ? { path: host } : { hostname: host }),
    port,
    username: user,
    password: () => password,
    database,
    tls: tlsOf(address, surroundings),
    connectionTimeout: connectSeconds,
    max: 1,
  };
}

export function connectTable(table: SqlTable): Promise<Link> {
  const sql = new SQL(table.options);
  const close = (): Promise<void> => sql.close({ timeout: 1 });

  async function send(messages: Message[]): Promise<void> {
    try {
      await sql.begin(async (transaction) => {
        for (const message of messages) await transaction.unsafe(...table.statementFor(message));
      });
    } catch (error) {
      throw table.isBadValue(error) ? new Refusal("The table cannot hold the event:", { cause: error }) : error;
    }
  }

  return orClose(close, async () => {
    try {
      await sql.unsafe(table.probe);
    } catch (error) {
      // It is looked for first, because a user who may write to a table need not be allowed to create one.
      if (!table.isMissingTable(error)) throw error;
      await sql.unsafe(table.create);
    }
    return { maxBatch: 256, send, close };
  });
}
