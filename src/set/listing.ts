/** Listing a set: ordered scans of a read quorum, merged. It reflects every write acknowledged before it began. */
import { commonPrefix, justAfter, pastPrefix } from "../common/key-order.ts";
import { RowFlag, type ScanPage, type ScanRequest } from "../drive/drive.ts";
import { unpackRecord, type VersionRecord } from "../drive/record.ts";
import type { Position, Slot } from "../drive/slot.ts";
import { type ErasureSet, noQuorum } from "./erasure-set.ts";
import { gather } from "./gather.ts";
import type { Member } from "./member.ts";
import { type Merged, type MergedSlot, mergePages } from "./merge-pages.ts";
import { readSettledPage } from "./settled-page.ts";

const MAX_SCAN_SLOTS = 2000;
const MIN_SETTLED_SLOTS = 16;
const SAMPLE_SLOTS = 8;

/** With no record, `key` is a common prefix. */
export interface ListEntry extends Position {
  record?: VersionRecord;
}

export interface ListSource {
  /** Decides a slot whose newest write is not confirmed. */
  settle(slot: Slot): Promise<VersionRecord | undefined>;
  /** The drives to choose from, in order of preference. */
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
export async function listRange(
  set: ErasureSet,
  query: ScanRequest,
  source: ListSource = set.context.owner,
): Promise<ListEntry[]> {
  const entries: ListEntry[] = [];
  let from: Position | undefined = query.from;
  let rollUp = query.rollUp;
  let maySettle = query.limit >= MIN_SETTLED_SLOTS && query.seal === undefined && !source.members;
  for (let round = 0; from; round++) {
    // Rounds grow, so that a long run of deleted keys is crossed in few of them.
    const limit = Math.min(MAX_SCAN_SLOTS, Math.max(query.limit - entries.length, 4 ** round));
    // A settled page cannot skip, so a few keys are sampled first to see whether there is anything to skip.
    const isSample = maySettle && rollUp !== undefined && round === 0;
    const request: ScanRequest = { ...query, from, limit: isSample ? SAMPLE_SLOTS : limit, rollUp };
    const settled: Page | undefined = maySettle && !isSample ? await settledPage(set, request) : undefined;
    const page: Page = settled ?? (await resolve(await scanSteadily(set, request, source.members), query, source));
    maySettle &&= (isSample || settled !== undefined) && page.slots.every(({ group }) => group === undefined);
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
      from = record && group !== undefined ? startOf(pastPrefix(group)) : { key, version: justAfter(version) };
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

function startOf(key: string | undefined): Position | undefined {
  return key === undefined ? undefined : { key, version: "" };
}

async function settledPage(set: ErasureSet, request: ScanRequest): Promise<Page | undefined> {
  const { rollUp, limit } = request;
  const slots = (await readSettledPage(set, request))?.map(({ key, version, record }): Resolved => {
    return {
      key,
      version,
      record,
      group: rollUp && commonPrefix(key, rollUp.prefix, rollUp.delimiter),
      cutShort: false,
    };
  });
  return slots && { slots, more: slots.length === limit };
}

/** A row that some drive lacks may have been deleted between their answers. As in a read, it must be seen twice. */
async function scanSteadily(set: ErasureSet, request: ScanRequest, members?: Member[]): Promise<Merged> {
  const isSuspect = (slot: MergedSlot, { drives }: Merged): boolean => slot.confirmed && slot.holders < drives;
  const first = await scanQuorum(set, request, members);
  if (!first.slots.some((slot) => isSuspect(slot, first))) return first;
  const nameOf = ({ key, version, stamp }: MergedSlot): string => `${stamp}/${version}/${key}`;
  const seen = new Set(first.slots.map(nameOf));
  const second = await scanQuorum(set, request, members);
  for (const slot of second.slots) if (isSuspect(slot, second) && !seen.has(nameOf(slot))) slot.confirmed = false;
  return second;
}

async function scanQuorum(set: ErasureSet, request: ScanRequest, members?: Member[]): Promise<Merged> {
  const sure = (pages: (ScanPage | undefined)[]): ScanPage[] => pages.filter((page): page is ScanPage => !!page?.sure);
  // A damaged row may be out of order, so its page is used only for want of others.
  const clean = (pages: ScanPage[]): ScanPage[] =>
    pages.filter(({ rows }) => !rows.some((row) => row[3] & RowFlag.damaged));
  const { replies } = await gather(
    set.context.clock,
    members ?? set.inReadOrder(request.bucket % set.driveCount),
    (member) => member.drive.scan(request),
    {
      // A seal must reach every drive that can be reached.
      first: request.seal === undefined ? set.readQuorum : set.driveCount,
      satisfied: (gathered) => request.seal === undefined && clean(sure(gathered.replies)).length >= set.readQuorum,
      sufficient: (gathered) => sure(gathered.replies).length >= set.readQuorum,
    },
  );
  const pages = sure(replies);
  if (pages.length < set.readQuorum) throw noQuorum("read");
  const cleanPages = clean(pages);
  return mergePages(cleanPages.length >= set.readQuorum ? cleanPages : pages);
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
