/** Listing a bucket that has versions: its current objects, or all its versions with the newest of each key first. */
import { commonPrefix, justAfter, pastPrefix } from "../common/key-order.ts";
import { mapLimited } from "../common/lists.ts";
import { RowFlag, type ScanRequest } from "../drive/drive.ts";
import { unpackRecord } from "../drive/record.ts";
import { NULL_VERSION, objectSlot, startOf } from "../drive/slot.ts";
import { rankOf } from "../drive/version-ids.ts";
import type { ErasureSet, Version } from "./erasure-set.ts";
import { latestOf } from "./latest.ts";
import { isVersion, type ListEntry, type ListSource, listKey, listRange } from "./listing.ts";
import type { MergedSlot } from "./merge-pages.ts";
import { MAX_SCAN_SLOTS, scanSteadily } from "./scan-quorum.ts";

const READS_AT_ONCE = 32;

/** As the version of a position: just after the key's null version, wherever that ranks. */
export const AFTER_NULL_VERSION = "null";

/** With no record, `key` is a common prefix. */
export interface RankedEntry extends ListEntry {
  /** Orders the versions of a key. */
  rank: string;
  isLatest: boolean;
}

/** Up to `limit` common prefixes and objects, which are the latest versions that are not delete markers. */
export async function listCurrent(set: ErasureSet, query: ScanRequest): Promise<ListEntry[]> {
  const entries: ListEntry[] = [];
  // A position inside a key is one after the entry that the key gave.
  let from: string | undefined = query.from.version === "" ? query.from.key : justAfter(query.from.key);
  let { rollUp } = query;
  for (let round = 0; from !== undefined; round++) {
    const limit = 1 + Math.min(MAX_SCAN_SLOTS, Math.max(query.limit - entries.length, 4 ** round));
    const page = await scanSteadily(set, "scanLatest", { ...query, from: startOf(from), limit, rollUp });
    const heads = [...Map.groupBy(page.slots, (slot) => slot.key)];
    // Another drive may have more of the last key.
    if (page.more) heads.pop();
    const unclear: string[] = [];
    const latest = new Map<string, Version | undefined>();
    for (const [key, slots] of heads) {
      const plain = plainHead(slots);
      if (plain) latest.set(key, latestOf(plain));
      else unclear.push(key);
    }
    await mapLimited(unclear, READS_AT_ONCE, async (key) =>
      latest.set(key, await set.context.owner.latest(objectSlot(query.bucket, key))),
    );

    let { more } = page;
    let lastGroup: string | undefined;
    rollUp = query.rollUp;
    for (const [key, slots] of heads) {
      const group = rollUp && commonPrefix(key, rollUp.prefix, rollUp.delimiter);
      if (group !== undefined && group === lastGroup) continue;
      const version = latest.get(key);
      const isObject = version?.record.kind === "value";
      if (isObject && entries.push(group === undefined ? version : startOf(group)) === query.limit) return entries;
      if (isObject) lastGroup = group;
      from = isObject && group !== undefined ? pastPrefix(group) : justAfter(key);
      if (!isObject && slots.some(({ flags }) => flags & RowFlag.skipsPrefix)) {
        // A drive that missed a delete took this key for proof of its group. Read on without skipping.
        rollUp = undefined;
        more = true;
        break;
      }
    }
    if (!more) break;
  }
  return entries;
}

/** The candidates for the latest version, unless it takes a read of the key to tell. */
function plainHead(slots: MergedSlot[]): Version[] | undefined {
  const candidates: Version[] = [];
  // Every drive has spoken for the first id among theirs, and not for any after it.
  for (const { key, version, confirmed, flags, record: bytes } of slots) {
    if (!confirmed || flags & RowFlag.damaged) return undefined;
    const record = unpackRecord(bytes);
    if (record.kind !== "tombstone") candidates.push({ key, version, record });
    if (version !== NULL_VERSION) return record.kind === "tombstone" ? undefined : candidates;
  }
  return candidates;
}

/**
 * Up to `limit` versions, delete markers and common prefixes, in the order of key and rank. The version in
 * `query.from` is a rank. Fewer means that the range is exhausted.
 */
export async function listVersions(set: ErasureSet, query: ScanRequest, source?: ListSource): Promise<RankedEntry[]> {
  const { bucket, limit } = query;
  const { key } = query.from;
  let { from } = query;
  let head: Version[] = [];
  if (from.version !== "") head = await listKey(set, objectSlot(bucket, key), 2, source);
  const nullVersion = head.find(({ version }) => version === NULL_VERSION);
  // A null version that has gone leaves no trace of its rank. Starting the key over at worst repeats some versions.
  if (from.version === AFTER_NULL_VERSION) from = { key, version: nullVersion ? justAfter(rankOf(nullVersion)) : "" };

  // One more, because a null version that ranks after the page is left for the next.
  const slots = await listRange(set, { ...query, from, limit: limit + 1 }, source);
  if (nullVersion && rankOf(nullVersion) >= from.version) slots.unshift(nullVersion);
  const resumedLatest = from.version === "" ? undefined : latestOf(head);
  const entries: RankedEntry[] = [];
  for (const [name, own] of Map.groupBy(slots, (slot) => slot.key)) {
    const ranked = own.map(
      (slot): RankedEntry => ({ ...slot, rank: isVersion(slot) ? rankOf(slot) : "", isLatest: false }),
    );
    if (ranked.length > 1) ranked.sort((a, b) => (a.rank < b.rank ? -1 : 1));
    const [first] = ranked;
    if (first) first.isLatest = name !== key || !resumedLatest || resumedLatest.version === first.version;
    entries.push(...ranked);
  }
  return entries.slice(0, limit);
}
