/** What a SigV4 request claims, read from its `Authorization` header or its query, and checked for form and age. */
import { isUtf8 } from "node:buffer";
import type { ErrorDetails } from "../common/errors.ts";
import { checkExpiry, checkSkew, MAX_SKEW_MS } from "./checks.ts";
import { EMPTY_SHA256 } from "./chunk-verifier.ts";
import { AuthError } from "./errors.ts";
import { UNSIGNED_PAYLOAD } from "./payload.ts";
import type { SignedRequest } from "./signed-request.ts";

export const SIGV4_ALGORITHM = "AWS4-HMAC-SHA256";

export interface Credential {
  /** The access key and the scope, as sent. */
  text: string;
  accessKey: string;
  scope: string;
}

export interface Claim {
  credential: Credential;
  /** Such as `20130524T000000Z`. */
  timestamp: string;
  signedAt: number;
  /** Lower-case names, joined by semicolons. */
  signedHeaders: string;
  contentSha256: string;
  signature: string;
}

type Malformed = (cause: string, details?: ErrorDetails) => AuthError;

export const MAX_EXPIRES_SECONDS = 7 * 24 * 3600;
const CREDENTIAL = /^(.+)\/((\d{8})\/([^/]{0,64})\/([^/]*)\/aws4_request)$/;
const TIMESTAMP = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z$/;

const malformedHeader: Malformed = (cause, details) =>
  new AuthError("AuthorizationHeaderMalformed", `The authorization header is malformed; ${cause}`, details);

const malformedQuery: Malformed = (cause, details) =>
  new AuthError("AuthorizationQueryParametersError", `The presigned URL is malformed; ${cause}`, details);

/** What a signature must be made for. */
export interface Audience {
  /** Empty accepts any. */
  region: string;
  /** Makes it a request to STS, whose clients sign the hash of the body without sending it. */
  stsBodySha256?: string;
}

/** An access key may be any text. Most clients send it as UTF-8, and some as Latin-1. */
function asText(bytes: string): string {
  if (Buffer.byteLength(bytes) === bytes.length) return bytes;
  const buffer = Buffer.from(bytes, "latin1");
  return isUtf8(buffer) ? buffer.toString() : bytes;
}

export function claimInHeader(
  { headers }: SignedRequest,
  authorization: string,
  audience: Audience,
  now: number,
): Claim {
  const credential = asText(headerField(authorization, "Credential="));
  const signedHeaders = headerField(authorization, "SignedHeaders=");
  const signature = headerField(authorization, "Signature=");

  const timestamp = toTimestamp(headers.get("x-amz-date") ?? headers.get("date") ?? "");
  const signedAt = parseTimestamp(timestamp);
  checkSkew(signedAt, now);

  const contentSha256 = audience.stsBodySha256 ?? headers.get("x-amz-content-sha256");
  if (contentSha256 === undefined && (Number(headers.get("content-length")) > 0 || headers.has("transfer-encoding"))) {
    throw new AuthError("InvalidRequest", "Missing required header for this request: x-amz-content-sha256");
  }
  return {
    credential: parseCredential(credential, timestamp, audience, malformedHeader),
    timestamp,
    signedAt,
    signedHeaders,
    contentSha256: contentSha256 ?? EMPTY_SHA256,
    signature,
  };
}

export function claimInQuery({ headers, query }: SignedRequest, region: string, now: number): Claim {
  const required = (name: string): string => {
    const value = query.get(name);
    if (!value) throw malformedQuery(`${name} is missing.`);
    return value;
  };
  if (required("X-Amz-Algorithm") !== SIGV4_ALGORITHM) {
    throw malformedQuery(`X-Amz-Algorithm only supports ${SIGV4_ALGORITHM}.`);
  }
  const timestamp = required("X-Amz-Date");
  const signedAt = parseTimestamp(timestamp);
  if (Number.isNaN(signedAt)) throw malformedQuery("X-Amz-Date must look like 20130524T000000Z.");
  const expires = required("X-Amz-Expires");
  if (!/^\d+$/.test(expires) || Number(expires) > MAX_EXPIRES_SECONDS) {
    throw malformedQuery(`X-Amz-Expires must be from 0 to ${MAX_EXPIRES_SECONDS} seconds (a week).`);
  }
  const claim = {
    credential: parseCredential(required("X-Amz-Credential"), timestamp, { region }, malformedQuery),
    timestamp,
    signedAt,
    signedHeaders: required("X-Amz-SignedHeaders"),
    contentSha256: query.get("X-Amz-Content-Sha256") ?? headers.get("x-amz-content-sha256") ?? UNSIGNED_PAYLOAD,
    signature: required("X-Amz-Signature"),
  };
  if (signedAt > now + MAX_SKEW_MS) throw new AuthError("AccessDenied", "Request is not valid yet");
  checkExpiry(signedAt + Number(expires) * 1000, now);
  return claim;
}

function headerField(authorization: string, label: string): string {
  const start = authorization.indexOf(label);
  if (start < 0) throw malformedHeader(`it has no ${label} field.`);
  const comma = authorization.indexOf(",", start);
  return authorization.slice(start + label.length, comma < 0 ? undefined : comma).trim();
}

function parseCredential(text: string, timestamp: string, audience: Audience, malformed: Malformed): Credential {
  const expectedRegion = audience.region;
  const expectedService = audience.stsBodySha256 === undefined ? "s3" : "sts";
  const [, accessKey, scope, date = "", region, service] = CREDENTIAL.exec(text) ?? [];
  if (accessKey === undefined || scope === undefined) {
    throw malformed("the credential must look like ACCESS-KEY/YYYYMMDD/REGION/s3/aws4_request.");
  }
  if (!timestamp.startsWith(date)) throw malformed(`the credential's date ${date} is not the day of ${timestamp}.`);
  if (service !== expectedService) throw malformed(`the service '${service}' is wrong; expecting '${expectedService}'`);
  if (expectedRegion !== "" && region !== expectedRegion) {
    // Clients read the right region out of these very words, or out of the element.
    throw malformed(`the region '${region}' is wrong; expecting '${expectedRegion}'`, { Region: expectedRegion });
  }
  return { text, accessKey, scope };
}

/** A `Date` header may be an HTTP date, but the string to sign always has the compact form. */
function toTimestamp(date: string): string {
  if (!date.includes(" ")) return date;
  const time = Date.parse(date);
  return Number.isNaN(time) ? "" : new Date(time).toISOString().replace(/[-:]|\.\d+/g, "");
}

function parseTimestamp(timestamp: string): number {
  const match = TIMESTAMP.exec(timestamp);
  if (!match) return Number.NaN;
  const [, year, month, day, hour, minute, second] = match;
  return Date.UTC(Number(year), Number(month) - 1, Number(day), Number(hour), Number(minute), Number(second));
}
