/**
 * The quick way to a page of a listing. Records are the same on every drive, so where no write is pending a read
 * quorum holds the very same bytes: one drive sends them in one piece, and the others only a digest.
 */
import { commonPrefix } from "../common/key-order.ts";
import type { PackedRows, ScanRequest, SettledPage } from "../drive/drive.ts";
import { unpackRecords } from "../drive/record.ts";
import type { ErasureSet, Version } from "./erasure-set.ts";
import { gather } from "./gather.ts";

/** After this the ordinary scan takes over, which knows how to go round a slow drive. */
const PATIENCE_MS = 200;
const MIN_SLOTS = 16;
const SAMPLE_SLOTS = 8;

/** The whole answer to `query`, unless a write is pending in it or it has a common prefix. */
export async function readSettledPage(set: ErasureSet, query: ScanRequest): Promise<PackedRows | undefined> {
  const { rollUp, limit, seal } = query;
  if (limit < MIN_SLOTS || seal !== undefined) return undefined;
  if (!rollUp) return readAgreed(set, query);
  const withoutPrefixes = async (slots: number): Promise<PackedRows | undefined> => {
    const rows = await readAgreed(set, { ...query, limit: slots });
    const keys: string[] = JSON.parse(rows?.keys ?? "[]");
    return keys.some((key) => commonPrefix(key, rollUp.prefix, rollUp.delimiter) !== undefined) ? undefined : rows;
  };
  // Such a page cannot skip, so a few keys are sampled first to see whether there is anything to skip.
  return (await withoutPrefixes(SAMPLE_SLOTS)) && withoutPrefixes(limit);
}

/** The drives' agreement stands in for the checksums, so it takes at least two. */
async function readAgreed(set: ErasureSet, request: ScanRequest): Promise<PackedRows | undefined> {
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
  return members.every((member) => replies[member.index]?.digest === digest) ? rows : undefined;
}

export function unpackPage(rows: PackedRows): Version[] {
  const keys: string[] = JSON.parse(rows.keys);
  const versions: string[] = JSON.parse(rows.versions);
  return unpackRecords(rows.records).map((record, at) => ({
    key: keys[at] ?? "",
    version: versions[at] ?? "",
    record,
  }));
}
