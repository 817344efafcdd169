import type { IncomingMessage, ServerResponse } from "node:http";
import type { Clock } from "../common/clock.ts";
import { clientDisconnected } from "../http/errors.ts";
import { joinHeaders } from "../http/headers.ts";
import { type Reply, type SendMeter, sendReply } from "../http/reply.ts";
import { receiveBody } from "../http/request-body.ts";
import type { RequestHeaders, SignedRequest } from "../iam/signed-request.ts";
import type { ErrorOrigin } from "./error-reply.ts";
import type { Connection } from "./operation.ts";

export interface FinishedRequest {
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
}

const SCHEME_AND_HOST = /^https?:\/\/[^/?]*\/?/i;

/** One request and its reply: the request line as it was sent, and the figures of what travelled. */
export class Exchange implements SignedRequest, Connection, SendMeter {
  readonly method: string;
  readonly path: string;
  readonly query: URLSearchParams;
  readonly headers: RequestHeaders;
  hostedBucket: string | undefined;
  api = "Unknown";
  observedBucket: string | undefined;

  private readonly startedAt: number;
  private firstByteAt: number | undefined;
  private receivedBytes = 0;
  private sentBytes = 0;

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    readonly requestId: string,
    private readonly hostId: string,
    private readonly clock: Clock,
  ) {
    const url = request.url ?? "/";
    // A client that takes the server for a proxy sends the whole URL.
    const target = url.startsWith("/") ? url : url.replace(SCHEME_AND_HOST, "/");
    const mark = target.indexOf("?");
    this.method = request.method ?? "";
    this.path = mark < 0 ? target : target.slice(0, mark);
    this.query = new URLSearchParams(mark < 0 ? "" : target.slice(mark));
    this.headers = joinHeaders(request.rawHeaders);
    this.startedAt = clock.monotonic();
  }

  get location(): string {
    const scheme = "encrypted" in this.request.socket && this.request.socket.encrypted ? "https" : "http";
    return `${scheme}://${this.headers.get("host") ?? ""}${this.path}`;
  }

  get origin(): ErrorOrigin {
    return { Resource: this.path, RequestId: this.requestId, HostId: this.hostId };
  }

  receive(): AsyncIterable<Buffer> {
    return receiveBody(this.request, this.response, (bytes) => {
      this.receivedBytes += bytes;
    });
  }

  throwIfClosed(): void {
    if (this.response.destroyed) throw clientDisconnected();
  }

  send(reply: Reply): Promise<void> | undefined {
    reply.headers["x-amz-request-id"] = this.requestId;
    reply.headers["x-amz-id-2"] = this.hostId;
    reply.headers.Server = "Bunker";
    return sendReply(this.response, reply, this);
  }

  sent(bytes: number): void {
    this.firstByteAt ??= this.clock.monotonic();
    this.sentBytes += bytes;
  }

  summarize(): FinishedRequest {
    const now = this.clock.monotonic();
    return {
      api: this.api,
      bucket: this.observedBucket,
      status: this.response.statusCode,
      receivedBytes: this.receivedBytes,
      sentBytes: this.sentBytes,
      firstByteMs: (this.firstByteAt ?? now) - this.startedAt,
      totalMs: now - this.startedAt,
    };
  }
}
