/** Nothing but the console's own page may run on its origin. Every other reply is inert, whatever it holds. */
import type { Reply, ReplyHeaders } from "../http/reply.ts";
import { uriEncode } from "../iam/uri-encode.ts";
import { MEDIA_TYPES, STORED_HEADERS, STORED_PREFIX } from "./protocol.ts";

const GUARDS = {
  "Cross-Origin-Resource-Policy": "same-origin",
  "Referrer-Policy": "same-origin",
  "X-Content-Type-Options": "nosniff",
  "X-Frame-Options": "DENY",
};
const NOTHING = "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const OWN_SOURCES = ["script", "style", "img", "media", "connect"].map((kind) => `${kind}-src 'self'`).join("; ");
const INERT = { ...GUARDS, "Content-Security-Policy": `sandbox; ${NOTHING}`, "Cache-Control": "no-store" };
export const PAGE_HEADERS = { ...GUARDS, "Content-Security-Policy": `${NOTHING}; ${OWN_SOURCES}` };

/** Browsers and proxies act on none of these in a way that a writer of objects could choose. */
const HARMLESS = /^(accept-ranges|content-length|content-range|etag|last-modified|retry-after|x-amz-.+|x-minio-.+)$/;

export function jsonReply(value: unknown, headers: ReplyHeaders = {}, status = 200): Reply {
  return { status, headers: { ...INERT, "Content-Type": "application/json", ...headers }, body: JSON.stringify(value) };
}

export function redirectReply(location: string): Reply {
  return { status: 303, headers: { ...INERT, Location: location } };
}

/** A reply of the S3 port as a download. Its type is `mediaType` if that is one that pages show, never the object's. */
export function inertReply({ status, headers, body }: Reply, key: string, mediaType: string | null): Reply {
  const kept: ReplyHeaders = {};
  for (const [spelling, value] of Object.entries(headers)) {
    const name = spelling.toLowerCase();
    if (HARMLESS.test(name)) kept[spelling] = value;
    else if (STORED_HEADERS.includes(name)) kept[STORED_PREFIX + name] = value;
  }
  const type = [...MEDIA_TYPES.values()].find((known) => known === mediaType) ?? "application/octet-stream";
  const disposition = `attachment; filename*=UTF-8''${uriEncode(key.split("/").at(-1) || "download")}`;
  return { status, headers: { ...kept, ...INERT, "Content-Type": type, "Content-Disposition": disposition }, body };
}
