import type { ErrorDetails } from "../common/errors.ts";
import { ProtocolError, TRANSPORT_CODES, type TransportCode } from "./errors.ts";

/** The first element of a message. The second is the number that the caller gave to its call or stream. */
export enum Kind {
  // From the caller.
  Call = 1,
  Open = 2,
  UpItem = 3,
  UpEnd = 4,
  DownFinished = 5,
  Cancel = 6,
  // From the handler.
  Reply = 7,
  Failure = 8,
  Refusal = 9,
  DownItem = 10,
  UpFinished = 11,
}

export type StartMessage =
  | [kind: Kind.Call, id: number, handler: number, subroute: string, timeoutMs: number, request: unknown]
  | [
      kind: Kind.Open,
      id: number,
      handler: number,
      subroute: string,
      timeoutMs: number,
      opening: unknown,
      window: number,
    ];

export type CallerMessage =
  | [kind: Kind.UpItem, id: number, item: unknown]
  | [kind: Kind.UpEnd, id: number]
  | [kind: Kind.DownFinished, id: number, count: number]
  | [kind: Kind.Cancel, id: number, code: TransportCode, message: string];

export type HandlerMessage =
  | [kind: Kind.Reply, id: number, value: unknown]
  | [kind: Kind.Failure, id: number, code: string, message: string, details: ErrorDetails]
  | [kind: Kind.Refusal, id: number, code: TransportCode, message: string]
  | [kind: Kind.DownItem, id: number, item: unknown]
  | [kind: Kind.UpFinished, id: number, count: number];

export type Message = StartMessage | CallerMessage | HandlerMessage;

/** What a transport offers to the call layer. */
export interface Link {
  /**
   * Serializes the message and queues it, or throws and queues nothing. A message may overtake large ones, but not
   * the one for which `send` returned `after`; 0 stands for none.
   */
  send(message: Message, after: number): number;
}

export function startsExchange(message: Message): boolean {
  return message[0] === Kind.Call || message[0] === Kind.Open;
}

export function checkMessage(value: unknown): Message {
  if (Array.isArray(value) && typeof value[1] === "number" && hasValidFields(value)) return value as Message;
  throw new ProtocolError("malformed message");
}

function hasValidFields(fields: unknown[]): boolean {
  switch (fields[0]) {
    case Kind.Call:
      return hasAddress(fields);
    case Kind.Open:
      return hasAddress(fields) && Number.isInteger(fields[6]) && isPositive(fields[6]);
    case Kind.Reply:
    case Kind.UpItem:
    case Kind.DownItem:
    case Kind.UpEnd:
      return true;
    case Kind.UpFinished:
    case Kind.DownFinished:
      return Number.isInteger(fields[2]);
    case Kind.Cancel:
    case Kind.Refusal:
      return TRANSPORT_CODES.includes(fields[2] as TransportCode) && typeof fields[3] === "string";
    case Kind.Failure:
      return typeof fields[2] === "string" && typeof fields[3] === "string" && fields[4] instanceof Object;
    default:
      return false;
  }
}

function hasAddress(fields: unknown[]): boolean {
  return typeof fields[2] === "number" && typeof fields[3] === "string" && isPositive(fields[4]);
}

function isPositive(value: unknown): boolean {
  return typeof value === "number" && value > 0;
}
