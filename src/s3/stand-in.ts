import type { SignedRequest } from "../iam/signed-request.ts";
import type { Exchange } from "./exchange.ts";

/** What `aws:Referer` and `aws:UserAgent` read. */
const CLIENT_HEADERS = ["referer", "user-agent"];

/**
 * The request that policies and operations see in place of a browser's. It comes from the same client, but has no
 * query, and no headers beyond those that are named here.
 */
export function standInFor(
  exchange: Exchange,
  keptHeaders: readonly string[],
  added: Iterable<[string, string]> = [],
): SignedRequest {
  const headers = new Map(added);
  for (const name of [...CLIENT_HEADERS, ...keptHeaders]) {
    const value = exchange.headers.get(name);
    if (value !== undefined) headers.set(name, value);
  }
  const { method, path, clientAddress, isSecure, tlsVersion } = exchange;
  return { method, path, query: new URLSearchParams(), headers, clientAddress, isSecure, tlsVersion };
}
