import type { Clock } from "../common/clock.ts";
import type { Log } from "../common/log.ts";
import type { Directory } from "../iam/directory/directory.ts";
import type { FinishedRequest } from "../s3/exchange.ts";
import type { S3Handler } from "../s3/server.ts";
import type { ObjectStore } from "../store/object-store.ts";

export interface ConsoleSettings {
  address: { host: string; port: number };
  /** Whether the operator chose the port. */
  isChosen: boolean;
  /** Where browsers reach the console, ending in a slash. */
  publicUrl?: string;
  /** The origin at which clients reach S3. */
  serverUrl?: string;
  /** Whether a browser at the S3 port's root is sent to the console. */
  redirects: boolean;
  sessionMs: number;
}

export interface ConsoleContext {
  settings: ConsoleSettings;
  /** The handler of the S3 port, which does all the work. */
  handle: S3Handler;
  s3Address: { host: string; port: number; secure: boolean };
  directory: Directory;
  store: Pick<ObjectStore, "headBucket">;
  trustedProxies: readonly string[];
  region(): string;
  /** Undefined until the node serves. */
  deployment(): string | undefined;
  audit?(finished: FinishedRequest): void;
  clock: Clock;
  log: Log;
}
