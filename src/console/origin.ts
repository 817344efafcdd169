/** `SameSite` is not enough: a stored page on the S3 port is of the same site, and its requests carry the cookie. */
import type { Exchange } from "../s3/exchange.ts";
import { StatusError } from "../s3/own-routes.ts";
import { CONSOLE_HEADER } from "./protocol.ts";

/** Browsers send `Sec-Fetch-Site` only over TLS and to loopback, so elsewhere `Origin` decides. */
function isOwnOrigin({ headers }: Exchange, publicUrl: string | undefined): boolean {
  const site = headers.get("sec-fetch-site");
  if (site !== undefined) return site === "same-origin";
  const origin = URL.parse(headers.get("origin") ?? "");
  return (
    origin !== null && (origin.host === headers.get("host") || origin.origin === URL.parse(publicUrl ?? "")?.origin)
  );
}

export function checkOrigin(exchange: Exchange, publicUrl: string | undefined): void {
  const { method, headers } = exchange;
  const isForeign = ["cross-site", "same-site"].includes(headers.get("sec-fetch-site") ?? "");
  const isRead = method === "GET" || method === "HEAD";
  if (isRead ? !isForeign : headers.has(CONSOLE_HEADER) && isOwnOrigin(exchange, publicUrl)) return;
  const advice = "A proxy must pass the Host header on, or BUNKER_BROWSER_REDIRECT_URL must name its address.";
  throw new StatusError("ForeignOrigin", `The request does not come from the console's own page. ${advice}`, 403);
}
