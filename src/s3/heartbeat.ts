import type { Clock } from "../common/clock.ts";
import { within } from "../common/within.ts";
import type { Reply } from "../http/reply.ts";
import { XML_DECLARATION, xmlReply } from "./xml/output.ts";

/** Longer than the store waits before it gives up as busy, so that such a refusal keeps its own status. */
const INTERVAL_MS = 15_000;

/**
 * Keeps clients and proxies from timing out on slow work, as AWS does: a reply that is late starts as a 200, goes on
 * with spaces, and ends with the result or with an `Error` element. Clients look for that on copies.
 */
export async function withHeartbeat(
  work: Promise<Reply>,
  clock: Clock,
  renderError: (error: unknown) => string,
): Promise<Reply> {
  const prompt = await within(work, INTERVAL_MS, clock);
  if (prompt !== undefined) return prompt;

  const outcome = work.then(({ body }) => String(body).slice(XML_DECLARATION.length), renderError);
  async function* body(): AsyncGenerator<Uint8Array> {
    yield Buffer.from(XML_DECLARATION);
    for (;;) {
      const xml = await within(outcome, INTERVAL_MS, clock);
      yield Buffer.from(xml ?? " ");
      if (xml !== undefined) return;
    }
  }
  return { ...xmlReply(""), body: body() };
}
