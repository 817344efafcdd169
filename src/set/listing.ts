/** Listing a set: ordered scans of a read quorum, merged. It reflects every write acknowledged before it began. */
import { commonPrefix, justAfter, pastPrefix } from "../common/key-order.ts";
import { RowFlag, type ScanRequest } from "../drive/drive.ts";
import { unpackRecord, type VersionRecord } from "../drive/record.ts";
import { type Position, positionAfter, type Slot, startOf } from "../drive/slot.ts";
import type { ErasureSet, Version } from "./erasure-set.ts";
import type { Member } from "./member.ts";
import type { Merged } from "./merge-pages.ts";
import { MAX_SCAN_SLOTS, scanSteadily } from "./scan-quorum.ts";
import { readSettledPage, unpackPage } from "./settled-page.ts";

/** With no record, `key` is a common prefix. */
export interface ListEntry extends Position {
  record?: VersionRecord;
}

export interface ListSource {
  /** Decides a slot whose newest write is not confirmed. */
  settle(slot: Slot): Promise<VersionRecord | undefined>;
  /** The drives to ask, all of them: those that made a promise. */
  members?: Member[];
}

interface Resolved extends Position {
  record: VersionRecord | undefined;
  group: string | undefined;
  /** A drive read no further in the group. */
  cutShort: boolean;
}

interface Page {
  slots: Resolved[];
  more: boolean;
}

/** Up to `limit` values and common prefixes, in order. Fewer means that the range is exhausted. */
export async function listRange(set: ErasureSet, query: ScanRequest, source?: ListSource): Promise<ListEntry[]> {
  const page = source?.members ? undefined : await readSettledPage(set, query);
  return page ? unpackPage(page) : mergeRange(set, query, source);
}

/** The same, whatever state the drives are in. */
export async function mergeRange(
  set: ErasureSet,
  query: ScanRequest,
  source: ListSource = set.context.owner,
): Promise<ListEntry[]> {
  const entries: ListEntry[] = [];
  let from: Position | undefined = query.from;
  let rollUp = query.rollUp;
  for (let round = 0; from; round++) {
    // Rounds grow, so that a long run of deleted keys is crossed in few of them.
    const limit = Math.min(MAX_SCAN_SLOTS, Math.max(query.limit - entries.length, 4 ** round));
    const merged = await scanSteadily(set, "scan", { ...query, from, limit, rollUp }, source.members);
    const page: Page = await resolve(merged, query, source);
    let more = page.more;
    let lastGroup: string | undefined;
    rollUp = query.rollUp;
    for (const { key, version, record, group, cutShort } of page.slots) {
      if (group !== undefined && group === lastGroup) continue;
      if (record) {
        lastGroup = group;
        if (
          entries.push(group === undefined ? { key, version, record } : { key: group, version: "" }) === query.limit
        ) {
          return entries;
        }
      }
      from = record && group !== undefined ? startOf(pastPrefix(group)) : positionAfter({ key, version });
      if (!record && cutShort) {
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

/** Up to `limit` values of one key, from `from` on. */
export async function listKey(set: ErasureSet, from: Slot, limit: number, source?: ListSource): Promise<Version[]> {
  const { bucket, space, key, version } = from;
  const query = { bucket, space, from: { key, version }, to: startOf(justAfter(key)), limit };
  return (await listRange(set, query, source)).filter(isVersion);
}

export function isVersion(entry: ListEntry): entry is Version {
  return entry.record !== undefined;
}

async function resolve({ slots, more }: Merged, query: ScanRequest, source: ListSource): Promise<Page> {
  const { bucket, space, rollUp } = query;
  const resolved: Resolved[] = [];
  const settling: Promise<void>[] = [];
  let provenGroup: string | undefined;
  for (const { key, version, confirmed, record, flags } of slots) {
    const group = rollUp && commonPrefix(key, rollUp.prefix, rollUp.delimiter);
    if (group !== undefined && group === provenGroup) continue;
    const entry: Resolved = { key, version, record: undefined, group, cutShort: (flags & RowFlag.skipsPrefix) !== 0 };
    resolved.push(entry);
    if (confirmed && !(flags & RowFlag.damaged)) {
      const value = unpackRecord(record);
      if (value.kind === "tombstone") continue;
      entry.record = value;
      provenGroup = group;
    } else {
      const settled = source.settle({ bucket, space, key, version }).then((value) => {
        entry.record = value;
      });
      settling.push(settled);
    }
  }
  await Promise.all(settling);
  return { slots: resolved, more };
}
