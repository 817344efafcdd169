/** Changing what is said of a version. Its row is written again with the same birth, and its shards stay as they are. */
import { AMENDABLE, packRecord, type VersionRecord } from "../drive/record.ts";
import type { Slot } from "../drive/slot.ts";
import { rankOf } from "../drive/version-ids.ts";
import { overtaken } from "./commit.ts";
import { noSuchKey, retentionRefusal } from "./conditions.ts";
import type { ErasureSet, Version } from "./erasure-set.ts";
import { latestIn } from "./latest.ts";
import { describeWithHeaders } from "./object-operations.ts";
import type { Amendment, Written } from "./objects.ts";
import { outrank } from "./origin-commit.ts";
import { Rejection, type Transaction, transact } from "./transaction.ts";
import { liveRecord } from "./verdict.ts";

export interface AmendRequest {
  slot: Slot;
  /** Amend the latest version of the slot's key instead. */
  latest: boolean;
  amendment: Amendment;
}

type Field = (typeof AMENDABLE)[number];

/** The fields that it names, as a record holds them. */
function changesOf({ tags, acl, retention, legalHold }: Amendment): Partial<Pick<VersionRecord, Field>> {
  return {
    ...(tags && { tags: tags.length > 0 ? tags : undefined }),
    ...(acl !== undefined && { acl }),
    ...(retention !== undefined && { retention: retention ?? undefined }),
    ...(legalHold !== undefined && { legalHold }),
  };
}

function changedHere(record: VersionRecord, amendment: Amendment, ballot: string, now: number): VersionRecord {
  const { retention, bypassGovernance } = amendment;
  const refusal = retention !== undefined && retentionRefusal(record.retention, retention, now, bypassGovernance);
  if (refusal) throw refusal;
  const changes = changesOf(amendment);
  const changed = AMENDABLE.filter((field) => field in changes && !Bun.deepEquals(changes[field], record[field]));
  if (changed.length === 0) return record;
  const stamps = Object.fromEntries([...changed, "here"].map((field) => [field, ballot]));
  return { ...record, ...changes, amended: { ...record.amended, ...stamps } };
}

/** The later change wins, but a retention is never weakened by it. So sites agree, in whatever order they hear. */
function changedElsewhere(record: VersionRecord, amendment: Amendment, now: number): VersionRecord {
  const changes = changesOf(amendment);
  let after = record;
  for (const field of AMENDABLE.filter((named) => named in changes)) {
    const [theirs = "", ours = ""] = [amendment.stamps?.[field], record.amended?.[field]];
    let wins = theirs > ours;
    if (field === "retention") {
      const { bypassGovernance } = amendment;
      const refusal = retentionRefusal(record.retention, changes.retention ?? null, now, bypassGovernance);
      // To pass over a stricter mode would tell the sender that its version is safer here than it is.
      if (refusal && record.retention?.mode === "GOVERNANCE" && changes.retention?.mode === "COMPLIANCE") throw refusal;
      if (refusal) continue;
      wins ||= retentionRefusal(changes.retention, record.retention ?? null, now, bypassGovernance) !== undefined;
    }
    const amended = theirs > ours ? { ...after.amended, [field]: theirs } : after.amended;
    if (wins) after = { ...after, [field]: changes[field], amended };
  }
  return after;
}

function amended({ ballot, set }: Transaction, record: VersionRecord, amendment: Amendment): VersionRecord {
  const { marks, stamps } = amendment;
  const { replication } = record;
  if (marks) return { ...record, replication: { ...replication, marks: { ...replication?.marks, ...marks } } };
  if (record.kind !== "value") return record;
  const now = set.context.clock.now();
  return stamps ? changedElsewhere(record, amendment, now) : changedHere(record, amendment, ballot, now);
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
    outrank(transaction, Object.values(amendment.stamps ?? {}));
    const latest = request.latest ? await latestIn(transaction, request.slot) : undefined;
    const slot = { ...request.slot, version: latest?.version ?? request.slot.version };
    if (tried) {
      const view = await transaction.look(tried.slot);
      const now = liveRecord(await transaction.settle(view));
      // It may have shown, or may yet show, only after its version stopped being the latest.
      if (slot.version !== tried.slot.version) throw overtaken();
      if (now && Bun.deepEquals(now, tried.after)) return describe({ ...tried.slot, record: now });
      // Otherwise it may have shown and been undone.
      if (view.found?.stamp !== tried.over) throw overtaken();
    }
    const found = await transaction.settle(await transaction.look(slot));
    const before = liveRecord(found);
    if (!found || !before) throw noSuchKey(slot.key);
    if (amendment.rank && amendment.rank !== rankOf({ ...slot, record: before })) throw noSuchKey(slot.key);
    if (amendment.seen && !isAsSeen(before, amendment.seen)) throw overtaken();
    const after = amended(transaction, before, amendment);
    if (!Bun.deepEquals(before, after)) {
      const proposal = { record: packRecord(slot, transaction.ballot, after), quorum: set.majority };
      const thisTry = { slot, over: found.stamp, after };
      const holders = await transaction.propose(slot, proposal).catch((error: unknown) => {
        if (error instanceof Rejection && error.possibleHolders > 0) tried = thisTry;
        throw error;
      });
      tried = thisTry;
      if (request.latest) await transaction.requireLead(slot, holders);
    }
    return describe({ ...slot, record: after });
  });
}
