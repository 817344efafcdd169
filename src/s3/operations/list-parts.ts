import type { Reply } from "../../http/reply.ts";
import type { PartInfo } from "../../set/objects.ts";
import { uploadOwnerFields } from "../access/owner.ts";
import { countArgument, pageSizeArgument, uploadIdArgument } from "../arguments.ts";
import { checksumField, checksumKindFields } from "../objects/checksums.ts";
import { etagField } from "../objects/etags.ts";
import { abortHeaders } from "../objects/lifecycle-headers.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { each, field, group, root, timeField, xmlReply } from "../xml/output.ts";

export async function listParts(request: S3Request, { store }: S3Context): Promise<Reply> {
  const { bucket, key, query } = request;
  const uploadId = uploadIdArgument(query);
  const after = countArgument(query, "part-number-marker") ?? 0;
  const limit = pageSizeArgument(query, "max-parts");

  const { upload, parts, truncated } = await store.listParts(bucket, key, uploadId, after, Math.max(limit, 1));

  const shown = parts.slice(0, limit);
  return xmlReply(
    root(
      "ListPartsResult",
      field("Bucket", bucket),
      field("Key", key),
      field("UploadId", uploadId),
      uploadOwnerFields(request.bucketInfo, upload),
      field("StorageClass", upload.storageClass),
      checksumKindFields(upload.checksum),
      field("PartNumberMarker", after),
      field("NextPartNumberMarker", shown.at(-1)?.number ?? after),
      field("MaxParts", limit),
      field("IsTruncated", truncated && limit > 0),
      each(shown, entry),
    ),
    abortHeaders(request, upload),
  );
}

function entry(part: PartInfo): string {
  return group(
    "Part",
    field("PartNumber", part.number),
    timeField("LastModified", part.modifiedAt),
    etagField(part.etag),
    field("Size", part.size),
    checksumField(part.checksumAlgorithm, part.checksum),
  );
}
