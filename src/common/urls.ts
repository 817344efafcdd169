import { isIPv6 } from "node:net";

/** Undefined for what is no URL, or one of another scheme. */
export function httpUrl(text: string): URL | undefined {
  const url = URL.parse(text);
  return url && /^https?:$/.test(url.protocol) ? url : undefined;
}

/** Whether it ends after its host and port, and has no user or password. */
export function isBareOrigin(url: URL): boolean {
  return url.href === `${url.origin}/`;
}

/** A name or an address as it is written before a port. */
export function bracketed(host: string): string {
  return isIPv6(host) ? `[${host}]` : host;
}
