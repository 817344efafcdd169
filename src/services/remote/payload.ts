/** A request's body as it goes on the wire. A source that fails, even after its last byte, never makes a whole body. */
import { hash } from "node:crypto";
import { UNSIGNED_PAYLOAD } from "../../iam/payload.ts";
import type { RemoteHeaders } from "./errors.ts";

export interface StreamedBody {
  /** Not zero. The chunks must add up to it. */
  size: number | undefined;
  /** A chunk has left by the time the next is asked for. */
  chunks: AsyncIterable<Uint8Array>;
  /** In hex, for the remote store to verify. */
  sha256?: string;
  /** A checksum that is known only after the last chunk. */
  trailer?: { name: string; valueLength: number; value(): string };
}

export interface Payload {
  contentSha256: string;
  /** They describe the framing, and are signed. */
  headers: RemoteHeaders;
  /** Undefined when it is not known. */
  wireBytes: number | undefined;
  content: Uint8Array | AsyncIterable<Uint8Array>;
}

const FRAME_BYTES = 2 ** 20;
const CRLF = "\r\n";

export function payloadOf(body: Uint8Array | StreamedBody = new Uint8Array(), contentEncoding?: string): Payload {
  if (body instanceof Uint8Array) {
    return { contentSha256: hash("sha256", body), headers: {}, wireBytes: body.length, content: body };
  }
  const { size, chunks, sha256 = UNSIGNED_PAYLOAD, trailer } = body;
  if (!trailer) return { contentSha256: sha256, headers: {}, wireBytes: size, content: lastByteLast(chunks, size) };

  const headers: RemoteHeaders = {
    "content-encoding": contentEncoding ? `${contentEncoding},aws-chunked` : "aws-chunked",
    "x-amz-trailer": trailer.name,
  };
  if (size !== undefined) headers["x-amz-decoded-content-length"] = String(size);
  return {
    contentSha256: "STREAMING-UNSIGNED-PAYLOAD-TRAILER",
    headers,
    wireBytes: size && framedBytes(size) + ending(trailer.name, "").length + trailer.valueLength,
    content: framed(body, trailer),
  };
}

/** A source checks its last signature only once it has handed out every byte. */
async function* lastByteLast(chunks: AsyncIterable<Uint8Array>, size: number | undefined): AsyncGenerator<Uint8Array> {
  let left = size ?? Number.POSITIVE_INFINITY;
  let last: Uint8Array | undefined;
  for await (const chunk of chunks) {
    if (chunk.length === 0) continue;
    left -= chunk.length;
    if (left === 0) last = Uint8Array.from(chunk.subarray(-1));
    yield left === 0 ? chunk.subarray(0, -1) : chunk;
  }
  if (last) yield last;
}

function frameHead(bytes: number): string {
  return bytes.toString(16) + CRLF;
}

function ending(name: string, value: string): string {
  return `${frameHead(0)}${name}:${value}${CRLF}${CRLF}`;
}

function framedBytes(size: number): number {
  const framing = (bytes: number): number => (bytes === 0 ? 0 : frameHead(bytes).length + CRLF.length);
  return size + Math.floor(size / FRAME_BYTES) * framing(FRAME_BYTES) + framing(size % FRAME_BYTES);
}

async function* framed(
  { size, chunks }: StreamedBody,
  trailer: NonNullable<StreamedBody["trailer"]>,
): AsyncGenerator<Uint8Array> {
  let sent = 0;
  let frameEnd = 0;
  const closing = (): string => (sent > 0 ? CRLF : "");
  for await (const chunk of chunks) {
    for (let rest = chunk; rest.length > 0; ) {
      if (sent === frameEnd) {
        frameEnd += Math.min(FRAME_BYTES, size === undefined ? rest.length : size - sent);
        yield Buffer.from(closing() + frameHead(frameEnd - sent));
      }
      const piece = rest.subarray(0, frameEnd - sent);
      rest = rest.subarray(piece.length);
      sent += piece.length;
      yield piece;
    }
  }
  yield Buffer.from(closing() + ending(trailer.name, trailer.value()));
}
