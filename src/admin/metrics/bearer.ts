/** The token that `mc admin prometheus generate` makes: a JWT that names an access key and is signed with its secret. */
import { decodeJwt } from "jose/jwt/decode";
import { jwtVerify } from "jose/jwt/verify";
import type { Clock } from "../../common/clock.ts";
import { BunkerError, errorCode } from "../../common/errors.ts";
import { authorize } from "../../iam/authorize.ts";
import { AuthError } from "../../iam/errors.ts";
import type { Identity, Keyring } from "../../iam/keyring.ts";
import { callerOf, type SignedRequest } from "../../iam/signed-request.ts";

const ISSUER = "prometheus";
const ALGORITHMS = ["HS256", "HS384", "HS512"];

/** These are only found once the signature has passed, so telling them gives nothing away. */
const CAUSES: Readonly<Record<string, string>> = {
  ERR_JWT_EXPIRED: "The bearer token has expired.",
  ERR_JWT_CLAIM_VALIDATION_FAILED: `The bearer token is not valid yet, or its issuer is not "${ISSUER}".`,
};
const NOT_OURS = "The bearer token is not a JWT signed with the secret of the access key that it names.";

function denied(cause: string): AuthError {
  return new AuthError("AccessDenied", `${cause} Make one with \`mc admin prometheus generate\`.`);
}

async function signerOf(token: string, keyring: Keyring, clock: Clock): Promise<Identity | undefined> {
  const { sub } = decodeJwt(token);
  const found = typeof sub === "string" ? await keyring.find(sub) : undefined;
  if (!found) return undefined;
  const expected = { issuer: ISSUER, algorithms: ALGORITHMS, currentDate: new Date(clock.now()) };
  await jwtVerify(token, Buffer.from(found.secretKey), expected);
  return found;
}

/** Throws unless the `Authorization` header has the token of someone who may read metrics. */
export async function checkBearer(request: SignedRequest, keyring: Keyring, clock: Clock): Promise<void> {
  const token = /^Bearer +(\S+)$/i.exec(request.headers.get("authorization") ?? "")?.[1];
  if (token === undefined) throw denied("Metrics need a bearer token, unless BUNKER_PROMETHEUS_AUTH_TYPE is public.");
  const signer = await signerOf(token, keyring, clock).catch((error: unknown) => {
    // A key that cannot be read just now is not a wrong token.
    if (error instanceof BunkerError) throw error;
    throw denied(CAUSES[errorCode(error) ?? ""] ?? NOT_OURS);
  });
  if (!signer) throw denied(NOT_OURS);
  authorize(callerOf(signer, request, clock.now(), { framing: "plain" }), { action: "admin:Prometheus" });
}
