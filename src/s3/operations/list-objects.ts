import type { Reply } from "../../http/reply.ts";
import type { ObjectSummary, VersionSummary } from "../../set/objects.ts";
import type { Listing } from "../../store/object-store.ts";
import { ownersIn } from "../access/owner.ts";
import { choiceArgument } from "../arguments.ts";
import { invalidArgument } from "../errors.ts";
import { formatVersionId, parseVersionId } from "../names.ts";
import { checksumKindFields } from "../objects/checksums.ts";
import { type Details, findDetails } from "../objects/listing-details.ts";
import type { Operation, S3Context, S3Request } from "../operation.ts";
import {
  commonPrefixes,
  fetchPage,
  fromContinuationToken,
  keyEncoder,
  keyField,
  type ListingSource,
  type Page,
  pageFields,
  parsePage,
  toContinuationToken,
} from "../paging.ts";
import { each, escapeXml, field, group, root, timeField, xmlReply } from "../xml/output.ts";

type ListRequest = Pick<S3Request, "bucket" | "bucketInfo" | "query">;
/** An edge has a listing of its cache, and no details. */
type ListContext = { store: ListingSource; findDetails?(entries: ObjectSummary[]): Promise<Details> | undefined };

/** Makes an operation of a listing that an edge runs too. */
export function withDetails(listing: (request: ListRequest, context: ListContext) => Promise<Reply>): Operation {
  return (request, context) =>
    listing(request, { store: context.store, findDetails: (entries) => findDetails(request, entries, context) });
}

export async function listObjects({ bucket, bucketInfo, query }: ListRequest, context: ListContext): Promise<Reply> {
  const page = parsePage(query, "max-keys", query.get("marker") ?? "");

  const listing = await list(context.store, bucket, page);
  const details = await context.findDetails?.(listing.entries);

  return xmlReply(
    root(
      "ListBucketResult",
      heading(bucket, page, listing),
      keyField(page, "Marker", page.after),
      keyField(page, "NextMarker", listing.next?.after),
      contents(page, listing, details, ownersIn(bucketInfo)),
    ),
  );
}

export async function listObjectsV2({ bucket, bucketInfo, query }: ListRequest, context: ListContext): Promise<Reply> {
  choiceArgument(query, "list-type", ["2"]);
  const token = query.get("continuation-token") ?? undefined;
  const startAfter = query.get("start-after") || undefined;
  const page = parsePage(query, "max-keys", token ? fromContinuationToken(token) : (startAfter ?? ""));

  const listing = await list(context.store, bucket, page);
  const details = await context.findDetails?.(listing.entries);

  return xmlReply(
    root(
      "ListBucketResult",
      heading(bucket, page, listing),
      field("KeyCount", listing.entries.length + listing.prefixes.length),
      keyField(page, "StartAfter", startAfter),
      field("ContinuationToken", token),
      field("NextContinuationToken", listing.next && toContinuationToken(listing.next.after)),
      contents(
        page,
        listing,
        details,
        query.get("fetch-owner")?.toLowerCase() === "true" ? ownersIn(bucketInfo) : undefined,
      ),
    ),
  );
}

export async function listObjectVersions(request: S3Request, context: S3Context): Promise<Reply> {
  const { bucket, bucketInfo, query } = request;
  const { store } = context;
  const versionMarker = query.get("version-id-marker") || undefined;
  const afterVersion = parseVersionId(versionMarker, "version-id-marker");
  const page = parsePage(query, "max-keys", query.get("key-marker") ?? "");
  if (versionMarker && page.after === "") {
    throw invalidArgument("version-id-marker", versionMarker, "A version-id marker needs a key marker.");
  }

  const listing = await fetchPage(store, bucket, page, (options) =>
    store.listVersions(bucket, { ...options, afterVersion }),
  );
  const details = await findDetails(request, listing.entries, context);

  const { next } = listing;
  const ownerOf = ownersIn(bucketInfo);
  const render = objectRenderer("Version", page, details);
  return xmlReply(
    root(
      "ListVersionsResult",
      heading(bucket, page, listing),
      keyField(page, "KeyMarker", page.after),
      field("VersionIdMarker", versionMarker ?? ""),
      keyField(page, "NextKeyMarker", next?.after),
      // After a common prefix it is of no use, but clients send back whatever they get.
      field("NextVersionIdMarker", next && formatVersionId(next.last?.versionId)),
      each(listing.entries, (version) => versionXml(page, version, ownerOf(version), render)),
      commonPrefixes(page, listing),
    ),
  );
}

function versionXml(page: Page, version: VersionSummary, owner: string, render: ObjectRenderer): string {
  const { key, versionId, isLatest, isDeleteMarker, modifiedAt } = version;
  const fields = field("VersionId", formatVersionId(versionId)) + field("IsLatest", isLatest) + owner;
  if (!isDeleteMarker) return render(version, fields);
  return group("DeleteMarker", keyField(page, "Key", key), timeField("LastModified", modifiedAt), fields);
}

function list(store: ListingSource, bucket: string, page: Page): Promise<Listing<ObjectSummary>> {
  return fetchPage(store, bucket, page, (options) => store.listObjects(bucket, options));
}

function heading(bucket: string, page: Page, listing: Listing<ObjectSummary>): string {
  return field("Name", bucket) + field("MaxKeys", page.limit) + pageFields(page, listing);
}

function contents(
  page: Page,
  listing: Listing<ObjectSummary>,
  details: Details | undefined,
  ownerOf?: (object: ObjectSummary) => string,
): string {
  const render = objectRenderer("Contents", page, details);
  // Joined, because a string made of thousands of pieces is slow to send.
  const objects = listing.entries.map((object) => render(object, ownerOf?.(object) ?? ""));
  return objects.join("") + commonPrefixes(page, listing);
}

type ObjectRenderer = (object: ObjectSummary, extraFields: string) => string;

/** What it returns runs a thousand times a page, so that is one template of as few pieces as can be. */
function objectRenderer(name: string, page: Page, details: Details | undefined): ObjectRenderer {
  const encodeKey = keyEncoder(page);
  const start = `<${name}><Key>`;
  const end = `</${name}>`;
  const render: ObjectRenderer = ({ key, modifiedAt, etag, checksum, size, storageClass, tier }, extraFields) =>
    `${start}${encodeKey(key)}</Key><LastModified>${new Date(modifiedAt).toISOString()}</LastModified><ETag>"${escapeXml(etag)}"</ETag>${checksumKindFields(checksum)}<Size>${size}</Size><StorageClass>${tier ?? storageClass}</StorageClass>${extraFields}${end}`;
  return details ? (object, extraFields) => render(object, extraFields + (details.get(object) ?? "")) : render;
}
