import { hash } from "node:crypto";
import { createHasher } from "../../codec/checksums.ts";
import type { Codec } from "../../codec/codec.ts";
import type { Body } from "../../store/object-store.ts";
import { type BodyLimit, type BodySource, parseBody } from "../body.ts";
import { S3Error } from "../errors.ts";
import { MAX_SETTING_BYTES, MAX_XML_BYTES } from "../limits.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { parseXml, type XmlElement } from "./input.ts";

const XML_LIMIT: BodyLimit = { maxBytes: MAX_XML_BYTES, code: "MaxMessageLengthExceeded" };

export function parseXmlBody(request: BodySource): Body {
  return parseBody(request, XML_LIMIT);
}

/** The body of a request that sets something on a bucket or an object. */
export function readSetting(request: S3Request, { codec }: S3Context): Promise<Uint8Array> {
  return readWhole(parseBody(request, { ...XML_LIMIT, maxBytes: MAX_SETTING_BYTES }), codec);
}

export async function readXml(request: S3Request, context: S3Context, rootName: string): Promise<XmlElement> {
  return parseXml(await readSetting(request, context), rootName);
}

/** Takes a small body whole, and holds it to the hash that its signature covers. */
export async function readSigned({ chunks, expected }: Body): Promise<Uint8Array> {
  const sink = new Bun.ArrayBufferSink();
  for await (const chunk of chunks) sink.write(chunk);
  const bytes = new Uint8Array(sink.end() as ArrayBuffer);
  if (expected.sha256 !== undefined && expected.sha256 !== hash("sha256", bytes)) {
    throw new S3Error("XAmzContentSHA256Mismatch", "The provided x-amz-content-sha256 does not match the body.");
  }
  return bytes;
}

/** Takes a small body whole, and holds it to its digests as the store does for objects. */
export async function readWhole(body: Body, codec: Codec): Promise<Uint8Array> {
  const { checksumAlgorithm, expected } = body;
  const bytes = await readSigned(body);
  if (expected.md5 !== undefined && expected.md5 !== hash("md5", bytes)) {
    throw new S3Error("BadDigest", "The Content-MD5 you specified did not match what we received.");
  }
  if (checksumAlgorithm !== undefined) {
    const hasher = createHasher(checksumAlgorithm, codec);
    hasher.update(bytes);
    if (hasher.digest().toString("base64") !== expected.checksum) {
      throw new S3Error("BadDigest", `The ${checksumAlgorithm} you specified did not match the calculated checksum.`);
    }
  }
  return bytes;
}
