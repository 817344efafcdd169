import { CHECKSUM_ALGORITHMS } from "../../codec/checksums.ts";
import { MAX_PARTS } from "../../common/part-limits.ts";
import type { Reply } from "../../http/reply.ts";
import type { Completion } from "../../set/objects.ts";
import { countArgument, parsePartNumber, uploadIdArgument } from "../arguments.ts";
import type { BodySource } from "../body.ts";
import { S3Error } from "../errors.ts";
import { announce } from "../objects/announce.ts";
import { CHECKSUM_HEADERS, checksumFields, findChecksum, parseChecksumType } from "../objects/checksums.ts";
import { parseWriteConditions } from "../objects/conditions.ts";
import { etagField, unquoteEtag } from "../objects/etags.ts";
import { objectHeaders } from "../objects/object-headers.ts";
import { defaultRetentionOf } from "../objects/object-lock.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { parseXmlBody, readWhole } from "../xml/body.ts";
import { malformedXml, parseXml, type XmlElement } from "../xml/input.ts";
import { field, root, xmlReply } from "../xml/output.ts";

export async function completeMultipartUpload(request: S3Request, context: S3Context): Promise<Reply> {
  const { store, codec } = context;
  const { bucket, key, query, headers, connection } = request;
  const uploadId = uploadIdArgument(query);
  const claims = {
    checksum: findChecksum(headers),
    checksumType: parseChecksumType(headers),
    size: countArgument(headers, "x-amz-mp-object-size"),
    conditions: parseWriteConditions(headers),
  };
  const xml = await readWhole(parseXmlBody(withoutObjectChecksum(request)), codec);
  const parts = parseParts(parseXml(xml, "CompleteMultipartUpload"));
  const defaultRetention = defaultRetentionOf(request.bucketInfo, request.caller.time);

  const object = await store.completeUpload(bucket, key, uploadId, { parts, defaultRetention, ...claims });
  await announce(request, context, "s3:ObjectCreated:CompleteMultipartUpload", object);

  return xmlReply(
    root(
      "CompleteMultipartUploadResult",
      field("Location", connection.location),
      field("Bucket", bucket),
      field("Key", key),
      etagField(object.etag),
      checksumFields(object.checksum),
    ),
    objectHeaders(request, object, "write"),
  );
}

/** On this request alone, a checksum header describes the object and not the XML that comes with it. */
export function withoutObjectChecksum(request: BodySource): BodySource {
  const headers = new Map(request.headers);
  for (const name of [...Object.values(CHECKSUM_HEADERS), "x-amz-sdk-checksum-algorithm"]) headers.delete(name);
  return { ...request, headers };
}

export function parseParts(document: XmlElement): Completion["parts"] {
  const parts = document.all("Part");
  if (parts.length === 0 || parts.length > MAX_PARTS) {
    throw malformedXml(`CompleteMultipartUpload must hold 1 to ${MAX_PARTS} Part elements`);
  }
  return parts.map(parsePart);
}

function parsePart(part: XmlElement): Completion["parts"][number] {
  const number = parsePartNumber(part.required("PartNumber").text.trim());
  const checksums = CHECKSUM_ALGORITHMS.flatMap((algorithm) => {
    const value = part.value(`Checksum${algorithm}`);
    return value ? [{ algorithm, value }] : [];
  });
  if (checksums.length > 1) throw new S3Error("InvalidPart", `Part ${number} has checksums of several algorithms.`);
  return { number, etag: unquoteEtag(part.required("ETag").text), checksum: checksums[0] };
}
