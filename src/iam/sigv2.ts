import { createHmac } from "node:crypto";
import { checkExpiry, checkSkew, isSameSignature, signatureMismatch } from "./checks.ts";
import { AuthError } from "./errors.ts";
import { parsePayload } from "./payload.ts";
import { type Payload, type SignedRequest, withQueryHeaders } from "./signed-request.ts";

export const SIGV2_PREFIX = "AWS ";

/** The only query parameters that SigV2 covers, in the order it wants them. */
export const SIGNED_PARAMETERS: readonly string[] = `
  accelerate acl analytics cors delete inventory lifecycle location logging metrics notification object-lock
  partNumber policy replication requestPayment response-cache-control response-content-disposition
  response-content-encoding response-content-language response-content-type response-expires restore select
  select-type tagging torrent uploadId uploads versionId versioning versions website`
  .trim()
  .split(/\s+/);

/** Sub-resources that it leaves out. A link to write an object must not also lift its legal hold. */
const UNSIGNED_SUBRESOURCES = ["encryption", "legal-hold", "ownershipControls", "publicAccessBlock", "retention"];

export interface ClaimV2 {
  accessKey: string;
  signature: string;
  /** The line of the string to sign that bounds it in time. */
  dateLine: string;
  signedAt?: number;
}

export function claimV2InHeader(request: SignedRequest, header: string, now: number): ClaimV2 {
  const [, accessKey, signature] = /^(.+):([^:]+)$/.exec(header.slice(SIGV2_PREFIX.length)) ?? [];
  if (accessKey === undefined || signature === undefined) {
    throw new AuthError("InvalidArgument", "The authorization header must look like AWS AccessKeyId:Signature.");
  }
  const amzDate = request.headers.get("x-amz-date");
  const date = request.headers.get("date") ?? "";
  const signedAt = Date.parse(amzDate ?? date);
  checkSkew(signedAt, now);
  return { accessKey, signature, signedAt, dateLine: amzDate === undefined ? date : "" };
}

export function claimV2InQuery(request: SignedRequest, now: number): ClaimV2 {
  const accessKey = request.query.get("AWSAccessKeyId");
  // Base64 has no spaces: these are plus signs that somebody did not escape.
  const signature = request.query.get("Signature")?.replaceAll(" ", "+");
  const expires = request.query.get("Expires") ?? "";
  if (!accessKey || !signature || !/^\d{1,12}$/.test(expires)) {
    throw new AuthError("AccessDenied", "A presigned URL needs AWSAccessKeyId, Signature, and Expires in seconds.");
  }
  checkExpiry(Number(expires) * 1000, now);
  return { accessKey, signature, dateLine: expires };
}

export function verifySigV2(
  request: SignedRequest,
  { accessKey, signature, dateLine }: ClaimV2,
  secretKey: string,
): Payload {
  const unsigned = UNSIGNED_SUBRESOURCES.find((name) => request.query.has(name));
  if (unsigned)
    throw new AuthError("AccessDenied", `Access Denied: a request for ?${unsigned} must be signed with SigV4.`);
  const headers = withQueryHeaders(request);
  const amzLines = [...headers.keys()]
    .filter((name) => name.startsWith("x-amz-"))
    .sort()
    .map((name) => `${name}:${headers.get(name)}`);
  // One that came in the query could pass for two, and so stand in for a signed header that was left out.
  if (amzLines.some((line) => line.includes("\n"))) {
    throw new AuthError("InvalidArgument", "An x-amz- parameter cannot hold a line break.");
  }
  const lines = [request.method, headers.get("content-md5"), headers.get("content-type"), dateLine, ...amzLines];
  const start = Buffer.from(`${lines.join("\n")}\n`, "latin1");
  const parameters = signedParameters(request.query);

  const candidates = resourcePaths(request).map((path) => Buffer.concat([start, Buffer.from(path + parameters)]));
  const sign = (stringToSign: Buffer): string => createHmac("sha1", secretKey).update(stringToSign).digest("base64");
  if (!candidates.some((stringToSign) => isSameSignature(sign(stringToSign), signature))) {
    throw signatureMismatch({
      AWSAccessKeyId: accessKey,
      StringToSign: String(candidates[0]),
      SignatureProvided: signature,
    });
  }
  return parsePayload(headers.get("x-amz-content-sha256"));
}

/** botocore sends `/bucket` but signs `/bucket/`, which names the same thing. */
function resourcePaths({ path, hostedBucket }: SignedRequest): string[] {
  if (hostedBucket !== undefined) return [`/${hostedBucket}${path}`];
  return /^\/[^/]+$/.test(path) ? [path, `${path}/`] : [path];
}

function signedParameters(query: URLSearchParams): string {
  const present = SIGNED_PARAMETERS.filter((name) => query.has(name));
  const pairs = present.map((name) => (query.get(name) ? `${name}=${query.get(name)}` : name));
  return pairs.length > 0 ? `?${pairs.join("&")}` : "";
}
