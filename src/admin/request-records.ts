/** A finished request as the audit log and a trace show it, in MinIO's formats. No credential is ever copied in. */
import { STATUS_CODES } from "node:http";
import type { FinishedRequest } from "../s3/exchange.ts";
import { nanoseconds, timestamp } from "./go-values.ts";

const REDACTED = "*REDACTED*";
const SECRET_NAME =
  /authorization|cookie|signature|(?<!continuation-)token|secret|password|assertion|api-?key|customer-key(?!-md5)/i;

/** A gap goes as a type that `mc` prints without looking for a request in it. */
export const TRACE_TYPE = { s3: 1 << 2, internal: 1 << 3, gap: 1 << 17 } as const;

export interface TraceEntry {
  type: number;
  nodename: string;
  funcname: string;
  time: string;
  path?: string;
  dur?: number;
  bytes?: number;
  error?: string;
  http?: object;
}

export interface Recorder {
  /** This node's host and port. */
  host: string;
  deployment: string | undefined;
  now: number;
}

function shown(pairs: Iterable<[string, string | number]>): [string, string][] {
  // The page that a request came from may have been a presigned URL.
  const visible = (name: string, value: string): string => (name === "referer" ? value.replace(/[?#].*/s, "") : value);
  return Array.from(pairs, ([name, value]) => [name, SECRET_NAME.test(name) ? REDACTED : visible(name, String(value))]);
}

/** Under the names that Go gives them, which is how `mc` and readers of MinIO's logs look them up. */
function shownHeaders(headers: Iterable<[string, string | number]>): [string, string][] {
  return shown(headers).map(([name, value]) => [
    name.toLowerCase().replace(/\b[a-z]/g, (letter) => letter.toUpperCase()),
    value,
  ]);
}

export function auditEntry(finished: FinishedRequest, { host, deployment, now }: Recorder): object {
  const { api, status, receivedBytes, sentBytes, details } = finished;
  const [firstByte, total] = [nanoseconds(finished.firstByteMs), nanoseconds(finished.totalMs)];
  return {
    version: "1",
    deploymentid: deployment,
    time: timestamp(now - finished.totalMs),
    trigger: "incoming",
    api: {
      name: api,
      bucket: details.bucket || undefined,
      object: details.key || undefined,
      status: STATUS_CODES[status],
      statusCode: status,
      rx: receivedBytes,
      tx: sentBytes,
      timeToFirstByte: `${firstByte}ns`,
      timeToFirstByteInNS: String(firstByte),
      timeToResponse: `${total}ns`,
      timeToResponseInNS: String(total),
    },
    remotehost: details.clientAddress,
    requestID: details.requestId,
    userAgent: details.headers.get("user-agent"),
    requestMethod: details.method,
    requestPath: details.path,
    requestHost: details.headers.get("host"),
    requestNode: host,
    requestQuery: Object.fromEntries(shown(details.query)),
    requestHeader: Object.fromEntries(shownHeaders(details.headers)),
    responseHeader: Object.fromEntries(shownHeaders(Object.entries(details.replyHeaders))),
    accessKey: details.accessKey,
    parentUser: details.user === details.accessKey ? undefined : details.user,
    error: details.errorCode,
  };
}

export function traceTypeOf({ kind }: FinishedRequest): number {
  return kind === "s3" ? TRACE_TYPE.s3 : TRACE_TYPE.internal;
}

export function traceEntry(finished: FinishedRequest, { host, now }: Recorder): TraceEntry {
  const { kind, api, status, receivedBytes, sentBytes, totalMs, firstByteMs, details } = finished;
  const { method, path } = details;
  const listed = (headers: Iterable<[string, string | number]>): object =>
    Object.fromEntries(shownHeaders(headers).map(([name, value]) => [name, [value]]));
  const time = timestamp(now - totalMs);
  const rawquery = new URLSearchParams(shown(details.query)).toString();
  return {
    type: traceTypeOf(finished),
    nodename: host,
    funcname: `${kind === "own" ? "admin" : kind}.${api}`,
    time,
    path,
    dur: nanoseconds(totalMs),
    bytes: receivedBytes + sentBytes,
    http: {
      request: { time, method, path, rawquery, headers: listed(details.headers), client: details.clientAddress },
      response: { time: timestamp(now), statuscode: status, headers: listed(Object.entries(details.replyHeaders)) },
      stats: {
        inputbytes: receivedBytes,
        outputbytes: sentBytes,
        latency: nanoseconds(totalMs),
        timetofirstbyte: nanoseconds(firstByteMs),
      },
    },
  };
}
