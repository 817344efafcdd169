/**
 * The cheapest S3 client that still checks its answers, since it shares the cores with the servers:
 * one kept-alive socket, SigV4 with an unsigned payload, and object bodies counted but not kept.
 */

import { createHmac, hash } from "node:crypto";
import type { Socket } from "bun";

export const ACCESS_KEY = "bench-root";
export const SECRET_KEY: string = crypto.randomUUID();

const SIGNED_HEADERS = "host;x-amz-content-sha256;x-amz-date";
const IDLE_LIMIT_SECONDS = 120;
const ONE_PACKET_BYTES = 60_000;
const EMPTY = Buffer.alloc(0);

export interface Request {
  method: "GET" | "HEAD" | "POST" | "PUT";
  /** Path and query are sent as they are, so they must be in SigV4's canonical form. */
  path: string;
  query?: string;
  /** `block` is repeated up to `bytes`. */
  body?: { block: Uint8Array; bytes: number };
  /** Whole lines, which are not signed. */
  headers?: string;
  /** Whether to keep the reply's body as text. */
  keep?: boolean;
}

export interface Reply {
  head: string;
  bytes: number;
  text: string;
}

/** Reads one HTTP/1.1 response, framed by Content-Length or in chunks. */
class ReplyReader {
  status = 0;
  head = "";
  bytes = 0;
  readonly kept: Buffer[] = [];
  #state: "head" | "body" | "chunk" | "trailer" | "done" = "head";
  #partial: Buffer = EMPTY;
  #remaining = 0;

  constructor(
    private readonly keep: boolean,
    private readonly hasBody: boolean,
  ) {}

  /** True once the response is complete. */
  feed(input: Buffer): boolean {
    let data = this.#partial.length > 0 ? Buffer.concat([this.#partial, input]) : input;
    while (data.length > 0 && this.#state !== "done") {
      const used = this.#remaining > 0 ? this.#takeBody(data) : this.#takeText(data);
      if (used === 0) break;
      data = data.subarray(used);
    }
    this.#partial = data.length > 0 ? Buffer.from(data) : EMPTY;
    return this.#state === "done";
  }

  #takeBody(data: Buffer): number {
    const count = Math.min(this.#remaining, data.length);
    if (this.keep || this.status !== 200) this.kept.push(Buffer.from(data.subarray(0, count)));
    this.bytes += count;
    this.#remaining -= count;
    if (this.#remaining === 0 && this.#state === "body") this.#state = "done";
    return count;
  }

  #takeText(data: Buffer): number {
    const ending = this.#state === "head" ? "\r\n\r\n" : "\r\n";
    const end = data.indexOf(ending);
    if (end === -1) return 0;
    const text = data.toString("latin1", 0, end);
    if (this.#state === "head") {
      this.status = Number(text.slice(9, 12));
      this.head = text;
      const length = this.hasBody ? /\r\ncontent-length: *(\d+)/i.exec(text)?.[1] : "0";
      this.#remaining = Number(length ?? 0);
      this.#state = length === undefined ? "chunk" : this.#remaining > 0 ? "body" : "done";
    } else if (this.#state === "trailer") {
      if (text === "") this.#state = "done";
    } else if (text !== "") {
      this.#remaining = Number.parseInt(text, 16);
      if (this.#remaining === 0) this.#state = "trailer";
    }
    return end + ending.length;
  }
}

interface Exchange extends PromiseWithResolvers<void> {
  reader: ReplyReader;
  unsent: Uint8Array;
  block: Uint8Array;
  bodyBytesLeft: number;
}

export class Connection {
  readonly #host: string;
  #socket: Socket | undefined;
  #exchange: Exchange | undefined;
  #signing = { scope: "", key: EMPTY as Buffer };

  private constructor(port: number) {
    this.#host = `127.0.0.1:${port}`;
  }

  static async open(port: number): Promise<Connection> {
    const connection = new Connection(port);
    const fail = (error: Error): void => {
      connection.#socket = undefined;
      connection.#exchange?.reject(error);
    };
    connection.#socket = await Bun.connect({
      hostname: "127.0.0.1",
      port,
      socket: {
        data(_, data): void {
          if (connection.#exchange?.reader.feed(data)) connection.#exchange.resolve();
        },
        drain: (): void => connection.#flush(),
        close: (): void => fail(new Error("The server closed the connection")),
        timeout: (): void => fail(new Error("The server stopped answering")),
        error: (_, error): void => fail(error),
      },
    });
    return connection;
  }

  /** Rejects unless the status is 200. */
  async send(request: Request): Promise<Reply> {
    if (!this.#socket) throw new Error("The connection is closed");
    const { block = EMPTY, bytes = 0 } = request.body ?? {};
    const reader = new ReplyReader(request.keep ?? false, request.method !== "HEAD");
    const head = Buffer.from(this.#head(request, bytes));
    const isOnePacket = bytes <= Math.min(block.length, ONE_PACKET_BYTES);
    const unsent = isOnePacket && bytes > 0 ? Buffer.concat([head, block.subarray(0, bytes)]) : head;
    const bodyBytesLeft = isOnePacket ? 0 : bytes;
    this.#exchange = { ...Promise.withResolvers<void>(), reader, unsent, block, bodyBytesLeft };
    this.#flush();
    await this.#exchange.promise;
    const text = reader.kept.length > 0 ? Buffer.concat(reader.kept).toString() : "";
    if (reader.status !== 200) throw new Error(`${request.method} ${request.path} got ${reader.status}: ${text}`);
    return { head: reader.head, bytes: reader.bytes, text };
  }

  [Symbol.dispose](): void {
    this.#socket?.end();
  }

  #flush(): void {
    const exchange = this.#exchange;
    this.#socket?.timeout(IDLE_LIMIT_SECONDS);
    while (this.#socket && exchange && exchange.unsent.length > 0) {
      exchange.unsent = exchange.unsent.subarray(Math.max(0, this.#socket.write(exchange.unsent)));
      if (exchange.unsent.length > 0) return;
      exchange.unsent = exchange.block.subarray(0, Math.min(exchange.bodyBytesLeft, exchange.block.length));
      exchange.bodyBytesLeft -= exchange.unsent.length;
    }
  }

  #head({ method, path, query = "", headers: unsigned = "" }: Request, bodyBytes: number): string {
    const time = new Date().toISOString().replace(/[-:]|\.\d+/g, "");
    const scope = `${time.slice(0, 8)}/us-east-1/s3/aws4_request`;
    if (scope !== this.#signing.scope) {
      const derive = (key: Buffer, part: string): Buffer => createHmac("sha256", key).update(part).digest();
      this.#signing = { scope, key: scope.split("/").reduce(derive, Buffer.from(`AWS4${SECRET_KEY}`)) };
    }
    const headers = [`host:${this.#host}`, "x-amz-content-sha256:UNSIGNED-PAYLOAD", `x-amz-date:${time}`];
    const canonical = [method, path, query, ...headers, "", SIGNED_HEADERS, "UNSIGNED-PAYLOAD"].join("\n");
    const signature = createHmac("sha256", this.#signing.key)
      .update(`AWS4-HMAC-SHA256\n${time}\n${scope}\n${hash("sha256", canonical)}`)
      .digest("hex");
    return [
      `${method} ${path}${query && `?${query}`} HTTP/1.1`,
      ...headers,
      `authorization:AWS4-HMAC-SHA256 Credential=${ACCESS_KEY}/${scope}, SignedHeaders=${SIGNED_HEADERS}, Signature=${signature}`,
      `${unsigned}content-length:${bodyBytes}\r\n\r\n`,
    ].join("\r\n");
  }
}
