import { messageOf, type Query } from "./api.ts";
import { type Entry, type Listing, listObjects, s3 } from "./s3.ts";
import { all, element, textOf, writeXml } from "./xml.ts";

const BATCH = 1000;
const UNFIT_FOR_XML = /[\p{Cc}\ufffe\uffff]/u;

export interface Deleted {
  count: number;
  refused: number;
  /** Why the first was. */
  cause?: string;
}

/** S3 demands a checksum here, and browsers offer none without TLS. */
function crc32(text: string): string {
  let crc = ~0;
  for (const byte of new TextEncoder().encode(text)) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return btoa(String.fromCharCode(...[24, 16, 8, 0].map((shift) => (~crc >>> shift) & 0xff)));
}

/** Resolves to the causes of those that were refused. */
async function deleteKeys(bucket: string, keys: string[]): Promise<string[]> {
  const { together = [], alone = [] } = Object.groupBy(keys, (key) => (UNFIT_FOR_XML.test(key) ? "alone" : "together"));
  const causes: string[] = [];
  for (const key of alone) await s3("DELETE", { bucket, key }).catch((error) => causes.push(messageOf(error)));
  if (together.length === 0) return causes;
  const objects = together.map((key) => element("Object", [element("Key", key)]));
  const body = writeXml(element("Delete", [element("Quiet", true), ...objects]));
  const result = await s3("POST", { bucket, delete: "" }, { body, headers: { "x-amz-checksum-crc32": crc32(body) } });
  return [...causes, ...all(result, "Error").map((error) => textOf(error, "Message"))];
}

async function* batchesOf(bucket: string, entries: Pick<Entry, "kind" | "key">[]): AsyncGenerator<string[]> {
  const keys = entries.filter(({ kind }) => kind === "object").map(({ key }) => key);
  for (let start = 0; start < keys.length; start += BATCH) yield keys.slice(start, start + BATCH);
  for (const { key: prefix } of entries.filter(({ kind }) => kind === "folder")) {
    for (let next: Query | undefined = {}; next; ) {
      const page: Listing = await listObjects({ bucket, prefix, ...next });
      yield page.entries.map(({ key }) => key);
      next = page.next;
    }
  }
}

/** Deletes objects, and all that is in folders. It yields the totals after each batch. */
export async function* deleteEntries(
  bucket: string,
  entries: Pick<Entry, "kind" | "key">[],
  stop: AbortSignal,
): AsyncGenerator<Deleted> {
  let totals: Deleted = { count: 0, refused: 0 };
  for await (const keys of batchesOf(bucket, entries)) {
    if (stop.aborted) return;
    const causes = await deleteKeys(bucket, keys);
    const { count, refused, cause = causes[0] } = totals;
    totals = { count: count + keys.length - causes.length, refused: refused + causes.length, cause };
    yield totals;
  }
}
