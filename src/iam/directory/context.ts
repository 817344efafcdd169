import type { Clock } from "../../common/clock.ts";
import type { Identity } from "../keyring.ts";
import type { PolicyCache } from "../policy/cache.ts";
import type { Records } from "./records.ts";
import type { Secrets } from "./secrets.ts";

/** What the parts of the directory share. */
export interface DirectoryContext {
  records: Records;
  secrets: Secrets;
  compiled: PolicyCache;
  clock: Clock;
  /** Undefined until generated credentials have been read from the drives. */
  root(): Identity | undefined;
}
