/** What the listings of objects, versions and uploads have in common. */
import { uriEncodePath } from "../iam/uri-encode.ts";
import type { Listing, ListOptions, ObjectStore } from "../store/object-store.ts";
import { choiceArgument, pageSizeArgument } from "./arguments.ts";
import { invalidArgument } from "./errors.ts";
import { each, escapeXml, field, group } from "./xml/output.ts";

export interface Page extends ListOptions {
  encodingType: "url" | undefined;
}

/** What a listing of objects needs of a store. */
export interface ListingSource extends Pick<ObjectStore, "listObjects"> {
  headBucket(bucket: string): Promise<unknown>;
}

/** The limit may be 0 here. */
export function parsePage(query: URLSearchParams, limitName: string, after: string): Page {
  return {
    prefix: query.get("prefix") ?? "",
    delimiter: query.get("delimiter") ?? "",
    after,
    limit: pageSizeArgument(query, limitName),
    encodingType: choiceArgument(query, "encoding-type", ["url"]),
  };
}

/** A page of no entries is complete, as on AWS, but its bucket must still exist. */
export async function fetchPage<Entry>(
  store: ListingSource,
  bucket: string,
  { prefix, delimiter, after, limit }: Page,
  list: (options: ListOptions) => Promise<Listing<Entry>>,
): Promise<Listing<Entry>> {
  if (limit > 0) return list({ prefix, delimiter, after, limit });
  await store.headBucket(bucket);
  return { entries: [], prefixes: [] };
}

/** An element that holds a key or a piece of one, in the encoding that the client asked for. */
export function keyField(page: Page, name: string, key: string | undefined): string {
  return key === undefined ? "" : `<${name}>${keyEncoder(page)(key)}</${name}>`;
}

export function keyEncoder({ encodingType }: Page): (key: string) => string {
  return encodingType ? uriEncodePath : escapeXml;
}

export function pageFields(page: Page, listing: Listing<unknown>): string {
  return (
    keyField(page, "Prefix", page.prefix) +
    keyField(page, "Delimiter", page.delimiter || undefined) +
    field("EncodingType", page.encodingType) +
    field("IsTruncated", listing.next !== undefined)
  );
}

export function commonPrefixes(page: Page, listing: Listing<unknown>): string {
  return each(listing.prefixes, (prefix) => group("CommonPrefixes", keyField(page, "Prefix", prefix)));
}

/** A token is the place to go on from, so it works on any node and never expires. */
export function toContinuationToken(after: string): string {
  return Buffer.from(after).toString("base64url");
}

export function fromContinuationToken(token: string): string {
  const after = Buffer.from(token, "base64url").toString();
  if (toContinuationToken(after) === token) return after;
  throw invalidArgument("continuation-token", token, "The continuation token provided is incorrect");
}
