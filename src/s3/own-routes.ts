/** Routes that are not S3, such as health, metrics and the admin API. The layers above plug them in. */
import { hash } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { BunkerError, ignore } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import type { Reply } from "../http/reply.ts";
import type { Authenticator } from "../iam/authenticator.ts";
import { type Access, authorize, isAllowed } from "../iam/authorize.ts";
import type { Caller, SignedRequest } from "../iam/signed-request.ts";
import { SIGV4_ALGORITHM } from "../iam/sigv4-claim.ts";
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
  /** It was signed in this process, for a client that has no secret key. */
  isRestated: boolean;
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
  /** For a body that never ends by itself: the connection is broken when this aborts, or the caller loses access. */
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

export interface Credentials {
  authenticate: Authenticator;
  /** Undefined when the caller's key no longer works. */
  renew(caller: Caller): Promise<Caller | undefined>;
}

/** `routes` are those whose path matched, whatever their method. */
export async function answerOwnRoute(
  exchange: Exchange,
  routes: readonly OwnRoute[],
  { authenticate, renew }: Credentials,
  log: Log,
): Promise<Reply> {
  try {
    const route = selectRoute(exchange, routes);
    exchange.api = route.api ?? exchange.api;
    const granted: Access[] = [];
    const request = ownRequest(exchange, authenticate, granted);
    const { status, headers, body, until } = await route.handle(request);
    if (until?.aborted) exchange.response.destroy();
    until?.addEventListener("abort", () => exchange.response.destroy(), { signal: request.signal });
    const isStillAllowed = async (): Promise<boolean> => {
      const caller = await renew(await request.identify()).catch(ignore);
      return granted.every((access) => caller && isAllowed(caller, access));
    };
    const isLasting = until && typeof body === "object" && !(body instanceof Uint8Array);
    return { status, headers: { ...headers }, body: isLasting ? whileAllowed(exchange, body, isStillAllowed) : body };
  } catch (error) {
    if (error instanceof StatusError) return refuse(exchange, error, error.status);
    const known = toS3Error(error, log, { path: exchange.path, requestId: exchange.requestId });
    const hasOwnCode = error instanceof BunkerError && known.code === "InternalError" && !isS3Error(error);
    return refuse(exchange, hasOwnCode ? error : known, statusOf(known));
  }
}

async function* whileAllowed(
  { response }: Exchange,
  body: AsyncIterable<Uint8Array>,
  isStillAllowed: () => Promise<boolean>,
): AsyncGenerator<Uint8Array> {
  for await (const chunk of body) {
    if (!(await isStillAllowed())) {
      response.destroy();
      return;
    }
    yield chunk;
  }
}

/** SigV2 covers neither query nor body, and a service that presigns links for others must not hand out these routes. */
function checkSignatureKind(caller: Caller): Caller {
  const { signature } = caller;
  if (!signature || (signature.algorithm === SIGV4_ALGORITHM && !signature.isPresigned)) return caller;
  throw new S3Error("AccessDenied", `Access Denied: this route needs an Authorization header with ${SIGV4_ALGORITHM}.`);
}

/** What the caller is allowed is added to `granted`. */
function ownRequest(exchange: Exchange, authenticate: Authenticator, granted: Access[]): OwnRequest {
  const { path, query, request, response } = exchange;
  let caller: Promise<Caller> | undefined;
  let closed: AbortController | undefined;
  const identify = async (): Promise<Caller> => {
    caller ??= authenticate(exchange, "").then(checkSignatureKind);
    return caller;
  };
  return {
    path,
    query,
    headers: request.headers,
    signed: exchange,
    isRestated: exchange.restatement !== undefined,
    get signal(): AbortSignal {
      if (!closed) {
        closed = new AbortController();
        if (response.destroyed) closed.abort();
        else response.once("close", () => closed?.abort());
      }
      return closed.signal;
    },
    identify,
    async authorize(access: Access): Promise<void> {
      authorize(await identify(), access);
      granted.push(access);
    },
    body: async (maxBytes) => readBody(exchange, await identify(), maxBytes),
  };
}

export async function readBody(
  exchange: Exchange,
  { payload }: Pick<Caller, "payload">,
  maxBytes: number,
): Promise<Buffer> {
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

function refuse(exchange: Exchange, { code, message, details }: BunkerError, status: number): Reply {
  exchange.errorCode = code;
  const body = JSON.stringify({ Code: code, Message: message, BucketName: details.BucketName });
  return { status, headers: { "Content-Type": "application/json" }, body };
}
