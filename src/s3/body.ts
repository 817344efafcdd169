/** A request's body as the store takes it: unframed, bounded, and with every digest that the client claims for it. */
import { CHECKSUM_ALGORITHMS, type ChecksumAlgorithm } from "../codec/checksums.ts";
import { AwsChunkedDecoder } from "../http/aws-chunked.ts";
import type { Payload, RequestHeaders } from "../iam/signed-request.ts";
import type { ExpectedDigests } from "../set/objects.ts";
import type { Body } from "../store/object-store.ts";
import { countArgument } from "./arguments.ts";
import { S3Error } from "./errors.ts";
import { MAX_PUT_BYTES } from "./limits.ts";
import {
  CHECKSUM_HEADERS,
  checkChecksumValue,
  decodeDigest,
  findChecksum,
  multipleChecksums,
  parseAlgorithm,
} from "./objects/checksums.ts";
import type { S3Request } from "./operation.ts";

export interface BodyLimit {
  maxBytes: number;
  code: "EntityTooLarge" | "MaxMessageLengthExceeded";
}

export type BodySource = Pick<S3Request, "headers" | "connection"> & { caller: { payload: Payload } };

const MD5_BYTES = 16;
const OBJECT_LIMIT: BodyLimit = { maxBytes: MAX_PUT_BYTES, code: "EntityTooLarge" };

/** The body of an object or a part. */
export function parseObjectBody(request: BodySource): Body {
  if (!request.headers.has("content-length") && !request.headers.has("transfer-encoding")) {
    throw new S3Error("MissingContentLength", "You must provide the Content-Length HTTP header.");
  }
  return parseBody(request, OBJECT_LIMIT);
}

/** Reads headers only. Nothing is asked of the client until `chunks` is iterated. */
export function parseBody(request: BodySource, limit: BodyLimit): Body {
  const { headers, connection } = request;
  const { payload } = request.caller;
  const isFramed = payload.framing === "aws-chunked";
  const size = countArgument(headers, isFramed ? "x-amz-decoded-content-length" : "content-length");
  if (size !== undefined && size > limit.maxBytes) throw tooLarge(limit, size);

  const inHeader = findChecksum(headers);
  const inTrailer = announcedTrailer(headers, isFramed);
  if (inHeader && inTrailer) throw multipleChecksums();
  const checksumAlgorithm = inHeader?.algorithm ?? inTrailer;
  checkAnnouncedAlgorithm(headers, checksumAlgorithm);

  const expected: ExpectedDigests = {
    md5: parseContentMd5(headers),
    sha256: isFramed ? undefined : payload.sha256,
    checksum: inHeader && checkChecksumValue(inHeader.algorithm, inHeader.value),
  };
  const wire = connection.receive();
  const chunks = isFramed ? unframe(wire, new AwsChunkedDecoder(payload.verifier), inTrailer, expected) : wire;
  // HTTP itself holds a plain body to its Content-Length.
  const isBounded = !isFramed && size !== undefined;
  return { size, chunks: isBounded ? chunks : bounded(chunks, size, limit), checksumAlgorithm, expected };
}

function parseContentMd5(headers: RequestHeaders): string | undefined {
  const value = headers.get("content-md5");
  if (value === undefined) return undefined;
  const digest = decodeDigest(value, MD5_BYTES);
  if (digest) return digest.toString("hex");
  throw new S3Error("InvalidDigest", "The Content-MD5 you specified is not the base64 of an MD5 digest.");
}

function announcedTrailer(headers: RequestHeaders, isFramed: boolean): ChecksumAlgorithm | undefined {
  const name = headers.get("x-amz-trailer")?.toLowerCase();
  if (!name) return undefined;
  const algorithm = CHECKSUM_ALGORITHMS.find((candidate) => CHECKSUM_HEADERS[candidate] === name);
  if (!algorithm) throw new S3Error("InvalidRequest", "x-amz-trailer must name one supported x-amz-checksum- trailer.");
  if (!isFramed) throw new S3Error("InvalidRequest", "x-amz-trailer needs a STREAMING- x-amz-content-sha256.");
  return algorithm;
}

function checkAnnouncedAlgorithm(headers: RequestHeaders, provided: ChecksumAlgorithm | undefined): void {
  const announced = parseAlgorithm(headers, "x-amz-sdk-checksum-algorithm");
  if (announced === undefined || announced === provided) return;
  throw new S3Error(
    "InvalidRequest",
    `x-amz-sdk-checksum-algorithm is ${announced}, but there is no ${CHECKSUM_HEADERS[announced]} header or trailer.`,
  );
}

/** Fills in `expected.checksum` from the trailer before it ends. */
async function* unframe(
  wire: AsyncIterable<Buffer>,
  decoder: AwsChunkedDecoder,
  trailerAlgorithm: ChecksumAlgorithm | undefined,
  expected: ExpectedDigests,
): AsyncGenerator<Buffer> {
  for await (const received of wire) {
    for (const data of decoder.decode(received)) yield data;
  }
  const trailers = decoder.finish();
  const checksum = findChecksum(trailers);
  if (checksum?.algorithm !== trailerAlgorithm || trailers.size > (checksum ? 1 : 0)) {
    throw new S3Error("MalformedTrailerError", "The body's trailers are not the ones that x-amz-trailer announced.");
  }
  if (checksum) expected.checksum = checkChecksumValue(checksum.algorithm, checksum.value);
}

async function* bounded(
  chunks: AsyncIterable<Buffer>,
  size: number | undefined,
  limit: BodyLimit,
): AsyncGenerator<Buffer> {
  const wrongLength = (): S3Error =>
    new S3Error("IncompleteBody", `The body is not the ${size} bytes that x-amz-decoded-content-length declares.`);
  let bytes = 0;
  for await (const chunk of chunks) {
    bytes += chunk.length;
    if (bytes > (size ?? limit.maxBytes)) throw size === undefined ? tooLarge(limit, bytes) : wrongLength();
    yield chunk;
  }
  if (size !== undefined && bytes < size) throw wrongLength();
}

function tooLarge({ code, maxBytes }: BodyLimit, size: number): S3Error {
  return new S3Error(code, `The body exceeds the maximum allowed size of ${maxBytes} bytes.`, {
    ProposedSize: size,
    MaxSizeAllowed: maxBytes,
  });
}
