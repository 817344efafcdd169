/** Writes at the edge. Each goes to the upstream first, and the cache has heard of it before its client is answered. */
import { checksumBytes } from "../../codec/checksums.ts";
import type { Reply } from "../../http/reply.ts";
import type { Cache } from "../../services/cache/cache.ts";
import { forbidsCaching } from "../../services/cache/freshness.ts";
import type { Scope } from "../../services/cache/protocol.ts";
import type { Staging } from "../../services/cache/staging.ts";
import { isOutage, Refused, type RemoteHeaders, Unreachable } from "../../services/remote/errors.ts";
import type { StreamedBody } from "../../services/remote/payload.ts";
import type { Body } from "../../store/object-store.ts";
import { parseObjectBody } from "../body.ts";
import { CHECKSUM_HEADERS } from "../objects/checksums.ts";
import type { RelayedRequest } from "../operation.ts";
import { withoutObjectChecksum } from "../operations/complete-multipart-upload.ts";
import { parseXmlBody, readSigned } from "../xml/body.ts";
import { parseXml } from "../xml/input.ts";
import type { EdgeContext } from "./context.ts";
import { forwarded, hasCustomerKey, returned } from "./forwarding.ts";

/** Up to here a body is taken whole, which saves the round trip in which the upstream agrees to take it. */
const WHOLE_BODY_BYTES = 128 * 1024;
const REPLACING = ["PutObject", "CopyObject", "CompleteMultipartUpload", "DeleteObject"];
const HARMLESS = ["CreateMultipartUpload", "UploadPart", "UploadPartCopy", "AbortMultipartUpload", "CreateBucket"];

/** What a write does to cached objects. */
interface Effect {
  scope: Scope;
  /** Otherwise it may change only their headers, or who may read them. */
  replacesBytes: boolean;
}

export async function write(request: RelayedRequest, { remote, cache }: EdgeContext): Promise<Reply> {
  const { api, bucket, key } = request;
  const outgoing = forwarded(request);
  const name = { bucket, key, version: "" };
  const isUpload = api === "PutObject" || api === "UploadPart";
  const source = api === "CompleteMultipartUpload" ? withoutObjectChecksum(request) : request;
  const incoming = isUpload ? parseObjectBody(source) : parseXmlBody(source);
  const isKept = api === "PutObject" && !hasCustomerKey(request) && !forbidsCaching(outgoing.headers);
  const staging = isKept && incoming.size !== undefined ? cache.stage(name, incoming.size) : undefined;
  const isStreamed = isUpload && (incoming.size === undefined || incoming.size > WHOLE_BODY_BYTES);
  const body = isStreamed
    ? streamed(incoming, outgoing.headers, staging)
    : await whole(incoming, outgoing.headers, staging);
  const effect = effectOf(request, body);

  const isSlow = isUpload || api === "UploadPartCopy" || effect?.replacesBytes;
  const reply = await remote.send({ ...outgoing, body, isSlow }).catch((error: unknown) => {
    const isUnsure = error instanceof Unreachable ? error.mayHaveArrived : isOutage(error);
    if (effect && isUnsure) cache.doubt(effect.scope);
    // A condition that failed shows that the client, and so perhaps the cache, is behind.
    else if (effect && error instanceof Refused && error.status === 412) cache.revalidate(effect.scope);
    throw error;
  });

  const answer = returned(reply, request);
  if (!effect) return answer;
  await apply(effect, cache);
  if (staging) await cache.adopt(name, staging, reply.headers);
  // The 200 of a copy, a completion or a batch delete may come long before it takes effect.
  return answer.body && !isUpload ? { ...answer, body: applying(reply.body, effect, cache) } : answer;
}

function chunksOf({ chunks }: Body, staging: Staging | undefined): AsyncIterable<Uint8Array> {
  // A request's body is always a stream.
  return staging ? staging.tee(chunks) : (chunks as AsyncIterable<Uint8Array>);
}

/** The upstream verifies every digest but the signatures of chunks, which only the edge can. */
function streamed(body: Body, headers: RemoteHeaders, staging: Staging | undefined): StreamedBody {
  const { size, expected, checksumAlgorithm: algorithm } = body;
  const trailer =
    algorithm && !(CHECKSUM_HEADERS[algorithm] in headers)
      ? {
          name: CHECKSUM_HEADERS[algorithm],
          valueLength: 4 * Math.ceil(checksumBytes(algorithm) / 3),
          value: (): string => expected.checksum ?? "",
        }
      : undefined;
  return { size, chunks: chunksOf(body, staging), sha256: expected.sha256, trailer };
}

/** A checksum that came in a trailer is added to `headers`. */
async function whole(body: Body, headers: RemoteHeaders, staging: Staging | undefined): Promise<Uint8Array> {
  const { checksumAlgorithm, expected } = body;
  const bytes = await readSigned({ ...body, chunks: chunksOf(body, staging) });
  if (checksumAlgorithm && expected.checksum) headers[CHECKSUM_HEADERS[checksumAlgorithm]] = expected.checksum;
  return bytes;
}

function effectOf({ api, bucket, key, headers }: RelayedRequest, body: Uint8Array | StreamedBody): Effect | undefined {
  if (HARMLESS.includes(api)) return undefined;
  // With these, MinIO deletes a whole prefix or unpacks an archive.
  const reachesFurther = headers.has("x-minio-force-delete") || headers.has("x-amz-meta-snowball-auto-extract");
  if (api === "DeleteBucket" || reachesFurther) return { scope: { bucket }, replacesBytes: true };
  if (api === "DeleteObjects" && body instanceof Uint8Array) {
    const keys = parseXml(body, "Delete")
      .all("Object")
      .map((object) => object.required("Key").text);
    return { scope: { bucket, keys }, replacesBytes: true };
  }
  return { scope: { bucket, keys: key === "" ? undefined : [key] }, replacesBytes: REPLACING.includes(api) };
}

async function apply({ scope, replacesBytes }: Effect, cache: Cache): Promise<void> {
  if (replacesBytes) await cache.forget(scope);
  else cache.revalidate(scope);
}

/** Any chunk may be the one that tells the client of success. */
async function* applying(chunks: AsyncIterable<Buffer>, effect: Effect, cache: Cache): AsyncGenerator<Buffer> {
  let isFinished = false;
  try {
    for await (const chunk of chunks) {
      await apply(effect, cache);
      yield chunk;
    }
    isFinished = true;
  } finally {
    if (!isFinished) cache.doubt(effect.scope);
  }
}
