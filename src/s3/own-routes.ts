/** Routes that are not S3, such as health, metrics and the admin API. The layers above plug them in. */
import { hash } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { BunkerError } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import type { Reply } from "../http/reply.ts";
import type { Authenticator } from "../iam/authenticator.ts";
import { type Access, authorize } from "../iam/authorize.ts";
import type { Caller, SignedRequest } from "../iam/signed-request.ts";
import { toS3Error } from "./error-reply.ts";
import { isS3Error, S3Error, statusOf } from "./errors.ts";
import type { Exchange } from "./exchange.ts";

export interface OwnRequest {
  /** Still percent-encoded. */
  path: string;
  query: URLSearchParams;
  headers: IncomingHttpHeaders;
  /** As policies see it, for a route with a kind of credentials of its own. */
  signed: SignedRequest;
  /** Aborts when the client leaves, or the reply is over. */
  readonly signal: AbortSignal;
  /** Who sent the request, signed for any region. An unsigned request is anonymous; a badly signed one throws. */
  identify(): Promise<Caller>;
  /** Throws unless the caller is allowed. Await it. */
  authorize(access: Access): Promise<void>;
  /** The whole body, held to its signed hash. It can be asked for once. */
  body(maxBytes: number): Promise<Buffer>;
}

export interface OwnReply {
  status: number;
  headers?: Record<string, string>;
  /** The headers of a streamed body go out with its first chunk. */
  body?: Reply["body"];
  /** For a body that never ends by itself: the connection is broken when this aborts. */
  until?: AbortSignal;
}

export interface OwnRoute {
  method: "GET" | "HEAD" | "POST" | "PUT" | "DELETE";
  /** Under `/minio/` or `/_bunker/`, in Elysia's syntax. Virtual-host requests never reach it. */
  path: string;
  /** Its name in the audit log and in traces. */
  api?: string;
  /** A thrown `BunkerError` is sent as JSON: with its own status, or the one that S3 gives its code, or else 500. */
  handle(request: OwnRequest): Promise<OwnReply>;
}

/** A refusal whose code S3 does not have. */
export class StatusError<Code extends string = string> extends BunkerError<Code> {
  constructor(
    code: Code,
    message: string,
    readonly status: number,
  ) {
    super(code, message);
  }
}

/** `routes` are those whose path matched, whatever their method. */
export async function answerOwnRoute(
  exchange: Exchange,
  routes: readonly OwnRoute[],
  authenticate: Authenticator,
  log: Log,
): Promise<Reply> {
  try {
    const route = selectRoute(exchange, routes);
    exchange.api = route.api ?? exchange.api;
    const request = ownRequest(exchange, authenticate);
    const { status, headers, body, until } = await route.handle(request);
    if (until?.aborted) exchange.response.destroy();
    until?.addEventListener("abort", () => exchange.response.destroy(), { signal: request.signal });
    return { status, headers: { ...headers }, body };
  } catch (error) {
    if (error instanceof StatusError) return refuse(exchange, error, error.status);
    const known = toS3Error(error, log, { path: exchange.path, requestId: exchange.requestId });
    const hasOwnCode = error instanceof BunkerError && known.code === "InternalError" && !isS3Error(error);
    return refuse(exchange, hasOwnCode ? error : known, statusOf(known));
  }
}

function ownRequest(exchange: Exchange, authenticate: Authenticator): OwnRequest {
  const { path, query, request, response } = exchange;
  let caller: Promise<Caller> | undefined;
  let closed: AbortController | undefined;
  const identify = async (): Promise<Caller> => {
    caller ??= authenticate(exchange, "");
    return caller;
  };
  return {
    path,
    query,
    headers: request.headers,
    signed: exchange,
    get signal(): AbortSignal {
      if (!closed) {
        closed = new AbortController();
        if (response.destroyed) closed.abort();
        else response.once("close", () => closed?.abort());
      }
      return closed.signal;
    },
    identify,
    authorize: async (access) => authorize(await identify(), access),
    body: async (maxBytes) => readBody(exchange, await identify(), maxBytes),
  };
}

async function readBody(exchange: Exchange, { payload }: Caller, maxBytes: number): Promise<Buffer> {
  if (payload.framing !== "plain") throw new S3Error("InvalidRequest", "This route takes no aws-chunked body.");
  const tooLarge = (): S3Error => new S3Error("EntityTooLarge", `The body may be at most ${maxBytes} bytes long.`);
  if (Number(exchange.headers.get("content-length")) > maxBytes) throw tooLarge();
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of exchange.receive()) {
    size += chunk.length;
    if (size > maxBytes) throw tooLarge();
    chunks.push(Buffer.from(chunk));
  }
  const body = Buffer.concat(chunks);
  if (payload.sha256 === undefined || payload.sha256 === hash("sha256", body)) return body;
  throw new S3Error("XAmzContentSHA256Mismatch", "The provided x-amz-content-sha256 does not match the body.");
}

function selectRoute({ method, path }: Exchange, routes: readonly OwnRoute[]): OwnRoute {
  const route = routes.find((candidate) => candidate.method === method);
  if (route) return route;
  if (routes.length === 0) throw new S3Error("NoSuchRoute", `Bunker serves nothing at ${path}.`);
  throw new S3Error("MethodNotAllowed", `${path} takes ${routes.map((other) => other.method).join(" or ")}.`);
}

function refuse(exchange: Exchange, { code, message }: BunkerError, status: number): Reply {
  exchange.errorCode = code;
  const body = JSON.stringify({ Code: code, Message: message });
  return { status, headers: { "Content-Type": "application/json" }, body };
}
