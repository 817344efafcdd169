/** Changing what is said of a version. Its row is written again with the same birth, and its shards stay as they are. */
import { packRecord, type VersionRecord } from "../drive/record.ts";
import type { Slot } from "../drive/slot.ts";
import { overtaken } from "./commit.ts";
import { noSuchKey, retentionRefusal } from "./conditions.ts";
import type { ErasureSet, Version } from "./erasure-set.ts";
import { latestIn } from "./latest.ts";
import { describeWithHeaders } from "./object-operations.ts";
import type { Amendment, Written } from "./objects.ts";
import { Rejection, transact } from "./transaction.ts";
import { liveRecord } from "./verdict.ts";

export interface AmendRequest {
  slot: Slot;
  /** Amend the latest version of the slot's key instead. */
  latest: boolean;
  amendment: Amendment;
}

function amended(record: VersionRecord, { tags, acl, retention, legalHold }: Amendment): VersionRecord {
  return {
    ...record,
    ...(tags && { tags: tags.length > 0 ? tags : undefined }),
    ...(acl !== undefined && { acl }),
    ...(retention !== undefined && { retention: retention ?? undefined }),
    ...(legalHold !== undefined && { legalHold }),
  };
}

function isAsSeen({ etag, modifiedAt, acl }: VersionRecord, seen: NonNullable<Amendment["seen"]>): boolean {
  return etag === seen.etag && modifiedAt === seen.modifiedAt && acl === seen.acl;
}

/** A delete marker is returned as it is. */
export function amend(set: ErasureSet, request: AmendRequest): Promise<Written> {
  const { amendment } = request;
  /** A try that a reader could have rolled forward. */
  let tried: { slot: Slot; over: string; after: VersionRecord } | undefined;
  return transact(set, request.slot, async (transaction) => {
    const describe = (version: Version): Written => ({ ...describeWithHeaders(version), stamp: transaction.ballot });
    const latest = request.latest ? await latestIn(transaction, request.slot) : undefined;
    const slot = { ...request.slot, version: latest?.version ?? request.slot.version };
    if (tried) {
      const view = await transaction.look(tried.slot);
      const now = liveRecord(await transaction.settle(view));
      if (now && Bun.deepEquals(now, tried.after)) return describe({ ...tried.slot, record: now });
      // Otherwise it may have shown and been undone, or may yet turn up on a version that is no longer the latest.
      if (view.found?.stamp !== tried.over || slot.version !== tried.slot.version) throw overtaken();
    }
    const found = await transaction.settle(await transaction.look(slot));
    const before = liveRecord(found);
    if (!found || !before) throw noSuchKey(slot.key);
    if (amendment.seen && !isAsSeen(before, amendment.seen)) throw overtaken();
    const after = before.kind === "value" ? amended(before, amendment) : before;
    if (amendment.retention !== undefined) {
      const { retention, bypassGovernance } = amendment;
      const refusal = retentionRefusal(before.retention, retention, set.context.clock.now(), bypassGovernance);
      if (refusal) throw refusal;
    }
    if (!Bun.deepEquals(before, after)) {
      const proposal = { record: packRecord(slot, transaction.ballot, after), quorum: set.majority };
      await transaction.propose(slot, proposal).catch((error: unknown) => {
        if (error instanceof Rejection && error.possibleHolders > 0) tried = { slot, over: found.stamp, after };
        throw error;
      });
    }
    return describe({ ...slot, record: after });
  });
}
