import { ignore, SetupError } from "../common/errors.ts";
import { createLog, type Log, type LogFields } from "../common/log.ts";

/** What `--quiet`, `--json` and `--anonymous` ask for. */
export interface OutputMode {
  quiet?: boolean | undefined;
  json?: boolean | undefined;
  anonymous?: boolean | undefined;
}

/** The only text fields that `--anonymous` leaves readable. Any other may name a bucket, key, user or host. */
const IMPERSONAL_FIELDS = ["code", "credentialsFile", "setting", "signal"];

function anonymize(fields: LogFields = {}): LogFields {
  return Object.fromEntries(
    Object.entries(fields).map(([name, value]) => [
      name,
      typeof value === "string" && !IMPERSONAL_FIELDS.includes(name) ? "hidden" : value,
    ]),
  );
}

export function logFor({ quiet, json, anonymous }: OutputMode, write?: (line: string) => void): Log {
  const log = createLog(json ? "json" : "text", write);
  const at = (level: keyof Log): Log[keyof Log] =>
    anonymous ? (message, fields): void => log[level](message, anonymize(fields)) : log[level];
  return { info: quiet ? ignore : at("info"), warn: at("warn"), error: at("error") };
}

/** Runs a node until it has stopped, and returns the exit code. Under `--json`, a failure to start is JSON too. */
export async function runNode(mode: OutputMode, log: Log, serve: () => Promise<void>): Promise<number> {
  try {
    await serve();
  } catch (error) {
    if (!(mode.json && error instanceof SetupError)) throw error;
    logFor({ json: true }).error("Cannot start", { cause: error.message });
    return 1;
  }
  log.info("Stopped");
  return 0;
}
