import type { IncomingMessage, ServerResponse } from "node:http";
import type { TLSSocket } from "node:tls";
import type { Clock } from "../common/clock.ts";
import { clientDisconnected } from "../http/errors.ts";
import { joinHeaders } from "../http/headers.ts";
import { type Reply, type ReplyHeaders, type SendMeter, sendReply } from "../http/reply.ts";
import { discardBody, receiveBody } from "../http/request-body.ts";
import type { Caller, RequestHeaders, SignedRequest } from "../iam/signed-request.ts";
import { addCorsHeaders, type CorsRule } from "./cors.ts";
import type { ErrorOrigin } from "./error-reply.ts";
import { Holding, type MemoryBudgets } from "./memory-budget.ts";
import type { Connection } from "./operation.ts";
import type { TrustedProxies } from "./trusted-proxies.ts";

export interface FinishedRequest {
  /** `own` is for the routes that are not S3's, such as the admin API. */
  kind: "s3" | "sts" | "own";
  /** AWS's name for the operation, or `Unknown`. */
  api: string;
  /** Only a bucket that the caller was allowed to use and that was not found missing, so strangers cannot add any. */
  bucket?: string;
  /** 499 when the client left before the reply. */
  status: number;
  receivedBytes: number;
  sentBytes: number;
  firstByteMs: number;
  totalMs: number;
  /** Who asked for what. Whatever costs something is worked out only when it is read. */
  details: RequestDetails;
}

/** The query and the headers are as sent, with signatures and tokens: whoever writes them down must blank those. */
export interface RequestDetails {
  readonly requestId: string;
  readonly method: string;
  readonly path: string;
  readonly query: URLSearchParams;
  readonly headers: RequestHeaders;
  readonly replyHeaders: Readonly<ReplyHeaders>;
  /** As asked for, allowed or not. Empty when there is none. */
  readonly bucket: string;
  readonly key: string;
  /** Through the trusted proxies. */
  readonly clientAddress: string;
  /** Absent unless the signature was valid. */
  readonly accessKey: string | undefined;
  readonly user: string | undefined;
  readonly errorCode: string | undefined;
}

/** What all requests of one server share. */
export interface Surroundings {
  hostId: string;
  clock: Clock;
  proxies: TrustedProxies;
  budgets: MemoryBudgets;
}

/** Another request line and headers for a request that arrived on another port of this process. */
export interface Restatement {
  path: string;
  query: URLSearchParams;
  headers: RequestHeaders;
  /** Every reply passes through it, errors too. */
  adapt(reply: Reply): Reply;
}

/** Their bodies go on to the store as they come. All others are read whole. */
const STREAMING_APIS = ["PutObject", "UploadPart", "PostObject"];
/** About the most that is in memory of a small object, or of a large one that waits for a transfer buffer. */
const STREAM_BYTES = 256 * 1024;
const SCHEME_AND_HOST = /^https?:\/\/[^/?]*\/?/i;

/** One request and its reply: the request line as it was sent, and the figures of what travelled. */
export class Exchange implements SignedRequest, Connection, SendMeter, RequestDetails {
  readonly method: string;
  readonly path: string;
  readonly query: URLSearchParams;
  readonly headers: RequestHeaders;
  hostedBucket: string | undefined;
  api = "Unknown";
  observedBucket: string | undefined;
  bucket = "";
  key = "";
  accessKey: string | undefined;
  user: string | undefined;
  errorCode: string | undefined;
  replyHeaders: ReplyHeaders = {};
  /** They apply to whatever reply is sent, errors too. */
  corsRules: readonly CorsRule[] | undefined;
  /** Its body is read before anybody has shown a signature. */
  isOpenToAll = false;
  /** Runs at the end of a body that is read whole, and throws to refuse the request. */
  afterWholeBody: (() => Promise<void>) | undefined;

  /** Taken at once: a socket that has closed no longer tells. */
  private readonly peerAddress: string;
  private readonly startedAt: number;
  private firstByteAt: number | undefined;
  private receivedBytes = 0;
  private sentBytes = 0;
  private heldBody: Holding | undefined;
  private heldReply: Holding | undefined;

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    readonly requestId: string,
    private readonly surroundings: Surroundings,
    readonly restatement?: Restatement,
  ) {
    const url = request.url ?? "/";
    // A client that takes the server for a proxy sends the whole URL.
    const target = url.startsWith("/") ? url : url.replace(SCHEME_AND_HOST, "/");
    const mark = target.indexOf("?");
    this.method = request.method ?? "";
    this.path = restatement?.path ?? (mark < 0 ? target : target.slice(0, mark));
    this.query = restatement?.query ?? new URLSearchParams(mark < 0 ? "" : target.slice(mark));
    this.headers = restatement?.headers ?? joinHeaders(request.rawHeaders);
    this.peerAddress = request.socket.remoteAddress ?? "";
    this.startedAt = surroundings.clock.monotonic();
  }

  get sentQuery(): string | undefined {
    return this.restatement ? undefined : /\?(.*)/s.exec(this.request.url ?? "")?.[1];
  }

  get clientAddress(): string {
    return this.surroundings.proxies.clientAddress(this.peerAddress, this.headers);
  }

  /** Whether the client spoke TLS, to us or to a trusted proxy. */
  get isSecure(): boolean {
    const { socket } = this.request;
    const forwarded = this.surroundings.proxies.scheme(this.peerAddress, this.headers);
    return forwarded === undefined ? "encrypted" in socket && socket.encrypted === true : forwarded === "https";
  }

  get tlsVersion(): string | undefined {
    return (this.request.socket as Partial<TLSSocket>).getProtocol?.()?.replace("TLSv", "");
  }

  get location(): string {
    return `${this.isSecure ? "https" : "http"}://${this.headers.get("host") ?? ""}${this.path}`;
  }

  get origin(): ErrorOrigin {
    return { Resource: this.path, RequestId: this.requestId, HostId: this.surroundings.hostId };
  }

  /** Keeps the names alone: this object is handed to logs. */
  noteCaller(caller: Caller): Caller {
    this.accessKey = caller.accessKey;
    this.user = caller.user;
    return caller;
  }

  receive(): AsyncIterable<Buffer> {
    const { bodies, openBodies } = this.surroundings.budgets;
    this.heldBody ??= new Holding(this.isOpenToAll ? openBodies : bodies);
    const chunks = receiveBody(this.request, this.response, (bytes) => {
      this.receivedBytes += bytes;
    });
    if (!STREAMING_APIS.includes(this.api)) return this.whole(this.heldBody.keep(chunks));
    this.heldBody.add(Math.min(Number(this.request.headers["content-length"] ?? STREAM_BYTES), STREAM_BYTES));
    return chunks;
  }

  private async *whole(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    yield* chunks;
    await this.afterWholeBody?.();
  }

  /** Throws `SlowDown` if too many replies wait for their clients. Only a GET is refused, which has changed nothing. */
  hold(reply: Reply): Reply {
    const { body } = reply;
    if (this.method === "GET" && (typeof body === "string" || body instanceof Uint8Array)) {
      this.heldReply = new Holding(this.surroundings.budgets.replies);
      this.heldReply.add(body.length);
    }
    return reply;
  }

  releaseMemory(): void {
    this.heldBody?.release();
    this.heldReply?.release();
  }

  throwIfClosed(): void {
    if (this.response.destroyed) throw clientDisconnected();
  }

  send(reply: Reply): Promise<void> | undefined {
    reply.headers["x-amz-request-id"] = this.requestId;
    reply.headers["x-amz-id-2"] = this.surroundings.hostId;
    reply.headers.Server = "Bunker";
    if (this.corsRules) addCorsHeaders(reply.headers, this.corsRules, this);
    this.replyHeaders = reply.headers;
    if (reply.status >= 300) discardBody(this.request);
    return sendReply(this.response, this.restatement?.adapt(reply) ?? reply, this);
  }

  sent(bytes: number): void {
    this.firstByteAt ??= this.surroundings.clock.monotonic();
    this.sentBytes += bytes;
  }

  summarize(kind: FinishedRequest["kind"]): FinishedRequest {
    const now = this.surroundings.clock.monotonic();
    return {
      kind,
      api: this.api,
      bucket: this.observedBucket,
      status: this.response.statusCode,
      receivedBytes: this.receivedBytes,
      sentBytes: this.sentBytes,
      firstByteMs: (this.firstByteAt ?? now) - this.startedAt,
      totalMs: now - this.startedAt,
      details: this,
    };
  }
}
