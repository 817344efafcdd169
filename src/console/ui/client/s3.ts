/** The S3 operations that several pages use. */
import { ApiError, apiUrl, type Call, type Query, send } from "./api.ts";
import { all, element, parseXml, textOf, writeXml, type Xml } from "./xml.ts";

/** A type rather than an interface, so that it is a `Query` too. */
export type Place = { bucket: string; key: string; versionId?: string };

export type Tag = [key: string, value: string];

export interface Entry {
  kind: "folder" | "object" | "marker";
  key: string;
  size: number;
  modifiedAt: number;
  versionId?: string;
  isLatest: boolean;
}

export interface Listing {
  entries: Entry[];
  /** The parameters that continue it. */
  next?: Query;
}

const ENTRY_KINDS: Readonly<Record<string, Entry["kind"]>> = {
  CommonPrefixes: "folder",
  Contents: "object",
  Version: "object",
  DeleteMarker: "marker",
};

export function objectUrl(place: Place, as?: string): string {
  return apiUrl("s3", { ...place, as });
}

/** A slow copy reports its failure inside a 200. */
export async function s3(method: string, query: Query, call: Call & { xml?: Xml } = {}): Promise<Xml | undefined> {
  const { xml, ...rest } = call;
  const text = await (await send(method, "s3", { query, body: xml && writeXml(xml), ...rest })).text();
  const answer = text ? parseXml(text) : undefined;
  if (answer?.name === "Error") throw new ApiError(textOf(answer, "Code"), textOf(answer, "Message"), 500);
  return answer;
}

export async function headObject(place: Place): Promise<Headers> {
  return (await send("HEAD", "s3", { query: place })).headers;
}

/** As S3 orders keys, by code point. JavaScript compares UTF-16 units. */
function byKey({ key: first }: Entry, { key: second }: Entry): number {
  let at = 0;
  while (at < first.length && first[at] === second[at]) at++;
  return (first.codePointAt(at) ?? -1) - (second.codePointAt(at) ?? -1);
}

function entriesOf(listing: Xml | undefined): Entry[] {
  const entries = (listing?.children ?? []).flatMap((child): Entry[] => {
    const kind = ENTRY_KINDS[child.name];
    if (!kind) return [];
    const key = decodeURIComponent(textOf(child, kind === "folder" ? "Prefix" : "Key"));
    const [size, modifiedAt] = [Number(textOf(child, "Size")), Date.parse(textOf(child, "LastModified"))];
    const versionId = textOf(child, "VersionId") || undefined;
    return [{ kind, key, size, modifiedAt, versionId, isLatest: textOf(child, "IsLatest") !== "false" }];
  });
  return entries.sort(byKey);
}

export async function listObjects(query: Query, signal?: AbortSignal): Promise<Listing> {
  const listing = await s3("GET", { ...query, "list-type": 2, "encoding-type": "url" }, { signal });
  const token = textOf(listing, "NextContinuationToken");
  return { entries: entriesOf(listing), next: token ? { "continuation-token": token } : undefined };
}

export async function listVersions(query: Query, signal?: AbortSignal): Promise<Listing> {
  const listing = await s3("GET", { ...query, versions: "", "encoding-type": "url" }, { signal });
  const key = decodeURIComponent(textOf(listing, "NextKeyMarker"));
  const next = { "key-marker": key, "version-id-marker": textOf(listing, "NextVersionIdMarker") };
  return { entries: entriesOf(listing), next: key ? next : undefined };
}

export async function getTags(place: Place): Promise<Tag[]> {
  const [tagSet] = all(await s3("GET", { ...place, tagging: "" }), "TagSet");
  return all(tagSet, "Tag").map((tag) => [textOf(tag, "Key"), textOf(tag, "Value")]);
}

export async function putTags(place: Place, tags: Tag[]): Promise<void> {
  const elements = tags.map(([key, value]) => element("Tag", [element("Key", key), element("Value", value)]));
  await s3("PUT", { ...place, tagging: "" }, { xml: element("Tagging", [element("TagSet", elements)]) });
}

/** `Enabled`, `Suspended`, or empty. */
export async function getVersioning(bucket: string): Promise<string> {
  return textOf(await s3("GET", { bucket, versioning: "" }), "Status");
}

export async function putVersioning(bucket: string, status: string): Promise<void> {
  await s3("PUT", { bucket, versioning: "" }, { xml: element("VersioningConfiguration", [element("Status", status)]) });
}
