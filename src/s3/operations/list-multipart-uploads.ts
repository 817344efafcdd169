import type { Reply } from "../../http/reply.ts";
import type { UploadInfo } from "../../set/objects.ts";
import { uploadOwnerFields } from "../access/owner.ts";
import { checksumKindFields } from "../objects/checksums.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { commonPrefixes, fetchPage, keyField, type Page, pageFields, parsePage } from "../paging.ts";
import { each, field, group, root, timeField, xmlReply } from "../xml/output.ts";

export async function listMultipartUploads(
  { bucket, bucketInfo, query }: S3Request,
  { store }: S3Context,
): Promise<Reply> {
  const page = parsePage(query, "max-uploads", query.get("key-marker") ?? "");
  // An upload's id means nothing without its key.
  const afterUploadId = (page.after && query.get("upload-id-marker")) || undefined;

  const listing = await fetchPage(store, bucket, page, (options) =>
    store.listUploads(bucket, { ...options, afterUploadId }),
  );

  return xmlReply(
    root(
      "ListMultipartUploadsResult",
      field("Bucket", bucket),
      field("MaxUploads", page.limit),
      pageFields(page, listing),
      keyField(page, "KeyMarker", page.after),
      field("UploadIdMarker", afterUploadId ?? ""),
      keyField(page, "NextKeyMarker", listing.next?.after ?? ""),
      field("NextUploadIdMarker", listing.next?.last?.uploadId ?? ""),
      each(listing.entries, (upload) => entry(page, upload, uploadOwnerFields(bucketInfo, upload))),
      commonPrefixes(page, listing),
    ),
  );
}

function entry(page: Page, upload: UploadInfo, ownerFields: string): string {
  return group(
    "Upload",
    keyField(page, "Key", upload.key),
    field("UploadId", upload.uploadId),
    ownerFields,
    field("StorageClass", upload.storageClass),
    timeField("Initiated", upload.initiatedAt),
    checksumKindFields(upload.checksum),
  );
}
