/** What of a request goes on to the upstream, and what of its answer comes back. The client's credentials never do. */
import { decodeHeaderValue } from "../../common/header-text.ts";
import { isSendableHeader } from "../../http/headers.ts";
import type { Reply, ReplyHeaders } from "../../http/reply.ts";
import { SIGNED_PARAMETERS } from "../../iam/sigv2.ts";
import { SIGV4_ALGORITHM } from "../../iam/sigv4-claim.ts";
import { Refused, type RemoteHeaders, Unreachable } from "../../services/remote/errors.ts";
import type { RemoteReply, RemoteRequest } from "../../services/remote/remote-store.ts";
import { invalidArgument, S3Error } from "../errors.ts";
import { withoutAwsChunked } from "../objects/attributes.ts";
import { refuseUnsupportedHeader } from "../objects/unsupported-headers.ts";
import type { RelayedRequest } from "../operation.ts";
import { SUBRESOURCES } from "../subresources.ts";

const REQUEST_HEADER =
  /^(x-amz-.*|cache-control|content-(disposition|encoding|language|md5|type)|expires|range|if-(match|none-match|modified-since|unmodified-since|range)|x-minio-force-delete)$/;
/** They are about the signature or the framing, which are made anew. */
const OF_THIS_HOP =
  /^x-amz-(algorithm|content-sha256|credential|date|decoded-content-length|expires|security-token|signature|signedheaders|trailer|user-agent)$/;
/** Those that begin with `x-amz-` have become headers. */
const DROPPED_PARAMETER = /^(x-amz-.*|AWSAccessKeyId|Expires|Signature)$/i;
/** What SigV2 covers, and what a server lets a SigV2 request add. */
const SIGV2_PARAMETERS: ReadonlySet<string> = new Set([
  ...SIGNED_PARAMETERS,
  ...SUBRESOURCES,
  ...`bucket-region continuation-token delimiter encoding-type fetch-owner key-marker marker max-buckets max-keys max-parts
  max-uploads part-number-marker prefix start-after upload-id-marker version-id-marker`.split(/\s+/),
]);
const S3_REPLY_HEADER = /^(x-amz-(?!request-id$|id-2$)|x-minio-error-)/;

const STANDARD_REPLY_HEADERS: ReadonlyMap<string, string> = new Map(
  `Accept-Ranges Allow Cache-Control Content-Disposition Content-Encoding Content-Language Content-Length Content-Range
  Content-Type ETag Expires Last-Modified Location Retry-After`
    .split(/\s+/)
    .map((name) => [name.toLowerCase(), name]),
);

export function hasCustomerKey({ headers }: RelayedRequest): boolean {
  return headers.keys().some((name) => name.includes("-server-side-encryption-customer-"));
}

/** The upstream never sees these headers, so it can neither honour nor refuse them. */
export function refuseDroppedHeaders(request: RelayedRequest): void {
  for (const [name, value] of request.headers) {
    if (!REQUEST_HEADER.test(name)) refuseUnsupportedHeader(name, value, request.api, request);
  }
}

/** The request without its body. */
export function forwarded(request: RelayedRequest): RemoteRequest & { headers: RemoteHeaders } {
  const { bucket, key, caller } = request;
  // The upstream sees only the edge's signature, so it cannot refuse this itself.
  if (caller.signature?.isPresigned && request.headers.has("x-minio-force-delete")) {
    throw new S3Error("AccessDenied", "Access Denied: a presigned URL cannot delete by force.");
  }
  const headers: RemoteHeaders = {};
  for (const [name, sent] of request.headers) {
    if (!REQUEST_HEADER.test(name) || OF_THIS_HOP.test(name)) continue;
    if (!isSendableHeader(name, sent)) {
      throw invalidArgument(name, decodeHeaderValue(sent), "A header cannot hold these characters.");
    }
    const value = name === "content-encoding" ? withoutAwsChunked(sent) : sent.replace(/^[ \t]+|[ \t]+$/g, "");
    if (value !== "" || name.startsWith("x-amz-")) headers[name] = value;
  }
  return { method: caller.request.method, bucket, key, query: forwardedQuery(request), headers };
}

/** Whoever holds a SigV2 link can add parameters and repeat them, and the upstream may give those a meaning. */
function forwardedQuery({ query, caller }: RelayedRequest): URLSearchParams {
  const isAllSigned = caller.signature?.algorithm === SIGV4_ALGORITHM;
  const kept = new URLSearchParams();
  for (const [name, value] of query) {
    const mayBeAdded = SIGV2_PARAMETERS.has(name) || (name === "metadata" && !caller.signature?.isPresigned);
    const isKept = isAllSigned ? !DROPPED_PARAMETER.test(name) : mayBeAdded && !kept.has(name);
    if (isKept) kept.append(name, value);
  }
  return kept;
}

export function returnedHeaders(headers: RemoteHeaders): ReplyHeaders {
  const returned: ReplyHeaders = {};
  for (const name in headers) {
    const spelling = STANDARD_REPLY_HEADERS.get(name) ?? (S3_REPLY_HEADER.test(name) ? name : undefined);
    if (spelling) returned[spelling] = headers[name] ?? "";
  }
  return returned;
}

export function returned(reply: RemoteReply, { caller }: RelayedRequest): Reply {
  const { status, headers, body } = reply;
  const isEmpty =
    caller.request.method === "HEAD" || status === 204 || status === 304 || headers["content-length"] === "0";
  if (isEmpty) reply.discard();
  return { status, headers: returnedHeaders(headers), body: isEmpty ? undefined : body };
}

/** The upstream's own refusal where that makes sense to the client. Anything else is thrown. */
export function returnedFailure(error: unknown, { caller }: RelayedRequest): Reply {
  const { method } = caller.request;
  const isRead = method === "GET" || method === "HEAD";
  if (error instanceof Unreachable) {
    const ofWrite = error.mayHaveArrived ? "The write may or may not have taken effect" : "Nothing was written";
    const outcome = isRead ? "The edge cache cannot answer this request alone" : ofWrite;
    throw new S3Error("ServiceUnavailable", `The upstream store cannot be reached (${error.reason}). ${outcome}.`);
  }
  if (!(error instanceof Refused)) throw error;
  const { status, remoteCode, body } = error;
  if (error.isOfSignature) {
    throw new S3Error(
      "AccessDenied",
      `The upstream store refused the edge's own key, region or clock (${remoteCode}).`,
    );
  }
  if (status >= 500 && remoteCode === undefined)
    throw new S3Error("ServiceUnavailable", `The upstream store answered ${status}.`);
  const { "Content-Length": _, ...headers } = returnedHeaders(error.headers);
  return { status, headers, body };
}
