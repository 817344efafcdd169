/** Requests to the console's server. Addresses are relative, so that the page works under any path. */
import { CONSOLE_HEADER } from "../../protocol.ts";
import { parseXml, textOf } from "./xml.ts";

/** The window's event for a session that has ended. */
export const SIGNED_OUT = "signedout";
export const OWN_HEADERS = { [CONSOLE_HEADER]: "1" };

export type Query = Record<string, string | number | undefined>;

export interface Call {
  query?: Query;
  headers?: Record<string, string>;
  body?: string;
  signal?: AbortSignal;
}

export class ApiError extends Error {
  constructor(
    readonly code: string,
    message: string,
    /** 0 when there was no answer. */
    readonly status: number,
  ) {
    super(message);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof ApiError && statuses.includes(error.status);
}

/** For a setting that may be absent. */
export function unlessMissing(error: unknown): undefined {
  if (error instanceof ApiError && error.status === 404 && error.code !== "NoSuchBucket") return undefined;
  throw error;
}

/** For a form that writes a whole document, which would undo whatever was changed since `shown` was read. */
export function checkUnchanged<Value>(what: string, shown: Value, stored: Value): void {
  if (JSON.stringify(shown) !== JSON.stringify(stored))
    throw new Error(`Somebody has changed ${what} meanwhile. Close this form and open it again.`);
}

export function queryString(query: Query): string {
  const pairs = Object.entries(query).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]]));
  return pairs.length > 0 ? `?${new URLSearchParams(pairs)}` : "";
}

export function apiUrl(name: string, query: Query = {}): string {
  return `api/${name}${queryString(query)}`;
}

export function unreachable(): ApiError {
  return new ApiError("Unreachable", "The server does not answer. Check the connection, and that it is running.", 0);
}

function readRefusal(text: string): { Code?: string; Message?: string } {
  try {
    if (text.startsWith("{")) return JSON.parse(text);
    if (!text.startsWith("<?xml")) return {};
    const xml = parseXml(text);
    return { Code: textOf(xml, "Code"), Message: textOf(xml, "Message") };
  } catch {
    return {};
  }
}

/** A refusal of HEAD has no body, and that of a proxy may have any. */
export function refusal(status: number, text: string, codeInHeader?: string | null): ApiError {
  const { Code, Message } = readRefusal(text);
  if (status === 401) dispatchEvent(new Event(SIGNED_OUT));
  const code = Code || codeInHeader || "";
  return new ApiError(code, Message || `The server answered ${status} ${code}`.trim().concat("."), status);
}

export async function send(method: string, name: string, { query, headers, ...call }: Call = {}): Promise<Response> {
  const request = new Request(apiUrl(name, query), { method, headers: { ...OWN_HEADERS, ...headers }, ...call });
  const response = await fetch(request).catch((error: unknown) => {
    throw call.signal?.aborted ? error : unreachable();
  });
  if (response.ok) return response;
  throw refusal(response.status, await response.text(), response.headers.get("x-minio-error-code"));
}

/** A body that is not text goes as JSON. */
export async function api<Answer = void>(method: string, name: string, query?: Query, body?: unknown): Promise<Answer> {
  const response = await send(method, name, { query, body: typeof body === "string" ? body : JSON.stringify(body) });
  const text = await response.text();
  return text ? JSON.parse(text) : (undefined as Answer);
}

export function admin<Answer = void>(method: string, name: string, query?: Query, body?: unknown): Promise<Answer> {
  return api(method, `admin/${name}`, query, body);
}
