/** One page from each drive of a read quorum, merged. */
import { RowFlag, type ScanPage, type ScanRequest } from "../drive/drive.ts";
import { type ErasureSet, noQuorum } from "./erasure-set.ts";
import { gather } from "./gather.ts";
import type { Member } from "./member.ts";
import { type Merged, type MergedSlot, mergePages } from "./merge-pages.ts";

export const MAX_SCAN_SLOTS = 2000;

type Scan = "scan" | "scanLatest";

/** A row that some drive lacks may have been deleted between their answers. As in a read, it must be seen twice. */
export async function scanSteadily(
  set: ErasureSet,
  scan: Scan,
  request: ScanRequest,
  members?: Member[],
): Promise<Merged> {
  const isSuspect = (slot: MergedSlot, { drives }: Merged): boolean => slot.confirmed && slot.holders < drives;
  const first = await scanQuorum(set, scan, request, members);
  if (!first.slots.some((slot) => isSuspect(slot, first))) return first;
  const nameOf = ({ key, version, stamp }: MergedSlot): string => `${stamp}/${version}/${key}`;
  const seen = new Set(first.slots.map(nameOf));
  const second = await scanQuorum(set, scan, request, members);
  for (const slot of second.slots) if (isSuspect(slot, second) && !seen.has(nameOf(slot))) slot.confirmed = false;
  return second;
}

async function scanQuorum(set: ErasureSet, scan: Scan, request: ScanRequest, members?: Member[]): Promise<Merged> {
  const sure = (pages: (ScanPage | undefined)[]): ScanPage[] => pages.filter((page): page is ScanPage => !!page?.sure);
  // A damaged row may be out of order, so its page is used only for want of others.
  const clean = (pages: ScanPage[]): ScanPage[] =>
    pages.filter(({ rows }) => !rows.some((row) => row[3] & RowFlag.damaged));
  // A seal must reach every drive that can be reached, and a writer must see whatever was cut off before it.
  const asksAll = request.seal !== undefined || members !== undefined;
  const { replies } = await gather(
    set.context.clock,
    members ?? set.inReadOrder(request.bucket % set.driveCount),
    (member) => member.drive[scan](request),
    {
      first: asksAll ? set.driveCount : set.readQuorum,
      satisfied: (gathered) => !asksAll && clean(sure(gathered.replies)).length >= set.readQuorum,
      sufficient: (gathered) => sure(gathered.replies).length >= set.readQuorum,
    },
  );
  const pages = sure(replies);
  if (pages.length < set.readQuorum) throw noQuorum("read");
  const cleanPages = clean(pages);
  return mergePages(cleanPages.length >= set.readQuorum ? cleanPages : pages);
}
