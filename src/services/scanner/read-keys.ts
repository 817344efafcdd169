/** Reads what each key of a range holds, from a quorum of a set's drives. */

import type { Clock } from "../../common/clock.ts";
import { ignore } from "../../common/errors.ts";
import { compareKeys, justAfter } from "../../common/key-order.ts";
import {
  NULL_VERSION,
  type Position,
  partSlot,
  pastParts,
  positionAfter,
  Space,
  startOf,
  uploadOfPart,
  uploadSlot,
} from "../../drive/slot.ts";
import type { ErasureSet } from "../../set/erasure-set.ts";
import { type ListEntry, listRange } from "../../set/listing.ts";
import { cutBetween, isBefore, type KeyRange } from "./key-ranges.ts";
import { type TierFigures, withTiers } from "./tier-totals.ts";
import type { KeyCount } from "./totals.ts";

export const PAGE_ROWS = 2000;

export interface KeyPage {
  /** In order, and each with all its rows. */
  keys: KeyCount[];
  /** How far the page reaches: to the end of the range, unless the limit came first. */
  end: string;
}

export type KeyReader = (bucket: number, range: KeyRange, limitRows: number) => Promise<KeyPage>;

type Lister = (space: Space, from: Position, to: Position, limit: number) => Promise<ListEntry[]>;

/** The count of `key`, which is the last of `counts` or comes after it. */
function countOf(counts: KeyCount[], key: string): KeyCount {
  const last = counts[counts.length - 1];
  if (last?.key === key) return last;
  // Spelled out, because this runs for every key and a spread is several times slower.
  const count: KeyCount = {
    key,
    objects: 0,
    versions: 0,
    deleteMarkers: 0,
    bytes: 0,
    uploads: 0,
    uploadBytes: 0,
    latestBytes: 0,
    isVersioned: false,
  };
  counts.push(count);
  return count;
}

function countInTier(count: KeyCount, tier: string, figures: Partial<TierFigures>): void {
  count.byTier = withTiers(count.byTier ?? {}, { [tier]: { objects: 0, versions: 0, bytes: 0, ...figures } });
}

async function* allRows(list: Lister, space: Space, from: Position, to: Position): AsyncGenerator<ListEntry[]> {
  for (let next: Position | undefined = from; next; ) {
    const rows: ListEntry[] = await list(space, next, to, PAGE_ROWS);
    yield rows;
    const last = rows[PAGE_ROWS - 1];
    next = last && positionAfter(last);
  }
}

/** Visits the rows of whole keys, about `limit` of them, and returns where it stopped. */
async function visitKeys(
  list: Lister,
  space: Space,
  { start, end }: KeyRange,
  limit: number,
  visit: (rows: ListEntry[]) => void | Promise<void>,
): Promise<string> {
  const rows = await list(space, startOf(start), startOf(end), limit);
  const last = rows[limit - 1];
  const whole = last ? rows.slice(0, rows.findLastIndex(({ key }) => key !== last.key) + 1) : rows;
  await visit(whole.length > 0 ? whole : rows);
  if (!last) return end;
  const lastWhole = whole.at(-1);
  if (lastWhole) return cutBetween(lastWhole.key, last.key);
  for await (const more of allRows(list, space, positionAfter(last), startOf(justAfter(last.key)))) await visit(more);
  return justAfter(last.key);
}

async function readObjects(list: Lister, range: KeyRange, limit: number): Promise<KeyPage> {
  const keys: KeyCount[] = [];
  let latestBorn = "";
  let latestTier: string | undefined;
  const end = await visitKeys(list, Space.objects, range, limit, (rows) => {
    for (const { key, version, record } of rows) {
      if (!record) continue;
      const count = countOf(keys, key);
      const isValue = record.kind === "value";
      const tier = record.transition?.tier;
      if (tier) countInTier(count, tier, { versions: 1, bytes: record.size });
      const isFirst = count.versions + count.deleteMarkers === 0;
      if (isFirst || record.born > latestBorn) {
        if (!isFirst && latestTier) countInTier(count, latestTier, { objects: -1 });
        if (tier) countInTier(count, tier, { objects: 1 });
        latestTier = tier;
        latestBorn = record.born;
        count.objects = isValue ? 1 : 0;
        count.latestBytes = record.size;
      }
      if (isValue) count.versions++;
      else count.deleteMarkers++;
      count.bytes += record.size;
      count.isVersioned ||= version !== NULL_VERSION;
    }
  });
  return { keys, end };
}

async function readUploads(list: Lister, bucket: number, range: KeyRange, limit: number): Promise<KeyPage> {
  const keys: KeyCount[] = [];
  const end = await visitKeys(list, Space.uploads, range, limit, async (rows) => {
    const open = new Map<string, KeyCount>();
    for (const { key, version } of rows) {
      const count = countOf(keys, key);
      count.uploads++;
      open.set(`${version}/${key}`, count);
    }
    const [first, last] = [rows[0], rows.at(-1)].map((row) => row && uploadSlot(bucket, row.key, row.version));
    if (!first || !last) return;
    for await (const parts of allRows(list, Space.parts, partSlot(first, 0), pastParts(last))) {
      for (const { key, version, record } of parts) {
        // A drive that missed the end of an upload still lists its parts.
        const count = open.get(`${uploadOfPart({ bucket, space: Space.parts, key, version }).version}/${key}`);
        if (count) count.uploadBytes += record?.size ?? 0;
      }
    }
  });
  return { keys, end };
}

function combine(objects: KeyPage, uploads: KeyPage): KeyPage {
  if (uploads.keys.length === 0) return objects;
  const counts = new Map(
    objects.keys.filter(({ key }) => isBefore(key, uploads.end)).map((count) => [count.key, count]),
  );
  for (const count of uploads.keys) {
    const { key, uploadBytes } = count;
    counts.set(key, { ...(counts.get(key) ?? count), uploads: count.uploads, uploadBytes });
  }
  return { keys: [...counts.values()].sort((a, b) => compareKeys(a.key, b.key)), end: uploads.end };
}

export function keyReader(set: ErasureSet): KeyReader {
  return async (bucket, range, limitRows) => {
    const list: Lister = (space, from, to, limit) => listRange(set, { bucket, space, from, to, limit });
    const objects = await readObjects(list, range, limitRows);
    return combine(objects, await readUploads(list, bucket, { start: range.start, end: objects.end }, limitRows));
  };
}

/**
 * Asks for the rest of a range while the caller works on its first page. What it has read ahead is as old as the
 * reader, so one reader must not outlive a reading of the change logs.
 */
export function readingAhead(read: KeyReader, clock: Clock): KeyReader {
  let ahead: { bucket: number; range: KeyRange; page: Promise<KeyPage> } | undefined;
  return async (bucket, range, limitRows) => {
    const isExpected = ahead?.bucket === bucket && Bun.deepEquals(ahead.range, range);
    // Buckets that take turns would waste every page.
    const isSequential = isExpected || ahead === undefined;
    const page = await ((isExpected && ahead?.page) || read(bucket, range, limitRows));
    if (page.end === range.end || !isSequential) return page;
    const rest = { start: page.end, end: range.end };
    ahead = { bucket, range: rest, page: read(bucket, rest, limitRows) };
    ahead.page.catch(ignore);
    // Lets the calls leave before the caller takes the thread.
    await new Promise<void>((resolve) => clock.nextTurn(resolve));
    return page;
  };
}
