import type { Reply } from "../../http/reply.ts";
import type { RequestHeaders } from "../../iam/signed-request.ts";
import type { Attributes } from "../../set/objects.ts";
import { choiceArgument } from "../arguments.ts";
import { parseStorageClass, parseStoredHeaders } from "../attributes.ts";
import { checksumFields, parseAlgorithm } from "../checksums.ts";
import { parseWriteConditions } from "../conditions.ts";
import { copyBody, openCopySource, parseCopySource } from "../copy-source.ts";
import { S3Error } from "../errors.ts";
import { etagField } from "../etags.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { parseTags } from "../tags.ts";
import { root, timeField, xmlReply } from "../xml-output.ts";

export async function copyObject(request: S3Request, context: S3Context): Promise<Reply> {
  const { bucket, key, headers, connection } = request;
  const from = parseCopySource(headers);
  const changes = parseChanges(headers);
  const algorithm = parseAlgorithm(headers, "x-amz-checksum-algorithm");
  if (headers.has("x-amz-copy-source-range")) {
    throw new S3Error("InvalidRequest", "Only UploadPartCopy can copy a range of an object.");
  }

  const source = await openCopySource(request, from, context, !("tags" in changes));
  const changesSomething = changes.headers || "tags" in changes || algorithm || headers.has("x-amz-storage-class");
  if (from.bucket === bucket && from.key === key && !changesSomething) {
    throw new S3Error(
      "InvalidRequest",
      "This copy request is illegal because it is trying to copy an object to itself without changing the object's " +
        "metadata, storage class, tags or checksum.",
    );
  }
  const { info } = source;
  const body = copyBody(source, { offset: 0, length: info.size }, connection);
  body.checksumAlgorithm = algorithm ?? info.checksum?.algorithm;
  const attributes = { headers: info.headers, tags: info.tags, ...changes };
  const copy = await context.store.putObject(bucket, key, body, attributes, parseWriteConditions(headers));

  return xmlReply(
    root(
      "CopyObjectResult",
      timeField("LastModified", copy.modifiedAt),
      etagField(copy.etag),
      checksumFields(copy.checksum),
    ),
  );
}

/** What the copy does not take from its source. As on AWS, that always includes the storage class. */
function parseChanges(headers: RequestHeaders): Partial<Attributes> & Pick<Attributes, "storageClass"> {
  const replaces = (directive: string): boolean =>
    choiceArgument(headers, directive, ["COPY", "REPLACE"]) === "REPLACE";
  return {
    storageClass: parseStorageClass(headers),
    ...(replaces("x-amz-metadata-directive") && { headers: parseStoredHeaders(headers) }),
    ...(replaces("x-amz-tagging-directive") && { tags: parseTags(headers) }),
  };
}
