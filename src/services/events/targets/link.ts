/** What every adapter gives the courier, and what it is given. */
import type { Clock } from "../../../common/clock.ts";
import { ignore } from "../../../common/errors.ts";
import { isRemoval } from "../names.ts";
import { decodeKey, type EventRecord } from "../record.ts";
import type { HostAndPort } from "../subsystems.ts";

export const CONNECT_MS = 10_000;
export const SEND_MS = 60_000;
export const CLIENT_NAME = "bunker";

export interface Message {
  name: string;
  bucket: string;
  /** The bucket and the key, with a slash between them. */
  path: string;
  time: string;
  sequencer: string;
  /** Whether the namespace format drops the object's entry. */
  isRemoval: boolean;
  /** As JSON. */
  record: string;
}

export interface Link {
  maxBatch: number;
  /** Resolves once the target has them all. It throws a `Refusal` if one of them can never be sent. */
  send(messages: Message[]): Promise<void>;
  /** For a link that has not yet reached its target when it is made. */
  check?(): Promise<void>;
  close(): unknown;
}

export interface Surroundings {
  /** Certificates in PEM, to trust besides the system's. */
  trusted(): string[];
  /** Aborts when the link is no longer wanted. */
  closed: AbortSignal;
  clock: Clock;
}

/** The fault is with the event itself, which would hold up all others for ever. */
export class Refusal extends Error {}

export function messageOf(record: string): Message {
  try {
    const { eventName: name, eventTime: time, s3 }: EventRecord = JSON.parse(record);
    const { bucket, object } = s3;
    const path = `${bucket.name}/${decodeKey(object.key)}`;
    return { name, time, bucket: bucket.name, path, sequencer: object.sequencer, isRemoval: isRemoval(name), record };
  } catch {
    throw new Refusal("The event was damaged in the queue.");
  }
}

/** What webhooks and brokers get. */
export function envelopeOf({ name, path, record }: Message): string {
  return `{"EventName":${JSON.stringify(name)},"Key":${JSON.stringify(path)},"Records":[${record}]}`;
}

/** What databases keep. */
export function documentOf({ record }: Message): string {
  return `{"Records":[${record}]}`;
}

/** Makes what has been opened so far go again if a later step of connecting fails. */
export async function orClose<Result>(close: () => unknown, steps: () => Promise<Result>): Promise<Result> {
  try {
    return await steps();
  } catch (error) {
    void Promise.try(close).catch(ignore);
    throw error;
  }
}

/** As in a URL. */
export function authorityOf({ host, port }: HostAndPort): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}
