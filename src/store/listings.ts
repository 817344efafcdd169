/** One ordered listing out of those of all sets. */
import { commonPrefix, compareKeys, justAfter, pastPrefix } from "../common/key-order.ts";
import type { PackedRows, ScanRequest } from "../drive/drive.ts";
import { unpackRecords } from "../drive/record.ts";
import {
  comparePositions,
  NULL_VERSION,
  type Position,
  positionAfter,
  Space,
  SYSTEM_BUCKET,
  startOf,
} from "../drive/slot.ts";
import type { ObjectSummary, UploadInfo, VersionSummary } from "../set/objects.ts";
import type { ObjectRow } from "../set/protocol.ts";
import type { SetAddress } from "../set/topology.ts";
import { describeUpload } from "../set/upload-operations.ts";
import { AFTER_NULL_VERSION } from "../set/version-listing.ts";
import type { Dispatcher } from "./dispatcher.ts";
import type { Listing, ListOptions } from "./object-store.ts";

/** With no value, `key` is a common prefix. */
interface Item<Value> extends Position {
  value?: Value;
}

type Where = Pick<ScanRequest, "bucket" | "space" | "seal">;
type Fetch<Value> = (address: SetAddress, query: ScanRequest) => Promise<Item<Value>[]>;

interface Cursor<Value> {
  address: SetAddress;
  items: Item<Value>[];
  at: number;
  /** Where its next page starts; undefined when there is none. */
  from: Position | undefined;
}

/** Undefined when nothing can follow `after`. `resumeAt` is the place to go on from within that key. */
function firstPosition({ prefix, delimiter, after }: ListOptions, resumeAt?: string): Position | undefined {
  if (after === "" || compareKeys(after, prefix) < 0) return startOf(prefix);
  if (!after.startsWith(prefix)) return undefined;
  const group = commonPrefix(after, prefix, delimiter);
  if (group !== undefined) return startOf(pastPrefix(group));
  return resumeAt === undefined ? startOf(justAfter(after)) : { key: after, version: resumeAt };
}

async function merge<Value>(sets: SetAddress[], query: ScanRequest, fetch: Fetch<Value>): Promise<Item<Value>[]> {
  const [only] = sets;
  if (only && sets.length === 1) return fetch(only, query);
  // Keys are spread evenly, so each set is asked for little more than its share.
  const limit = Math.min(query.limit, Math.ceil((query.limit / sets.length) * 1.25) + 16);
  const cursors = sets.map((address): Cursor<Value> => ({ address, items: [], at: 0, from: query.from }));
  const refill = async (cursor: Cursor<Value>): Promise<void> => {
    if (cursor.at < cursor.items.length || !cursor.from) return;
    cursor.items = await fetch(cursor.address, { ...query, from: cursor.from, limit });
    cursor.at = 0;
    const last = cursor.items[limit - 1];
    cursor.from = last && (last.value ? positionAfter(last) : startOf(pastPrefix(last.key)));
  };

  const merged: Item<Value>[] = [];
  while (merged.length < query.limit) {
    if (cursors.some(({ at, items, from }) => at === items.length && from)) await Promise.all(cursors.map(refill));
    let first: Item<Value> | undefined;
    for (const { items, at } of cursors) {
      const item = items[at];
      if (item && (!first || comparePositions(item, first) < 0)) first = item;
    }
    if (!first) break;
    merged.push(first);
    for (const cursor of cursors) {
      const item = cursor.items[cursor.at];
      if (item?.key === first.key && item.version === first.version) cursor.at++;
    }
  }
  return merged;
}

function objectItem(row: ObjectRow): Item<ObjectSummary> {
  if (row.length === 1) return { key: row[0], version: "" };
  const [key, size, modifiedAt, etag, storageClass, checksum, acl, tier] = row;
  const value = {
    key,
    size,
    modifiedAt,
    etag,
    storageClass,
    checksum: checksum ?? undefined,
    acl: acl ?? undefined,
    tier: tier ?? undefined,
  };
  return { key, version: "", value };
}

function packedItems(rows: PackedRows): Item<ObjectSummary>[] {
  const keys: string[] = JSON.parse(rows.keys);
  return unpackRecords(rows.records).map(({ size, modifiedAt, etag, storageClass, checksum, acl, transition }, at) => {
    const key = keys[at] ?? "";
    return {
      key,
      version: "",
      value: { key, size, modifiedAt, etag, storageClass, checksum, acl, tier: transition?.tier },
    };
  });
}

export class Listings {
  constructor(private readonly dispatcher: Dispatcher) {}

  objects(bucket: number, options: ListOptions, hasVersions = false): Promise<Listing<ObjectSummary>> {
    return this.#objects({ bucket, space: Space.objects }, options, hasVersions);
  }

  /** With `seal`, each set first stops taking new data of that epoch, so the answer stays true. */
  async isEmpty(bucket: number, seal?: number): Promise<boolean> {
    const options = { prefix: "", delimiter: "", after: "", limit: 1 };
    return (await this.#objects({ bucket, space: Space.objects, seal }, options, false)).entries.length === 0;
  }

  #objects(where: Where, options: ListOptions, currentOnly: boolean): Promise<Listing<ObjectSummary>> {
    return this.#page(where, options, firstPosition(options), async (address, query) => {
      const worker = this.dispatcher.shortcut ?? this.dispatcher.forSet(address);
      const rows = await worker.listObjects({ ...address, query, currentOnly });
      return Array.isArray(rows) ? rows.map(objectItem) : packedItems(rows);
    });
  }

  versions(bucket: number, options: ListOptions & { afterVersion?: string }): Promise<Listing<VersionSummary>> {
    const { afterVersion } = options;
    const resumeAt = afterVersion === NULL_VERSION ? AFTER_NULL_VERSION : afterVersion && justAfter(afterVersion);
    const from = firstPosition(options, resumeAt);
    return this.#page({ bucket, space: Space.objects }, options, from, async (address, query) => {
      const rows = await this.dispatcher.forSet(address).listVersions({ ...address, query });
      return rows.map(([key, rank, value]) => ({ key, version: rank, value }));
    });
  }

  uploads(bucket: number, options: ListOptions & { afterUploadId?: string }): Promise<Listing<UploadInfo>> {
    const from = firstPosition(options, options.afterUploadId ? justAfter(options.afterUploadId) : undefined);
    return this.#page({ bucket, space: Space.uploads }, options, from, async (address, query) => {
      const entries = await this.dispatcher.forSet(address).list({ ...address, query });
      return entries.map((entry) => ({ ...entry, value: entry.record && describeUpload(entry, entry.record) }));
    });
  }

  async #page<Value>(
    where: Where,
    { prefix, delimiter, limit }: ListOptions,
    from: Position | undefined,
    fetch: Fetch<Value>,
  ): Promise<Listing<Value>> {
    const listing: Listing<Value> = { entries: [], prefixes: [] };
    if (!from) return listing;
    const sets = this.dispatcher.sets
      .filter(({ pool }) => pool === 0 || where.bucket !== SYSTEM_BUCKET)
      .map(({ pool, set }) => ({ pool, set }));
    const rollUp = delimiter === "" ? undefined : { prefix, delimiter };
    // One more than asked for tells whether the page is the last.
    const items = await merge(
      sets,
      { ...where, from, to: startOf(pastPrefix(prefix)), limit: limit + 1, rollUp },
      fetch,
    );
    for (const { key, value } of items.slice(0, limit)) {
      if (value) listing.entries.push(value);
      else listing.prefixes.push(key);
    }
    const last = items.length > limit ? items[limit - 1] : undefined;
    if (last) listing.next = { after: last.key, last: last.value };
    return listing;
  }
}
