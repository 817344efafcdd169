/** GetObject and HeadObject at the edge. */
import { encodeHeaderValue } from "../../common/header-text.ts";
import type { Reply } from "../../http/reply.ts";
import type { Standing, Wish } from "../../services/cache/cache.ts";
import type { Copy } from "../../services/cache/fills.ts";
import { parseCacheControl, secondsInMs } from "../../services/cache/freshness.ts";
import { Superseded } from "../../services/cache/origin.ts";
import { isOutage, Refused } from "../../services/remote/errors.ts";
import type { RemoteReply } from "../../services/remote/remote-store.ts";
import { parseOverrides } from "../objects/attributes.ts";
import { isNotModified, isRangeCurrent } from "../objects/conditions.ts";
import { resolveRange } from "../objects/ranges.ts";
import type { RelayedRequest } from "../operation.ts";
import { notModified } from "../operations/get-object.ts";
import type { EdgeContext } from "./context.ts";
import { forwarded, returned, returnedHeaders } from "./forwarding.ts";
import { mark } from "./marks.ts";
import { summaryOf } from "./summary.ts";

/** Only the upstream can judge these. SSE-C is among them. */
const UPSTREAM_ONLY = /^x-amz-(server-side-encryption|expected-bucket-owner|request-payer)/;
const NARROWING = /^(range$|if-)/;

export async function readObject(request: RelayedRequest, context: EdgeContext): Promise<Reply> {
  const { cache } = context;
  const wish = wishOf(request);
  if (!wish) return bypass(request, context);
  const { bucket, key, query } = request;
  try {
    const found = await cache.lookUp({ bucket, key, version: query.get("versionId") ?? "" }, wish);
    if (found.copy && (found.copy.fits || wish.bytes === "none")) return await render(request, found, context);
    if (!found.copy && found.reply) {
      if (isPlain(request)) return bypass(request, context, found.reply);
      found.reply.discard();
    }
  } catch (error) {
    // The refusal of a HEAD has no body to tell the client of a GET why.
    const lacksReason =
      error instanceof Refused && !isOutage(error) && error.body.length === 0 && wish.bytes !== "none";
    if (!lacksReason && !(error instanceof Superseded)) {
      if (error instanceof Refused || isOutage(error)) cache.counts.misses++;
      throw error;
    }
  }
  return bypass(request, context);
}

/** Undefined for a request that must go to the upstream as it is. */
function wishOf(request: RelayedRequest): Wish | undefined {
  const { headers, query, caller } = request;
  if (query.has("partNumber") || query.get("versionId") === "") return undefined;
  let isNarrowed = false;
  for (const name of headers.keys()) {
    if (UPSTREAM_ONLY.test(name)) return undefined;
    isNarrowed ||= NARROWING.test(name);
  }
  const bytes = caller.request.method === "HEAD" ? "none" : isNarrowed ? "some" : "all";
  const control = headers.get("cache-control") ?? headers.get("pragma");
  if (control === undefined) return { bytes };
  const directives = parseCacheControl(control);
  if (directives.has("no-store")) return undefined;
  return { bytes, maxAgeMs: directives.has("no-cache") ? 0 : secondsInMs(directives.get("max-age")) };
}

/** Whether the upstream's reply to the cache's own request also answers this one. */
function isPlain({ headers, query }: RelayedRequest): boolean {
  return (
    !headers.keys().some((name) => NARROWING.test(name)) && !query.keys().some((name) => name.startsWith("response-"))
  );
}

async function bypass(request: RelayedRequest, context: EdgeContext, received?: RemoteReply): Promise<Reply> {
  context.cache.counts.bypasses++;
  return mark(returned(received ?? (await context.remote.send(forwarded(request))), request), false, "bypassed");
}

async function render(
  request: RelayedRequest,
  { copy, standing }: { copy: Copy; standing: Standing },
  { cache, clock }: EdgeContext,
): Promise<Reply> {
  const { description } = copy;
  const { size } = description;
  const object = summaryOf(request.key, description);
  const counted = (reply: Reply, hasBytes = true): Reply => {
    const isHit = hasBytes && standing !== "fetched";
    cache.counts[isHit ? "hits" : "misses"]++;
    if (isHit && standing === "offline") cache.counts.offlineHits++;
    if (isHit) reply.headers.Age = Math.max(0, Math.floor((clock.now() - description.validated.time) / 1000));
    return mark(reply, isHit, isHit ? standing : "fetched");
  };

  const asked = request.headers.get("range");
  const overrides = Object.entries(parseOverrides(request.query) ?? {});
  const stored = overrides.length === 0 ? description.headers : { ...description.headers };
  for (const [name, text] of overrides) stored[name] = encodeHeaderValue(text);
  const headers = returnedHeaders(stored);
  if (isNotModified(request.headers, object)) return counted(notModified(headers));

  const range = asked !== undefined && isRangeCurrent(request.headers, object) ? resolveRange(asked, size) : undefined;
  const { offset, length } = range ?? { offset: 0, length: size };
  headers["Accept-Ranges"] = "bytes";
  headers["Content-Length"] = length;
  if (range) headers["Content-Range"] = `bytes ${offset}-${offset + length - 1}/${size}`;
  if (range || request.headers.get("x-amz-checksum-mode")?.toUpperCase() !== "ENABLED") {
    for (const name in headers) if (name.startsWith("x-amz-checksum-")) delete headers[name];
  }
  const status = range ? 206 : 200;
  if (request.caller.request.method === "HEAD" || length === 0) return counted({ status, headers });
  const { isHit, body } = await cache.read(copy, offset, length);
  return counted({ status, headers, body }, isHit);
}
