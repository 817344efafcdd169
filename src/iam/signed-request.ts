import type { ChunkVerifier } from "./chunk-verifier.ts";
import type { Identity } from "./keyring.ts";

/** By lower-case name, repeats joined by a comma, one character per byte. */
export type RequestHeaders = ReadonlyMap<string, string>;

/** The parts of an HTTP request that a signature covers, and those that policies may ask about. */
export interface SignedRequest {
  method: string;
  /** As on the request line: still percent-encoded, never normalized. */
  path: string;
  query: URLSearchParams;
  /** The text that `query` was read from, without the `?`. */
  readonly sentQuery?: string;
  headers: RequestHeaders;
  /** The bucket that a virtual-host request names in its `Host`. */
  hostedBucket?: string;
  readonly clientAddress?: string;
  readonly isSecure?: boolean;
  /** Such as `1.3`. */
  readonly tlsVersion?: string;
}

/** What a request says of its body. Whoever reads the body must hold it to this. */
export type Payload =
  /** The hash is in hex, and absent when the body is unsigned. */
  | { framing: "plain"; sha256?: string }
  /** The verifier is absent when the chunks are unsigned. */
  | { framing: "aws-chunked"; verifier?: ChunkVerifier };

export interface Signature {
  algorithm: string;
  isPresigned: boolean;
  signedAt?: number;
  isForm?: true;
}

/** Who sent a request, with all that policies may ask about it. An anonymous caller has only the last three. */
export interface Caller {
  accessKey?: string;
  secretKey?: string;
  /** Who the key acts for: itself, unless it is an access key or a session of somebody's. */
  user?: string;
  identity?: Identity;
  signature?: Signature;
  request: SignedRequest;
  time: number;
  payload: Payload;
}

export function callerOf(
  identity: Identity,
  request: SignedRequest,
  time: number,
  payload: Payload,
  signature?: Signature,
): Caller {
  const { accessKey, secretKey, user } = identity;
  return { accessKey, secretKey, user, identity, signature, request, time, payload };
}

const BODY_CHECKSUM = /^x-amz-(sdk-checksum-algorithm|checksum-(crc|sha))/;

/**
 * Presigners move `x-amz-*` headers into the query, where they count as headers still. Every signature covers them.
 * Checksum values stay behind, as on AWS: SDKs presign the checksum of an empty body, whatever will be sent.
 */
export function withQueryHeaders({ headers, query }: SignedRequest): RequestHeaders {
  if (query.size === 0) return headers;
  let merged: Map<string, string> | undefined;
  for (const [parameter, value] of query) {
    const name = parameter.toLowerCase();
    if (!name.startsWith("x-amz-") || headers.has(name) || BODY_CHECKSUM.test(name)) continue;
    merged ??= new Map(headers);
    merged.set(name, Buffer.from(value).toString("latin1"));
  }
  return merged ?? headers;
}
