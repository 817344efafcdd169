/**
 * The quick way to a page of a listing. Records are the same on every drive, so where no write is pending a read
 * quorum holds the very same bytes: one drive sends them in one piece, and the others only a digest.
 */
import type { ScanRequest, SettledPage } from "../drive/drive.ts";
import { unpackRecords, type VersionRecord } from "../drive/record.ts";
import type { Position } from "../drive/slot.ts";
import type { ErasureSet } from "./erasure-set.ts";
import { gather } from "./gather.ts";

/** After this the ordinary scan takes over, which knows how to go round a slow drive. */
const PATIENCE_MS = 200;

/** Undefined unless the drives agree. Their agreement stands in for the checksums, so it takes at least two. */
export async function readSettledPage(
  set: ErasureSet,
  request: ScanRequest,
): Promise<(Position & { record?: VersionRecord })[] | undefined> {
  const witnesses = Math.max(2, set.readQuorum);
  const members = set.inReadOrder(request.bucket % set.driveCount).slice(0, witnesses);
  const [sender] = members;
  if (!sender || members.length < witnesses || members.some((member) => member.slow)) return undefined;
  const { replies } = await gather<SettledPage | undefined>(
    set.context.clock,
    members,
    (member) => member.drive.scanSettled({ ...request, withRows: member === sender }),
    { sufficient: () => false, patienceMs: PATIENCE_MS },
  );
  const { digest, rows } = replies[sender.index] ?? {};
  if (!rows || members.some((member) => replies[member.index]?.digest !== digest)) return undefined;
  const keys: string[] = JSON.parse(rows.keys);
  const versions: string[] = JSON.parse(rows.versions);
  const records = unpackRecords(rows.records);
  return keys.map((key, at) => ({ key, version: versions[at] ?? "", record: records[at] }));
}
