import { Wire } from "../http/wire.ts";
import { frame, type Keys, signV4 } from "../iam/sign.ts";

export interface RawOptions {
  /** By lower-case name. `undefined` leaves out one that would be filled in. */
  headers?: Record<string, string | number | undefined>;
  body?: string | Uint8Array;
  region?: string;
  time?: number;
  anonymous?: boolean;
}

export interface ChunkedOptions extends Pick<RawOptions, "headers"> {
  signed?: boolean;
  trailers?: Record<string, string>;
  /** Changes the framed body on its way. */
  damage?(body: Buffer): Buffer;
}

/** Signed requests over bare sockets, for what SDKs will not send or would hide. */
export class RawClient {
  constructor(private readonly server: Keys & { port: number }) {}

  /** Sends the head alone. The caller goes on with the connection. */
  async begin(method: string, target: string, options: RawOptions = {}, reused?: Wire) {
    const { body, anonymous, region, time } = options;
    const length = body === undefined ? undefined : Buffer.byteLength(body);
    const given = { host: `127.0.0.1:${this.server.port}`, "content-length": length, ...options.headers };
    const headers = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
    const signed = signV4(this.server, { method, target, headers, region, time });
    const wire = reused ?? (await Wire.open(this.server.port));
    wire.sendHead(method, target, anonymous ? headers : signed.headers);
    return Object.assign(wire, { signChunk: signed.signChunk });
  }

  async send(method: string, target: string, options: RawOptions = {}) {
    using wire = await this.begin(method, target, options);
    wire.send(options.body ?? "");
    return await wire.reply(method);
  }

  /** A PUT in aws-chunked framing. */
  async putChunked(target: string, chunks: (string | Uint8Array)[], options: ChunkedOptions = {}) {
    const { signed, trailers = {}, damage = (body) => body } = options;
    const trailer = Object.keys(trailers)[0];
    const signedKind = `STREAMING-AWS4-HMAC-SHA256-PAYLOAD${trailer ? "-TRAILER" : ""}`;
    const headers = {
      "content-encoding": "aws-chunked",
      "content-length": frame(chunks, trailers, signed ? () => "0".repeat(64) : undefined).length,
      "x-amz-content-sha256": signed ? signedKind : "STREAMING-UNSIGNED-PAYLOAD-TRAILER",
      "x-amz-decoded-content-length": chunks.reduce((sum, chunk) => sum + chunk.length, 0),
      "x-amz-trailer": trailer,
      ...options.headers,
    };
    using wire = await this.begin("PUT", target, { headers });
    const body = damage(frame(chunks, trailers, signed ? wire.signChunk : undefined));
    wire.send(headers["content-length"] === undefined ? frame([body]) : body);
    return await wire.reply();
  }
}
