import type { Clock } from "../common/clock.ts";
import { AuthError } from "./errors.ts";
import type { Keyring } from "./keyring.ts";
import { parsePayload } from "./payload.ts";
import { type Caller, callerOf, type SignedRequest } from "./signed-request.ts";
import { SigningKeys } from "./signer.ts";
import { type ClaimV2, claimV2InHeader, claimV2InQuery, SIGV2_PREFIX, verifySigV2 } from "./sigv2.ts";
import { verifySigV4 } from "./sigv4.ts";
import { type Audience, type Claim, claimInHeader, claimInQuery, SIGV4_ALGORITHM } from "./sigv4-claim.ts";

/**
 * Says who sent a request, without touching its body. An unsigned request is anonymous; a badly signed one rejects
 * with an `AuthError`. `region` is the one a SigV4 signature must be made for, or empty for any. `stsBodySha256` is
 * for requests to STS alone.
 */
export type Authenticator = (request: SignedRequest, region: string, stsBodySha256?: string) => Promise<Caller>;

export function createAuthenticator(keyring: Keyring, clock: Clock): Authenticator {
  const signingKeys = new SigningKeys();

  return async (request: SignedRequest, region: string, stsBodySha256?: string): Promise<Caller> => {
    const { headers } = request;
    const time = clock.now();
    const claim = claimOf(request, { region, stsBodySha256 }, time);
    if (!claim) return { request, time, payload: parsePayload(headers.get("x-amz-content-sha256")) };

    const isV4 = "credential" in claim;
    const { accessKey } = isV4 ? claim.credential : claim;
    const identity = await keyring.find(accessKey, sessionTokenOf(request));
    if (!identity) {
      const message = "The access key you provided does not exist, is disabled, or has expired.";
      throw new AuthError("InvalidAccessKeyId", message, { AWSAccessKeyId: accessKey });
    }
    const { secretKey } = identity;
    const payload = isV4
      ? verifySigV4(request, claim, signingKeys.get(claim.credential.text, claim.credential.scope, secretKey))
      : verifySigV2(request, claim, secretKey);
    const algorithm = isV4 ? SIGV4_ALGORITHM : "AWS";
    return callerOf(identity, request, time, payload, {
      algorithm,
      isPresigned: !headers.get("authorization"),
      signedAt: claim.signedAt,
    });
  };
}

/** The same caller with the rights that they have now. Undefined once the secret that they signed with stops working. */
export async function renewCaller(caller: Caller, keyring: Keyring, clock: Clock): Promise<Caller | undefined> {
  const { accessKey = "", secretKey, request, payload, signature } = caller;
  const identity = await keyring.find(accessKey, sessionTokenOf(request));
  if (!identity || identity.secretKey !== secretKey) return undefined;
  return callerOf(identity, request, clock.now(), payload, signature);
}

function sessionTokenOf({ headers, query }: SignedRequest): string | undefined {
  const name = "x-amz-security-token";
  return headers.get(name) || query.get("X-Amz-Security-Token") || query.get(name) || undefined;
}

/** Undefined for an unsigned request. */
function claimOf(request: SignedRequest, audience: Audience, now: number): Claim | ClaimV2 | undefined {
  const { headers, query } = request;
  const authorization = headers.get("authorization");
  const isPresignedV4 = query.has("X-Amz-Algorithm") || query.has("X-Amz-Signature");
  const isPresignedV2 = query.has("AWSAccessKeyId") || query.has("Signature");

  if (authorization && (isPresignedV4 || isPresignedV2)) {
    throw new AuthError("InvalidArgument", "Sign with either the Authorization header or the query, not with both.");
  }
  if (authorization?.startsWith(`${SIGV4_ALGORITHM} `)) return claimInHeader(request, authorization, audience, now);
  // No other kind of signature covers the body, where the terms of a session are.
  if (audience.stsBodySha256 !== undefined) {
    throw new AuthError("AccessDenied", `Access Denied: STS needs an Authorization header with ${SIGV4_ALGORITHM}.`);
  }
  if (isPresignedV4) return claimInQuery(request, audience.region, now);
  if (isPresignedV2) return claimV2InQuery(request, now);
  if (!authorization) return undefined;
  if (authorization.startsWith(SIGV2_PREFIX)) return claimV2InHeader(request, authorization, now);
  throw new AuthError("InvalidArgument", `Unsupported Authorization type. Use ${SIGV4_ALGORITHM}.`);
}
