/**
 * A signed, streaming client of another S3 store. Promises:
 * - Keys and bodies travel untouched, and redirects are not followed.
 * - Every failure of the store is `Unreachable` or `Refused`.
 * - A request that meets silence fails within two timeouts if the store answers nothing else either. A store that is
 *   only slow over this request gets longer.
 */
import { edenGC } from "bun:jsc";
import * as http from "node:http";
import * as https from "node:https";
import { rootCertificates } from "node:tls";
import { type Clock, sleep } from "../../common/clock.ts";
import { ignore } from "../../common/errors.ts";
import type { Log } from "../../common/log.ts";
import { RequestSigner } from "../../iam/request-signer.ts";
import { canonicalQuery } from "../../iam/sigv4.ts";
import { uriEncodePath } from "../../iam/uri-encode.ts";
import { Attempt, type Patience } from "./attempt.ts";
import { Refused, type RemoteHeaders, Unreachable } from "./errors.ts";
import { payloadOf, type StreamedBody } from "./payload.ts";
import { readBody } from "./reply-body.ts";

export interface RemoteSettings {
  /** Scheme, host and port. Buckets are named in the path. */
  origin: string;
  credentials: { accessKey: string; secretKey: string };
  region: string;
  timeoutMs: number;
  /** Certificates that are trusted beside the usual ones. Asked once, and only for an `https` origin. */
  authorities?(): readonly string[];
  /** The `Via` header, by which a proxy knows a request of its own. */
  via?: string;
}

export interface RemoteRequest {
  method: string;
  bucket?: string;
  key?: string;
  query?: URLSearchParams;
  /** By lower-case name, one character per byte. */
  headers?: RemoteHeaders;
  body?: Uint8Array | StreamedBody;
  /** The store may rightly take minutes over it. */
  isSlow?: boolean;
}

/** A success or a 304. Either read its body or discard it. */
export interface RemoteReply {
  status: number;
  headers: RemoteHeaders;
  /** A chunk is valid until the next is asked for. */
  body: AsyncIterable<Buffer>;
  discard(): void;
}

/** Shorter than stores and the gateways before them keep an idle connection. */
const IDLE_MS = 15_000;
const MAX_SILENCE_MS = 60_000;
const MAX_SLOW_SILENCE_MS = 15 * 60_000;
const MAX_ERROR_BYTES = 64 * 1024;
const MAX_HEADER_BYTES = 64 * 1024;
const PROBE_EVERY_MS = 1000;
const COLLECT_EVERY_BYTES = 16 * 2 ** 20;
const NOT_ASCII = /[^\t -~]/;

export class RemoteStore {
  readonly #url: URL;
  readonly #transport: typeof http | typeof https;
  readonly #signer: RequestSigner;
  readonly #pool: http.Agent;
  /** A probe must not meet a kept connection that has died quietly. */
  readonly #unpooled: http.Agent;
  readonly #closed = new AbortController();
  #isOnline = true;
  #isWatching = false;
  #uncollectedBytes = 0;
  #probing: Promise<Refused | Unreachable | undefined> | undefined;

  constructor(
    readonly settings: RemoteSettings,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    const { origin, credentials, region } = settings;
    this.#url = new URL(origin);
    this.#transport = this.#url.protocol === "https:" ? https : http;
    this.#signer = new RequestSigner(credentials, region);
    const authorities = (this.#transport === https && settings.authorities?.()) || [];
    const tls = authorities.length > 0 ? { ca: [...authorities, ...rootCertificates] } : {};
    this.#pool = new this.#transport.Agent({ ...tls, keepAlive: true, timeout: IDLE_MS });
    this.#unpooled = new this.#transport.Agent(tls);
  }

  /** False from a failure to reach the store until its next answer. Requests are tried all the same. */
  get isOnline(): boolean {
    return this.#isOnline;
  }

  async send(request: RemoteRequest): Promise<RemoteReply> {
    const limitMs = request.isSlow ? MAX_SLOW_SILENCE_MS : MAX_SILENCE_MS;
    return this.#send(
      request,
      this.#pool,
      async (silentMs) => silentMs < limitMs && this.#isOnline && !((await this.probe()) instanceof Unreachable),
    );
  }

  /** Asks for next to nothing, and resolves to what went wrong. */
  probe(): Promise<Refused | Unreachable | undefined> {
    const request = { method: "GET", query: new URLSearchParams({ "max-buckets": "1" }) };
    this.#probing ??= this.#send(request, this.#unpooled, async () => false)
      .then(
        (reply) => void reply.discard(),
        (error: Refused | Unreachable) => error,
      )
      .finally(() => {
        this.#probing = undefined;
      });
    return this.#probing;
  }

  close(): void {
    this.#closed.abort();
    this.#pool.destroy();
    this.#unpooled.destroy();
  }

  async #send(request: RemoteRequest, agent: http.Agent, shouldWaitOn: Patience["shouldWaitOn"]): Promise<RemoteReply> {
    const { method, bucket, key, query = new URLSearchParams() } = request;
    const { clock } = this;
    const payload = payloadOf(request.body, request.headers?.["content-encoding"]);
    const path = `/${bucket ?? ""}${key ? `/${uriEncodePath(key)}` : ""}`;
    const signed = { ...request.headers, ...payload.headers, host: this.#url.host };
    const headers = this.#signer.sign({ method, path, query, headers: signed }, payload.contentSha256, clock.now());
    if (this.settings.via) headers.via = this.settings.via;
    const isRead = method === "GET" || method === "HEAD";
    if (payload.wireBytes === undefined) headers["transfer-encoding"] = "chunked";
    else if (!isRead) headers["content-length"] = String(payload.wireBytes);
    // Headers that `node:http` sends ahead of the body get their bytes encoded a second time.
    const expectsContinue = !(payload.content instanceof Uint8Array) && !NOT_ASCII.test(Object.values(headers).join());
    if (expectsContinue) headers.expect = "100-continue";
    const target = query.size > 0 ? `${path}?${canonicalQuery(query)}` : path;
    const onFailure = (error: Unreachable): void => this.#noteOutage(error);
    const onReceived = (bytes: number): void => this.#noteReceived(bytes);

    for (;;) {
      const options = { method, path: target, headers, agent, maxHeaderSize: MAX_HEADER_BYTES };
      const outgoing = this.#transport.request(this.#url, options);
      const attempt = new Attempt(outgoing, {
        clock,
        timeoutMs: this.settings.timeoutMs,
        shouldWaitOn,
        onFailure,
        onReceived,
      });
      let response: http.IncomingMessage;
      try {
        response = await attempt.send(payload.content, expectsContinue);
      } catch (error) {
        if (attempt.metStaleConnection(error) && (isRead || !error.mayHaveArrived)) continue;
        if (error instanceof Unreachable) onFailure(error);
        throw error;
      }
      this.#noteAnswer();
      return replyOf(attempt, response);
    }
  }

  /** `node:http` leaves a copy of each chunk behind, and those of a fast transfer pile up by the hundred megabytes. */
  #noteReceived(bytes: number): void {
    this.#uncollectedBytes += bytes;
    if (this.#uncollectedBytes < COLLECT_EVERY_BYTES) return;
    this.#uncollectedBytes = 0;
    edenGC();
  }

  #noteAnswer(): void {
    if (!this.#isOnline) this.log.info("The remote store answers again", { remote: this.settings.origin });
    this.#isOnline = true;
  }

  #noteOutage({ reason }: Unreachable): void {
    if (!this.#isOnline || this.#closed.signal.aborted) return;
    this.#isOnline = false;
    this.log.warn("The remote store cannot be reached", { remote: this.settings.origin, cause: reason });
    if (!this.#isWatching) this.#watch().catch(ignore);
  }

  async #watch(): Promise<void> {
    const { signal } = this.#closed;
    this.#isWatching = true;
    while (!this.#isOnline && !signal.aborted) {
      await this.probe();
      if (!this.#isOnline) await sleep(this.clock, PROBE_EVERY_MS, signal);
    }
    this.#isWatching = false;
  }
}

async function replyOf(attempt: Attempt, response: http.IncomingMessage): Promise<RemoteReply> {
  const { statusCode: status = 0 } = response;
  const headers = Object.fromEntries(Object.entries(response.headers).map(([name, value]) => [name, String(value)]));
  const body = attempt.receive(response);
  if (status < 300 || status === 304) return { status, headers, body, discard: () => attempt.close() };
  throw new Refused(status, headers, await readBody(body, MAX_ERROR_BYTES));
}
