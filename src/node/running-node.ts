import type { Credentials } from "./settings.ts";

export interface PoolReport {
  setCount: number;
  drivesPerSet: number;
  parity: number;
  /** How many drives of each set may fail with reads, and with writes, still working. */
  readTolerance: number;
  writeTolerance: number;
}

/** A node that is serving. */
export interface RunningNode {
  /** The port it got, and whether it speaks TLS. */
  port: number;
  secure: boolean;
  /** Absent when there is no console. */
  console?: { host: string; port: number };
  credentials: Credentials;
  /** Where the credentials are kept, when Bunker generated them. */
  credentialsFile?: string;
  pools: PoolReport[];
  /** Drives that were not usable at start, each with its cause. */
  faultyDrives: { drive: string; cause: string }[];
  /** Finishes the requests in progress, then closes the drives. */
  stop(): Promise<void>;
}
