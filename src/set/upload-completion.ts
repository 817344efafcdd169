/**
 * Completing an upload moves no bytes: the object's row claims the shard files that the parts' rows already claim.
 * With versioning, the upload first records which version it is about to become, so that it becomes only one.
 */
import { errorCode } from "../common/errors.ts";
import { MAX_PARTS } from "../common/part-limits.ts";
import { packParts, packRecord, type VersionRecord } from "../drive/record.ts";
import { NULL_VERSION, objectSlot, type Slot } from "../drive/slot.ts";
import { assemble } from "./assembly.ts";
import { type Committed, overtaken } from "./commit.ts";
import type { Version } from "./erasure-set.ts";
import { claimHome, type KeySets } from "./homes.ts";
import { commitFor } from "./key-commit.ts";
import { latestIn } from "./latest.ts";
import { describeWithHeaders, valueRecord } from "./object-operations.ts";
import type { Completion, Versioning, Written } from "./objects.ts";
import { Transaction, transact, type View } from "./transaction.ts";
import { closeUpload, writeUploadTombstone } from "./upload-closing.ts";
import { noSuchUpload, partsOf, type UploadRequest } from "./upload-operations.ts";

export interface CompleteRequest extends UploadRequest {
  versioning?: Versioning;
  completion: Completion;
}

/** The object that the upload has already become, if it is still to be found. */
async function findCompleted(
  transaction: Transaction,
  { slot, versioning }: CompleteRequest,
  upload: VersionRecord | undefined,
  nullVersion: View,
): Promise<Version | undefined> {
  const { bucket, key } = slot;
  let found: Version | undefined;
  if (upload?.completesAs) {
    const record = await transaction.current(objectSlot(bucket, key, upload.completesAs));
    found = record && { key, version: upload.completesAs, record };
  } else if (nullVersion.found?.record.uploadId === slot.version) {
    const settled = await transaction.settle(nullVersion);
    found = settled && { key, version: NULL_VERSION, record: settled.record };
  } else if (!upload && versioning) found = await latestIn(transaction, nullVersion.slot);
  return found?.record.uploadId === slot.version ? found : undefined;
}

async function aimAt(transaction: Transaction, slot: Slot, upload: VersionRecord, version: string): Promise<void> {
  const completesAs = version || undefined;
  if (upload.completesAs === completesAs) return;
  const record = packRecord(slot, transaction.ballot, { ...upload, completesAs });
  await transaction.propose(slot, { record, quorum: transaction.set.majority });
}

export function completeUpload(sets: KeySets, request: CompleteRequest): Promise<Written> {
  const { set } = sets;
  const { slot, epoch, versioning, completion } = request;
  const key = objectSlot(slot.bucket, slot.key);
  const commit = commitFor(key, { ...completion, versioning });
  // Once the object exists, a transaction that starts over only closes the upload, even if the object has gone again.
  let completed: (Version & Pick<Committed, "wasPresent">) | undefined;
  return transact(set, slot, async (transaction) => {
    const [upload, before] = await Promise.all([transaction.current(slot), transaction.look(key)]);
    if (!completed) {
      const found = await findCompleted(transaction, request, upload, before);
      if (found && commit.mayHaveLanded) await commit.vouchFor(transaction, found.version);
      completed = found;
    }
    if (completed) {
      if (upload) await closeUpload(transaction, slot);
      return describeWithHeaders(completed);
    }
    if (!upload) throw commit.mayHaveLanded ? overtaken() : noSuchUpload(slot.version);
    await claimHome(sets, transaction, slot, commit.mayHaveLanded).catch((error) => {
      throw errorCode(error) === "WrongPool" ? noSuchUpload(slot.version) : error;
    });
    const uploaded = await partsOf(set, slot, 0, MAX_PARTS, { settle: (part) => transaction.current(part) });
    const { parts, size, etag, checksum } = assemble(set.context.codec, upload, uploaded, completion);
    const data = { ...set.planCoding(slot, upload.storageClass), form: "parts" } as const;
    const retention = upload.retention ?? completion.defaultRetention;
    const attributes = { ...upload, retention, replication: completion.replication ?? upload.replication };
    const record = { ...valueRecord(attributes, { size, etag, checksum, data }), uploadId: slot.version };
    const body = packParts(data, parts);
    let isAimed = false;
    const check = async ({ slot: { version } }: View): Promise<void> => {
      await aimAt(transaction, slot, upload, version);
      isAimed = version !== NULL_VERSION;
    };
    const object = await commit.attempt(transaction, { record, bodyFor: () => body, epoch, check }, before);
    completed = { ...object, key: slot.key };
    if (object.wasPresent) {
      await closeUpload(transaction, slot);
      return describeWithHeaders(completed);
    }
    // A ballot carries one value for a slot, and this one has been spent on the upload's aim.
    const closing = isAimed ? new Transaction(set, set.context.stamps.next()) : transaction;
    if (isAimed) await closing.look(slot);
    await writeUploadTombstone(closing, slot, object.version || undefined, object.holders);
    return describeWithHeaders(completed);
  });
}
