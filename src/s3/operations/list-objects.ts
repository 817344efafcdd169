import type { Reply } from "../../http/reply.ts";
import type { ObjectSummary } from "../../set/objects.ts";
import type { Listing, ObjectStore } from "../../store/object-store.ts";
import { choiceArgument } from "../arguments.ts";
import { checksumKindFields } from "../checksums.ts";
import { checkVersionId, NULL_VERSION } from "../names.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { OWNER } from "../owner.ts";
import {
  commonPrefixes,
  fetchPage,
  fromContinuationToken,
  keyField,
  type Page,
  pageFields,
  parsePage,
  toContinuationToken,
} from "../paging.ts";
import { each, escapeXml, field, root, timeField, xmlReply } from "../xml-output.ts";

const ONLY_VERSION = field("VersionId", NULL_VERSION) + field("IsLatest", true);

export async function listObjects({ bucket, query }: S3Request, { store }: S3Context): Promise<Reply> {
  const page = parsePage(query, "max-keys", query.get("marker") ?? "");

  const listing = await list(store, bucket, page);

  return xmlReply(
    root(
      "ListBucketResult",
      heading(bucket, page, listing),
      keyField(page, "Marker", page.after),
      keyField(page, "NextMarker", listing.next?.after),
      entries("Contents", page, listing, OWNER),
    ),
  );
}

export async function listObjectsV2({ bucket, query }: S3Request, { store }: S3Context): Promise<Reply> {
  choiceArgument(query, "list-type", ["2"]);
  const token = query.get("continuation-token") ?? undefined;
  const startAfter = query.get("start-after") || undefined;
  const page = parsePage(query, "max-keys", token ? fromContinuationToken(token) : (startAfter ?? ""));

  const listing = await list(store, bucket, page);

  return xmlReply(
    root(
      "ListBucketResult",
      heading(bucket, page, listing),
      field("KeyCount", listing.entries.length + listing.prefixes.length),
      keyField(page, "StartAfter", startAfter),
      field("ContinuationToken", token),
      field("NextContinuationToken", listing.next && toContinuationToken(listing.next.after)),
      entries("Contents", page, listing, query.get("fetch-owner")?.toLowerCase() === "true" ? OWNER : ""),
    ),
  );
}

/** Without versioning, each object is its own null version. */
export async function listObjectVersions({ bucket, query }: S3Request, { store }: S3Context): Promise<Reply> {
  const versionMarker = query.get("version-id-marker") || undefined;
  checkVersionId(versionMarker, "version-id-marker");
  const page = parsePage(query, "max-keys", query.get("key-marker") ?? "");

  const listing = await list(store, bucket, page);

  return xmlReply(
    root(
      "ListVersionsResult",
      heading(bucket, page, listing),
      keyField(page, "KeyMarker", page.after),
      field("VersionIdMarker", versionMarker ?? ""),
      keyField(page, "NextKeyMarker", listing.next?.after),
      field("NextVersionIdMarker", listing.next && NULL_VERSION),
      entries("Version", page, listing, ONLY_VERSION + OWNER),
    ),
  );
}

function list(store: ObjectStore, bucket: string, page: Page): Promise<Listing<ObjectSummary>> {
  return fetchPage(store, bucket, page, (options) => store.listObjects(bucket, options));
}

function heading(bucket: string, page: Page, listing: Listing<ObjectSummary>): string {
  return field("Name", bucket) + field("MaxKeys", page.limit) + pageFields(page, listing);
}

/** This runs a thousand times a page, so it is one template rather than a call for each element. */
function entries(name: string, page: Page, listing: Listing<ObjectSummary>, extraFields: string): string {
  const entry = ({ key, modifiedAt, etag, checksum, size, storageClass }: ObjectSummary): string =>
    `<${name}>${keyField(page, "Key", key)}${timeField("LastModified", modifiedAt)}<ETag>"${escapeXml(etag)}"</ETag>` +
    `${checksumKindFields(checksum)}<Size>${size}</Size><StorageClass>${storageClass}</StorageClass>` +
    `${extraFields}</${name}>`;
  return each(listing.entries, entry) + commonPrefixes(page, listing);
}
