/** Ending an upload. Its tombstone stays on a drive for as long as its parts must. */
import { Detail } from "../drive/drive.ts";
import { packRecord, tombstone, unpackParts, type VersionRecord } from "../drive/record.ts";
import { objectSlot, type Slot } from "../drive/slot.ts";
import { type Member, maskOf } from "./member.ts";
import type { Transaction } from "./transaction.ts";

/**
 * A drive that missed the completed object keeps the parts: their rows are all that holds its shards.
 * `record` is the upload's, or its tombstone.
 */
export async function drivesDoneWithParts(
  transaction: Transaction,
  upload: Slot,
  record: VersionRecord | undefined,
): Promise<number> {
  const { set } = transaction;
  const view = await transaction.look(objectSlot(upload.bucket, upload.key, record?.completesAs), Detail.partList);
  if (view.state === "unknown") return 0;
  await transaction.settle(view);
  const { data, uploadId } = view.found?.record ?? {};
  if (!data || uploadId !== upload.version) return set.everyDrive;
  const hasPartList = ({ index }: Member): boolean =>
    view.answers[index]?.rows.some((row) => unpackParts(data, row.body)) ?? false;
  return maskOf(set.members.filter(hasPartList));
}

export async function writeUploadTombstone(
  transaction: Transaction,
  upload: Slot,
  completesAs: string | undefined,
  dropPartsOn: number,
): Promise<void> {
  const { set, ballot } = transaction;
  const record = packRecord(upload, ballot, { ...tombstone(ballot, set.context.clock.now()), completesAs });
  await transaction.propose(upload, { record, quorum: set.majority, dropPartsOn });
}

export async function closeUpload(transaction: Transaction, upload: Slot): Promise<void> {
  const { found, answers } = await transaction.look(upload);
  // With no record here, a drive that did not answer may have one that names the completed version.
  const trusted = transaction.set.members.filter((member) => found ?? answers[member.index]);
  const done = await drivesDoneWithParts(transaction, upload, found?.record);
  await writeUploadTombstone(transaction, upload, found?.record.completesAs, done & maskOf(trusted));
}
