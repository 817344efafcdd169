import { BunkerError } from "../common/errors.ts";

export const TRANSPORT_CODES = [
  "Disconnected",
  "DeadlineExceeded",
  "Cancelled",
  "UnknownHandler",
  "Overloaded",
] as const;
export type TransportCode = (typeof TRANSPORT_CODES)[number];

/** No answer came from the handler. Except after `UnknownHandler`, it may have run all the same. */
export class TransportError extends BunkerError<TransportCode> {}

/** The handler threw. Anything but a `BunkerError` has the code `Internal`, and its stack in the details. */
export class RemoteError extends BunkerError {}

/** The other side broke the protocol, which ends its connection. */
export class ProtocolError extends BunkerError<"Protocol"> {
  constructor(message: string) {
    super("Protocol", message);
  }
}
