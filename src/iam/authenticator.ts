import type { Clock } from "../common/clock.ts";
import { findSecretKey } from "./checks.ts";
import { AuthError } from "./errors.ts";
import type { Keyring } from "./keyring.ts";
import { parsePayload } from "./payload.ts";
import type { Caller, SignedRequest } from "./signed-request.ts";
import { SigningKeys } from "./signer.ts";
import { SIGV2_PREFIX, verifySigV2Header, verifySigV2Query } from "./sigv2.ts";
import { verifySigV4 } from "./sigv4.ts";
import { type Claim, claimInHeader, claimInQuery, SIGV4_ALGORITHM } from "./sigv4-claim.ts";

/**
 * Says who sent a request, without touching its body. An unsigned request is anonymous; a badly signed one throws
 * an `AuthError`. `region` is the one a SigV4 signature must be made for, or empty for any.
 */
export type Authenticator = (request: SignedRequest, region: string) => Promise<Caller>;

export function createAuthenticator(keyring: Keyring, clock: Clock): Authenticator {
  const signingKeys = new SigningKeys();

  function verify(request: SignedRequest, claim: Claim): Caller {
    const { text, accessKey, scope } = claim.credential;
    return verifySigV4(request, claim, signingKeys.get(text, scope, findSecretKey(keyring, accessKey, request)));
  }

  const identify = (request: SignedRequest, region: string): Caller => {
    const { headers, query } = request;
    const authorization = headers.get("authorization");
    const isPresignedV4 = query.has("X-Amz-Algorithm") || query.has("X-Amz-Signature");
    const isPresignedV2 = query.has("AWSAccessKeyId") || query.has("Signature");

    if (!authorization) {
      if (isPresignedV4) return verify(request, claimInQuery(request, region, clock.now()));
      if (isPresignedV2) return verifySigV2Query(request, keyring, clock.now());
      return { payload: parsePayload(headers.get("x-amz-content-sha256")) };
    }
    if (isPresignedV4 || isPresignedV2) {
      throw new AuthError("InvalidArgument", "Sign with either the Authorization header or the query, not with both.");
    }
    if (authorization.startsWith(`${SIGV4_ALGORITHM} `)) {
      return verify(request, claimInHeader(request, authorization, region, clock.now()));
    }
    if (authorization.startsWith(SIGV2_PREFIX)) return verifySigV2Header(request, authorization, keyring, clock.now());
    throw new AuthError("InvalidArgument", `Unsupported Authorization type. Use ${SIGV4_ALGORITHM}.`);
  };
  // Usable with or without `await`, until every route awaits it.
  return (request: SignedRequest, region: string): Promise<Caller> => {
    const found = identify(request, region);
    const caller = { ...found, user: found.accessKey, secretKey: keyring.find(found.accessKey ?? "")?.secretKey };
    return Object.assign(Promise.resolve(caller), caller);
  };
}
