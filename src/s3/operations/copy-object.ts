import type { Reply } from "../../http/reply.ts";
import { choiceArgument } from "../arguments.ts";
import { S3Error } from "../errors.ts";
import { announce } from "../objects/announce.ts";
import { REDIRECT_LOCATION } from "../objects/attributes.ts";
import { checksumFields, parseAlgorithm } from "../objects/checksums.ts";
import { parseWriteConditions } from "../objects/conditions.ts";
import { copyBody, openCopySource, parseCopySource } from "../objects/copy-source.ts";
import { unlockForWriting } from "../objects/encryption.ts";
import { etagField } from "../objects/etags.ts";
import { attributesOfObject } from "../objects/new-object.ts";
import { objectHeaders } from "../objects/object-headers.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { root, timeField, xmlReply } from "../xml/output.ts";

export async function copyObject(request: S3Request, context: S3Context): Promise<Reply> {
  const { bucket, key, headers, connection } = request;
  const from = parseCopySource(headers);
  const replaces = (directive: string): boolean =>
    choiceArgument(headers, `x-amz-${directive}-directive`, ["COPY", "REPLACE"]) === "REPLACE";
  const [newHeaders, newTags] = [replaces("metadata"), replaces("tagging")];
  const attributes = attributesOfObject(request, context);
  const algorithm = parseAlgorithm(headers, "x-amz-checksum-algorithm");
  if (headers.has("x-amz-copy-source-range")) {
    throw new S3Error("InvalidRequest", "Only UploadPartCopy can copy a range of an object.");
  }

  const source = await openCopySource(request, from, context, !newTags);
  const { info } = source;
  const isRecoded =
    algorithm || info.tier || headers.has("x-amz-storage-class") || info.encryption || attributes.encryption;
  const redirect = attributes.headers[REDIRECT_LOCATION];
  if (
    from.bucket === bucket &&
    from.key === key &&
    from.version === undefined &&
    !(newHeaders || newTags || isRecoded || redirect)
  ) {
    throw new S3Error(
      "InvalidRequest",
      "This copy request is illegal because it is trying to copy an object to itself without changing the object's " +
        "metadata, storage class, tags, checksum or encryption.",
    );
  }
  const body = copyBody(source, { offset: 0, length: info.size }, connection);
  body.checksumAlgorithm = algorithm ?? info.checksum?.algorithm;
  body.unlock = unlockForWriting(request, context);
  // As on AWS, the storage class, the lock and the encryption never come from the source.
  if (!newHeaders) attributes.headers = redirect ? { ...info.headers, [REDIRECT_LOCATION]: redirect } : info.headers;
  if (!newTags) attributes.tags = info.tags;
  const copy = await context.store.putObject(bucket, key, body, attributes, parseWriteConditions(headers));
  await announce(request, context, "s3:ObjectCreated:Copy", { ...copy, headers: attributes.headers });

  return xmlReply(
    root(
      "CopyObjectResult",
      timeField("LastModified", copy.modifiedAt),
      etagField(copy.etag),
      checksumFields(copy.checksum),
    ),
    { ...objectHeaders(request, copy, "write"), ...source.headers },
  );
}
