/** Anybody can send `X-Forwarded-For`, so it counts only as far as it was written by proxies that the operator named. */
import { addressRanges, isInRanges, plainAddress } from "../iam/addresses.ts";
import type { RequestHeaders } from "../iam/signed-request.ts";

export class TrustedProxies {
  readonly #isTrusted: (address: string) => boolean;

  /** Addresses and CIDR ranges. */
  constructor(proxies: readonly string[]) {
    const ranges = addressRanges(proxies);
    this.#isTrusted = (address: string): boolean => proxies.length > 0 && isInRanges(ranges, address);
  }

  /** Each proxy appends its own client, so the last address that is not a proxy's is the one nobody could choose. */
  clientAddress(peer: string, headers: RequestHeaders): string {
    let address = plainAddress(peer);
    const hops = headers.get("x-forwarded-for")?.split(",") ?? [];
    while (hops.length > 0 && this.#isTrusted(address)) address = plainAddress(hops.pop() ?? "");
    return address;
  }

  scheme(peer: string, headers: RequestHeaders): string | undefined {
    const schemes = headers.get("x-forwarded-proto");
    if (schemes === undefined || !this.#isTrusted(plainAddress(peer))) return undefined;
    return schemes.split(",").at(-1)?.trim().toLowerCase();
  }
}
