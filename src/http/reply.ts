import type { ServerResponse } from "node:http";
import { clientDisconnected } from "./errors.ts";

export type ReplyHeaders = Record<string, string | number>;

export interface Reply {
  status: number;
  /** A whole body's `Content-Length` is filled in. A streamed one without it is sent chunked. */
  headers: ReplyHeaders;
  /** A streamed chunk has left the process by the time the next is asked for, so its memory may be reused. */
  body?: string | Uint8Array | AsyncIterable<Uint8Array>;
}

/** Told of body bytes as they go out. The first call comes with the headers, even when there is no body. */
export interface SendMeter {
  sent(bytes: number): void;
}

/** A stream that fails before its first chunk leaves the response untouched, free to carry the error instead. */
export function sendReply(response: ServerResponse, reply: Reply, meter?: SendMeter): Promise<void> | undefined {
  const { status, headers } = reply;
  const body = typeof reply.body === "string" ? Buffer.from(reply.body) : reply.body;
  if (body !== undefined && !(body instanceof Uint8Array)) return stream(response, reply, body, meter);

  if (status !== 204 && status !== 304) headers["Content-Length"] ??= body?.length ?? 0;
  const sent = response.req.method === "HEAD" ? undefined : body;
  meter?.sent(sent?.length ?? 0);
  response.writeHead(status, headers).end(sent);
  return undefined;
}

async function stream(
  response: ServerResponse,
  { status, headers }: Reply,
  chunks: AsyncIterable<Uint8Array>,
  meter: SendMeter | undefined,
): Promise<void> {
  // A stream of another length than announced is an error, not a client left waiting.
  response.strictContentLength = true;
  for await (const chunk of chunks) {
    if (!response.headersSent) response.writeHead(status, headers);
    meter?.sent(chunk.length);
    await write(response, chunk);
  }
  if (!response.headersSent) response.writeHead(status, headers);
  response.end();
}

function write(response: ServerResponse, chunk: Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    // A write that waits its turn behind a pipelined reply is never called back if the connection goes first.
    const onClose = (): void => reject(clientDisconnected());
    response.once("close", onClose);
    response.write(chunk, (error) => {
      response.off("close", onClose);
      if (error) onClose();
      else resolve();
    });
  });
}
