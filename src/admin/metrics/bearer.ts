/** The token that `mc admin prometheus generate` makes: a JWT that names an access key and is signed with its secret. */
import { decodeJwt } from "jose/jwt/decode";
import { jwtVerify } from "jose/jwt/verify";
import type { Clock } from "../../common/clock.ts";
import { errorCode } from "../../common/errors.ts";
import { authorize } from "../../iam/authorize.ts";
import { AuthError } from "../../iam/errors.ts";
import type { Keyring } from "../../iam/keyring.ts";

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

async function signerOf(token: string, keyring: Keyring, clock: Clock): Promise<string | undefined> {
  const { sub } = decodeJwt(token);
  const found = typeof sub === "string" ? keyring.find(sub) : undefined;
  if (!found) return undefined;
  const expected = { issuer: ISSUER, algorithms: ALGORITHMS, currentDate: new Date(clock.now()) };
  await jwtVerify(token, Buffer.from(found.secretKey), expected);
  return sub;
}

/** Throws unless the `Authorization` header has the token of someone who may read metrics. */
export async function checkBearer(header: string | undefined, keyring: Keyring, clock: Clock): Promise<void> {
  const token = /^Bearer +(\S+)$/i.exec(header ?? "")?.[1];
  if (token === undefined) throw denied("Metrics need a bearer token, unless PROMETHEUS_AUTH_TYPE is public.");
  const accessKey = await signerOf(token, keyring, clock).catch((error: unknown) => {
    throw denied(CAUSES[errorCode(error) ?? ""] ?? NOT_OURS);
  });
  if (accessKey === undefined) throw denied(NOT_OURS);
  authorize({ accessKey, payload: { framing: "plain" } }, { action: "admin:Prometheus" });
}
