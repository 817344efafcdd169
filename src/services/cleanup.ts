/** Clears away stale uploads, and what deleted buckets left behind. */
import { errorCode } from "../common/errors.ts";
import { type Position, positionAfter, Space, uploadSlot } from "../drive/slot.ts";
import type { SetAddress } from "../set/topology.ts";
import type { Bucket } from "../store/buckets.ts";
import type { MappedDrive } from "../store/cluster-map.ts";
import { isSteward, repeat, reportFailure, type ServiceContext } from "./context.ts";
import { dueOf, LIFECYCLE, type Rule } from "./lifecycle/rules.ts";

const PAGE = 500;

export interface CleanupSettings {
  staleUploadMs: number;
  cleanupIntervalMs: number;
}

export function startCleanup(context: ServiceContext, settings: CleanupSettings): void {
  void repeat(context, "clean-up", settings.cleanupIntervalMs, async () => {
    for (const { pool, set, drives } of context.dispatcher.sets) {
      if (!isSteward({ set, drives })) continue;
      await cleanSet(context, { pool, set }, drives, settings).catch((error) =>
        reportFailure(context, "clean-up", error),
      );
    }
  });
}

async function cleanSet(
  context: ServiceContext,
  address: SetAddress,
  members: MappedDrive[],
  { staleUploadMs }: CleanupSettings,
): Promise<void> {
  const online = members.filter((member) => member.online).map(({ id }) => context.drive(id));
  const holdings = await Promise.all(online.map(async (drive) => ({ drive, ...(await drive.buckets()) })));
  const stored = new Set(holdings.flatMap((holding) => holding.stored));
  const sealed = new Set(holdings.flatMap((holding) => holding.sealed)).intersection(stored);
  // The proof that a bucket is gone: a delete sealed it, and a quorum read since then finds no bucket with its id.
  const alive = new Set(sealed.size > 0 ? (await context.store.buckets.list()).map(({ id }) => id) : []);
  const deleted = sealed.difference(alive);
  for (const { drive, stored: buckets } of holdings) {
    for (const bucket of deleted.intersection(new Set(buckets))) {
      for (let more = true; more && !context.stopping.aborted; ) more = await drive.dropBucket(bucket);
    }
  }
  let buckets: Bucket[] | undefined;
  for (const bucket of stored.difference(deleted)) {
    await abortStaleUploads(context, address, bucket, context.clock.now() - staleUploadMs, async () => {
      buckets ??= await context.store.buckets.list();
      return LIFECYCLE.of(buckets.find(({ id }) => id === bucket)?.settings)?.rules ?? [];
    });
  }
}

/**
 * An upload is stale when neither it nor any of its parts is newer than the cut-off. One that a lifecycle rule covers is
 * left to the rule, since its client was told the rule's date.
 */
async function abortStaleUploads(
  { dispatcher, stopping }: ServiceContext,
  address: SetAddress,
  bucket: number,
  cutOff: number,
  rules: () => Promise<Rule[]>,
): Promise<void> {
  for (let from: Position | undefined = { key: "", version: "" }; from && !stopping.aborted; ) {
    const query = { bucket, space: Space.uploads, from, limit: PAGE };
    const uploads = await dispatcher.forSet(address).list({ ...address, query });
    for (const { key, version, record } of uploads) {
      if (!record || record.modifiedAt > cutOff) continue;
      if (dueOf(await rules(), { role: "upload", key, since: record.modifiedAt })) continue;
      const located = { pool: address.pool, slot: uploadSlot(bucket, key, version) };
      const owner = dispatcher.owner(located.slot);
      try {
        const { parts } = await owner.listParts({ ...located, afterNumber: 0, limit: 10_000 });
        if (parts.every((part) => part.modifiedAt <= cutOff)) await owner.abortUpload(located);
      } catch (error) {
        if (errorCode(error) !== "NoSuchUpload") throw error;
      }
    }
    const last: Position | undefined = uploads[PAGE - 1];
    from = last && positionAfter(last);
  }
}
