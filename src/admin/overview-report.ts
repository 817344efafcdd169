/** The answers of the overview's routes as their clients see them. */

export interface SetReport {
  pool: number;
  set: number;
  parity: number;
  /** How many more drives may fail with reads, and with writes, still working. Negative once they have stopped. */
  spareForReads: number;
  spareForWrites: number;
}

/** Of S3 requests that have ended since the node started. */
export interface NodeTraffic {
  host: string;
  /** By the node's own clock, which starts with it. */
  uptimeMs: number;
  requests: number;
  serverErrors: number;
  receivedBytes: number;
  sentBytes: number;
}
