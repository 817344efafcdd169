import { BunkerError } from "../common/errors.ts";

export type TransferErrorCode =
  /** The client left, or was cut off for its silence. Nobody is there to read the reply. */
  "ClientDisconnected" | "IncompleteBody" | "InvalidRequest" | "MalformedTrailerError";

/** A body did not travel as its headers promised. */
export class TransferError extends BunkerError<TransferErrorCode> {}

export function clientDisconnected(): TransferError {
  return new TransferError("ClientDisconnected", "The client closed the connection before the request was done.");
}
