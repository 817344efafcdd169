/** The store keeps ETags bare. On the wire they are quoted exactly once. */
import { field } from "../xml/output.ts";

export function quoteEtag(etag: string): string {
  return `"${etag}"`;
}

export function etagField(etag: string): string {
  return field("ETag", quoteEtag(etag));
}

/** Clients send them bare, quoted, quoted twice, or weakened by a proxy that compressed the reply. */
export function unquoteEtag(text: string): string {
  return text.trim().replace(/^W\//, "").replaceAll('"', "");
}
