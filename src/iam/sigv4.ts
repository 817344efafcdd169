import { hash } from "node:crypto";
import { isSameSignature, signatureMismatch } from "./checks.ts";
import { ChunkVerifier } from "./chunk-verifier.ts";
import { AuthError } from "./errors.ts";
import { parsePayload } from "./payload.ts";
import type { Payload, RequestHeaders, SignedRequest } from "./signed-request.ts";
import { Signer } from "./signer.ts";
import { type Claim, SIGV4_ALGORITHM } from "./sigv4-claim.ts";
import { uriEncode, uriEncodePath } from "./uri-encode.ts";

export function verifySigV4(request: SignedRequest, claim: Claim, signingKey: Buffer): Payload {
  const { credential, signedHeaders, contentSha256, signature } = claim;
  const names = signedHeaders.split(";");
  checkAllSigned(request.headers, names);

  const signer = new Signer(signingKey, claim.timestamp, credential.scope);
  const afterQuery = `${canonicalHeaders(request.headers, names)}\n${signedHeaders}\n${contentSha256}`;
  const sortedQuery = canonicalQuery(request.query);
  const canonicalRequest = (path: string, query = sortedQuery): string =>
    `${request.method}\n${path}\n${query}\n${afterQuery}`;
  const stringToSign = (path: string, query?: string): string =>
    signer.stringToSign(SIGV4_ALGORITHM, sha256(canonicalRequest(path, query)));
  const matches = (path: string, query?: string): boolean =>
    isSameSignature(signer.sign(stringToSign(path, query)), signature);
  // minio-go sorts by name alone, which shows where it repeats one, as in `mc watch`.
  const matchesByName = (): boolean => matches(request.path, canonicalQuery(request.query, byName));
  // The curl of many distributions neither sorts nor escapes the query.
  const matchesAsSent = (): boolean => matches(request.path, request.sentQuery);

  // Most clients sign the path as they send it. A browser or proxy may have changed its escapes since.
  if (!matches(request.path) && !matches(canonicalPath(request.path)) && !matchesByName() && !matchesAsSent()) {
    throw signatureMismatch({
      AWSAccessKeyId: credential.accessKey,
      StringToSign: stringToSign(canonicalPath(request.path)),
      SignatureProvided: signature,
      CanonicalRequest: Buffer.from(canonicalRequest(canonicalPath(request.path)), "latin1").toString(),
    });
  }
  return parsePayload(contentSha256, () => new ChunkVerifier(signer, signature));
}

/** Otherwise whoever holds a presigned PUT could add `x-amz-copy-source` to it, and read any object. */
function checkAllSigned(headers: RequestHeaders, signed: string[]): void {
  const unsigned: string[] = [];
  for (const name of headers.keys()) {
    // The payload hash has a line of its own in the canonical request.
    const mustBeSigned = name === "host" || (name.startsWith("x-amz-") && name !== "x-amz-content-sha256");
    if (mustBeSigned && !signed.includes(name)) unsigned.push(name);
  }
  if (unsigned.length === 0) return;
  throw new AuthError("AccessDenied", "There were headers present in the request which were not signed", {
    HeadersNotSigned: unsigned.join(", "),
  });
}

/** Of text that holds one character per byte. Nearly all of it is ASCII, which needs no copy into a buffer. */
export function sha256(bytes: string): string {
  return hash("sha256", Buffer.byteLength(bytes) === bytes.length ? bytes : Buffer.from(bytes, "latin1"));
}

function canonicalPath(path: string): string {
  try {
    return uriEncodePath(decodeURIComponent(path));
  } catch {
    return path;
  }
}

function byName(first: string, second: string): number {
  const [a, b] = [first.slice(0, first.indexOf(" ")), second.slice(0, second.indexOf(" "))];
  return a < b ? -1 : Number(a > b);
}

export function canonicalQuery(query: URLSearchParams, order?: typeof byName): string {
  if (query.size === 0) return "";
  const pairs: string[] = [];
  for (const [name, value] of query) {
    // A space sorts before every encoded character, which "=" does not: `a` must come before `a-b`.
    if (name !== "X-Amz-Signature") pairs.push(`${uriEncode(name)} ${uriEncode(value)}`);
  }
  return pairs.sort(order).join("&").replaceAll(" ", "=");
}

export function canonicalHeaders(headers: RequestHeaders, names: string[]): string {
  let lines = "";
  for (const name of names) {
    const value = headers.get(name) ?? "";
    const isSpacedOut = value.includes("  ") || value.includes("\t");
    lines += `${name}:${isSpacedOut ? value.replace(/[ \t]+/g, " ") : value}\n`;
  }
  return lines;
}
