/** Routes that are not S3, such as health and metrics. The layers above plug them in. */
import type { IncomingHttpHeaders } from "node:http";
import { BunkerError } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import type { Reply } from "../http/reply.ts";
import type { Authenticator } from "../iam/authenticator.ts";
import { authorize } from "../iam/authorize.ts";
import { toS3Error } from "./error-reply.ts";
import { isS3Error, S3Error, statusOf } from "./errors.ts";
import type { Exchange } from "./exchange.ts";

export interface OwnRequest {
  query: URLSearchParams;
  headers: IncomingHttpHeaders;
  /** Throws unless the request is validly signed by root, for any region. */
  authenticate(): void;
}

export interface OwnReply {
  status: number;
  headers?: Record<string, string>;
  body?: string;
}

export interface OwnRoute {
  method: "GET" | "HEAD" | "POST" | "PUT" | "DELETE";
  /** Under `/minio/` or `/_bunker/`, in Elysia's syntax. Virtual-host requests never reach it. */
  path: string;
  /** A thrown `BunkerError` is sent as JSON, with the status that S3 gives its code, or else 500. */
  handle(request: OwnRequest): Promise<OwnReply>;
}

/** `routes` are those whose path matched, whatever their method. */
export async function answerOwnRoute(
  exchange: Exchange,
  routes: readonly OwnRoute[],
  authenticate: Authenticator,
  log: Log,
): Promise<Reply> {
  try {
    const { status, headers, body } = await selectRoute(exchange, routes).handle({
      query: exchange.query,
      headers: exchange.request.headers,
      authenticate: (): void => authorize(authenticate(exchange, ""), { action: "admin:*" }),
    });
    return { status, headers: { ...headers }, body };
  } catch (error) {
    if (error instanceof BunkerError) return jsonErrorReply(error, isS3Error(error) ? statusOf(error) : 500);
    return jsonErrorReply(toS3Error(error, log, { path: exchange.path, requestId: exchange.requestId }), 500);
  }
}

function selectRoute({ method, path }: Exchange, routes: readonly OwnRoute[]): OwnRoute {
  const route = routes.find((candidate) => candidate.method === method);
  if (route) return route;
  if (routes.length === 0) throw new S3Error("NoSuchRoute", `Bunker serves nothing at ${path}.`);
  throw new S3Error("MethodNotAllowed", `${path} takes ${routes.map((other) => other.method).join(" or ")}.`);
}

function jsonErrorReply({ code, message }: BunkerError, status: number): Reply {
  const body = JSON.stringify({ Code: code, Message: message });
  return { status, headers: { "Content-Type": "application/json" }, body };
}
