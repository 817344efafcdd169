/** Who signed a browser's form. The signature covers the policy alone, and the policy then binds the other fields. */
import { createHmac } from "node:crypto";
import { isSameSignature, MAX_SKEW_MS, signatureMismatch } from "./checks.ts";
import { AuthError } from "./errors.ts";
import type { Keyring } from "./keyring.ts";
import { type Caller, callerOf, type Payload, type SignedRequest } from "./signed-request.ts";
import { SigningKeys } from "./signer.ts";
import { SIGV4_ALGORITHM } from "./sigv4-claim.ts";

/** By lower-case name. */
export type FormFields = ReadonlyMap<string, string>;

interface FormClaim {
  algorithm: string;
  accessKey: string;
  signature: string;
  signedAt?: number;
  sign(policy: string, secretKey: string): string;
}

interface Verifier {
  keyring: Keyring;
  /** Empty accepts any. */
  region: string;
}

const V4_FIELDS = ["x-amz-algorithm", "x-amz-credential", "x-amz-signature"];
const V2_FIELDS = ["awsaccesskeyid", "signature"];
const PAYLOAD: Payload = { framing: "plain" };

/** A form with neither a policy nor any part of a signature is anonymous. */
export async function authenticateForm(
  fields: FormFields,
  request: SignedRequest,
  { keyring, region }: Verifier,
  time: number,
): Promise<Caller> {
  const isV4 = V4_FIELDS.some((name) => fields.has(name));
  if (!isV4 && !["policy", ...V2_FIELDS].some((name) => fields.has(name))) return { request, time, payload: PAYLOAD };

  const { algorithm, accessKey, signature, signedAt, sign } = isV4 ? claimV4(fields, region, time) : claimV2(fields);
  const policy = requiredField(fields, "policy");
  const identity = await keyring.find(accessKey, fields.get("x-amz-security-token") || undefined);
  if (!identity) {
    const message = "The form's access key does not exist, is disabled, or has expired.";
    throw new AuthError("InvalidAccessKeyId", message, { AWSAccessKeyId: accessKey });
  }
  if (!isSameSignature(sign(policy, identity.secretKey), signature)) {
    throw signatureMismatch({ AWSAccessKeyId: accessKey, SignatureProvided: signature });
  }
  return callerOf(identity, request, time, PAYLOAD, { algorithm, isPresigned: true, isForm: true, signedAt });
}

export function requiredField(fields: FormFields, name: string): string {
  const value = fields.get(name.toLowerCase());
  if (value) return value;
  throw invalidField(name, "is missing. Fields after the file do not count");
}

export function invalidField(name: string, problem: string): AuthError {
  return new AuthError("InvalidArgument", `The form's field "${name}" ${problem}.`, { ArgumentName: name });
}

function claimV2(fields: FormFields): FormClaim {
  return {
    algorithm: "AWS",
    accessKey: requiredField(fields, "AWSAccessKeyId"),
    signature: requiredField(fields, "signature"),
    sign: (policy, secretKey) => createHmac("sha1", secretKey).update(policy).digest("base64"),
  };
}

function claimV4(fields: FormFields, expectedRegion: string, now: number): FormClaim {
  const algorithm = requiredField(fields, "x-amz-algorithm");
  if (algorithm !== SIGV4_ALGORITHM) throw invalidField("x-amz-algorithm", `must be ${SIGV4_ALGORITHM}`);

  const timestamp = requiredField(fields, "x-amz-date");
  const [, ...parts] = /^(\d{4})(\d\d)(\d\dT\d\d)(\d\d)(\d\dZ)$/.exec(timestamp) ?? [];
  const signedAt = Date.parse(`${parts.slice(0, 3).join("-")}:${parts.slice(3).join(":")}`);
  if (Number.isNaN(signedAt)) throw invalidField("x-amz-date", "must look like 20130524T000000Z");
  if (signedAt > now + MAX_SKEW_MS) throw new AuthError("AccessDenied", "Request is not valid yet");

  const credential = requiredField(fields, "x-amz-credential");
  const [, accessKey, scope, date, region] = /^(.+)\/((\d{8})\/([^/]{0,64})\/s3\/aws4_request)$/.exec(credential) ?? [];
  if (accessKey === undefined || scope === undefined || date !== timestamp.slice(0, 8)) {
    throw invalidField("x-amz-credential", "must be ACCESS-KEY/YYYYMMDD/REGION/s3/aws4_request, on x-amz-date's day");
  }
  if (expectedRegion !== "" && region !== expectedRegion) {
    throw invalidField("x-amz-credential", `names the region '${region}'; expecting '${expectedRegion}'`);
  }
  const sign = (policy: string, secretKey: string): string =>
    createHmac("sha256", new SigningKeys().get(credential, scope, secretKey))
      .update(policy)
      .digest("hex");
  return { algorithm, accessKey, signature: requiredField(fields, "x-amz-signature"), signedAt, sign };
}
