import type { Reply } from "../../http/reply.ts";
import { parsePartNumber, uploadIdArgument } from "../arguments.ts";
import { parseObjectBody } from "../body.ts";
import { CHECKSUM_HEADERS, checksumField } from "../objects/checksums.ts";
import { copyBody, openCopySource, parseCopySource } from "../objects/copy-source.ts";
import { addEncryptionHeaders, unlockForWriting } from "../objects/encryption.ts";
import { etagField, quoteEtag } from "../objects/etags.ts";
import { resolveCopyRange } from "../objects/ranges.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { root, timeField, xmlReply } from "../xml/output.ts";

export async function uploadPart(request: S3Request, context: S3Context): Promise<Reply> {
  const { uploadId, number } = parsePart(request.query);
  const body = { ...parseObjectBody(request), unlock: unlockForWriting(request, context) };

  const part = await context.store.uploadPart(request.bucket, request.key, uploadId, number, body);

  const headers = addEncryptionHeaders({ ETag: quoteEtag(part.etag) }, request, part.encryption);
  if (part.checksumAlgorithm && part.checksum) headers[CHECKSUM_HEADERS[part.checksumAlgorithm]] = part.checksum;
  return { status: 200, headers };
}

export async function uploadPartCopy(request: S3Request, context: S3Context): Promise<Reply> {
  const { bucket, key, headers, connection } = request;
  const { uploadId, number } = parsePart(request.query);
  const rangeHeader = headers.get("x-amz-copy-source-range");

  const source = await openCopySource(request, parseCopySource(headers), context);
  const { size } = source.info;
  const range = rangeHeader === undefined ? { offset: 0, length: size } : resolveCopyRange(rangeHeader, size);
  const body = { ...copyBody(source, range, connection), unlock: unlockForWriting(request, context) };
  const part = await context.store.uploadPart(bucket, key, uploadId, number, body);

  return xmlReply(
    root(
      "CopyPartResult",
      timeField("LastModified", part.modifiedAt),
      etagField(part.etag),
      checksumField(part.checksumAlgorithm, part.checksum),
    ),
    addEncryptionHeaders(source.headers, request, part.encryption),
  );
}

function parsePart(query: URLSearchParams): { uploadId: string; number: number } {
  return { uploadId: uploadIdArgument(query), number: parsePartNumber(query.get("partNumber") ?? "") };
}
