import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from "node:http";
import { freeReceived } from "../common/memory.ts";
import { clientDisconnected } from "./errors.ts";

export function declaresBody(headers: IncomingHttpHeaders): boolean {
  return headers["transfer-encoding"] !== undefined || Number(headers["content-length"]) > 0;
}

/** Lets the rest of a body go by, unless somebody is reading it. */
export function discardBody(request: IncomingMessage): void {
  if (request.listenerCount("data") === 0 && declaresBody(request.headers)) request.on("data", freeReceived).resume();
}

/**
 * The body's bytes as they arrive, uncopied. A chunk is valid until the next is asked for.
 * The client is told to go ahead only when the first chunk is asked for,
 * and the socket is paused whenever a chunk waits to be taken. What is left after an early exit is discarded, so
 * that the reply still reaches a client that reads only once it has sent everything.
 */
export async function* receiveBody(
  request: IncomingMessage,
  response: ServerResponse,
  onReceived?: (bytes: number) => void,
): AsyncGenerator<Buffer> {
  if (!declaresBody(request.headers)) return;
  if (/100-continue/i.test(request.headers.expect ?? "") && request.httpVersion === "1.1") response.writeContinue();

  const arrived: Buffer[] = [];
  let wake: (() => void) | undefined;
  const onEnd = (): void => wake?.();
  const onData = (chunk: Buffer): void => {
    onReceived?.(chunk.length);
    arrived.push(chunk);
    if (wake) wake();
    else request.pause();
    wake = undefined;
  };
  const discardRest = (): void => discardBody(request.off("data", onData));
  request.on("data", onData).on("end", onEnd).on("close", onEnd);
  // A reader that is dropped without being closed must not leave the connection paused.
  response.on("finish", discardRest);
  try {
    for (;;) {
      const chunk = arrived.shift();
      if (chunk) {
        yield chunk;
        freeReceived(chunk);
      } else if (request.readableEnded) return;
      else if (request.destroyed) throw clientDisconnected();
      else {
        await new Promise<void>((resolve) => {
          wake = resolve;
          request.resume();
        });
      }
    }
  } finally {
    discardRest();
  }
}
