/** What both signature versions check alike. */
import type { ErrorDetails } from "../common/errors.ts";
import { AuthError } from "./errors.ts";

export const MAX_SKEW_MS = 15 * 60_000;

export function checkSkew(signedAt: number, now: number): void {
  if (!(signedAt >= 0)) {
    throw new AuthError("AccessDenied", "AWS authentication requires a valid Date or x-amz-date header.");
  }
  if (Math.abs(now - signedAt) <= MAX_SKEW_MS) return;
  throw new AuthError("RequestTimeTooSkewed", "The request's time differs too much from the server's.", {
    RequestTime: new Date(signedAt).toISOString(),
    ServerTime: new Date(now).toISOString(),
    MaxAllowedSkewMilliseconds: MAX_SKEW_MS,
  });
}

export function checkExpiry(expiresAt: number, now: number): void {
  if (now <= expiresAt) return;
  throw new AuthError("AccessDenied", "Request has expired", {
    Expires: new Date(expiresAt).toISOString(),
    ServerTime: new Date(now).toISOString(),
  });
}

/** Takes the same time wherever the two differ. `timingSafeEqual` would need both copied into buffers first. */
export function isSameSignature(computed: string, provided: string): boolean {
  let difference = computed.length ^ provided.length;
  for (let index = 0; index < computed.length; index++) {
    difference |= computed.charCodeAt(index) ^ provided.charCodeAt(index);
  }
  return difference === 0;
}

/** The details show what the server signed, which is how a proxy that rewrites requests gets found. */
export function signatureMismatch(details: ErrorDetails): AuthError {
  return new AuthError(
    "SignatureDoesNotMatch",
    "The request signature we calculated does not match the signature you provided. Check your key and signing method.",
    details,
  );
}
