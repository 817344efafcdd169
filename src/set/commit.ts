/** Giving a slot a new value, exactly once however often its transaction starts over. */
import { errorCode } from "../common/errors.ts";
import { packRecord, unpackRecord, type VersionRecord } from "../drive/record.ts";
import type { Slot } from "../drive/slot.ts";
import { noQuorum } from "./erasure-set.ts";
import { StoreError } from "./errors.ts";
import { writeQuorum } from "./geometry.ts";
import { maskOf } from "./member.ts";
import type { WriteConditions } from "./objects.ts";
import { type Proposal, Rejection, type Transaction, type View, valueIn } from "./transaction.ts";

export interface Draft extends Pick<Proposal, "members" | "bodyFor" | "epoch" | "dropPartsOn"> {
  record: Omit<VersionRecord, "born" | "modifiedAt">;
  conditions?: WriteConditions;
}

export interface Committed {
  record: VersionRecord;
  /** The drives that have it, as a mask. */
  holders: number;
}

export class Commit {
  /** The stamp of the last try, if a reader could have rolled it forward. */
  #mayHaveLanded: string | undefined;
  #tried = false;

  constructor(readonly slot: Slot) {}

  /**
   * A first try with no conditions skips the promise round: one trip to the drives and one sync.
   * Pass `view` when the transaction has already looked at the slot.
   */
  async attempt(transaction: Transaction, draft: Draft, view?: View): Promise<Committed> {
    const { slot } = this;
    const { set, ballot } = transaction;
    const { data } = draft.record;
    const blind = !view && !this.#tried && !draft.conditions && data !== undefined;
    this.#tried = true;
    if (!blind) {
      const before = view ?? (await transaction.look(slot));
      const landed = await this.#earlierTry(transaction, before);
      if (landed) return landed;
      await checkConditions(transaction, before, draft.conditions);
    }

    const quorum = data ? writeQuorum(data) : set.majority;
    const members = set.usable(quorum, draft.members);
    const bypassed = set.everyDrive & ~maskOf(members);
    const record: VersionRecord = { ...draft.record, born: ballot, modifiedAt: set.context.clock.now(), bypassed };
    try {
      const proposal = { ...draft, record: packRecord(slot, ballot, record), quorum, members, blind };
      return { record, holders: await transaction.propose(slot, proposal) };
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      if (error.possibleHolders >= (data?.dataShards ?? 1)) this.#mayHaveLanded = ballot;
      // The caller answers a seal by trying again from the start, which is safe only if nothing can have landed.
      if (errorCode(error.reason) === "BucketSealed" && this.#mayHaveLanded) throw noQuorum("write");
      throw error;
    }
  }

  /** Writing again what was already seen and then overwritten would bring an old value back. */
  async #earlierTry(transaction: Transaction, view: View): Promise<Committed | undefined> {
    const mine = this.#mayHaveLanded;
    if (mine === undefined) return undefined;
    if (view.found?.record.born === mine) return transaction.settle(view);
    const births = view.answers.flatMap((answer) => answer?.rows.map((row) => unpackRecord(row.record).born) ?? []);
    if (births.includes(mine) && births.every((born) => born <= mine)) return undefined;
    throw new StoreError("ServiceUnavailable", "Another write overtook this one, which may or may not have happened.");
  }
}

/** A refusal tells the client something about the value, so that value is settled first. */
async function checkConditions(
  transaction: Transaction,
  view: View,
  conditions: WriteConditions | undefined,
): Promise<void> {
  const refusal = conditions && refusalOf(conditions, valueIn(view), view.slot.key);
  if (!refusal) return;
  await transaction.settle(view);
  throw refusal;
}

export function refusalOf(
  { ifMatch, ifNoneMatch }: WriteConditions,
  current: { etag: string } | undefined,
  key: string,
): StoreError | undefined {
  if (!current) return ifMatch && noSuchKey(key);
  const matches = (etags: string[]): boolean => etags.includes("*") || etags.includes(current.etag);
  const failed = (condition: string): StoreError =>
    new StoreError("PreconditionFailed", "At least one of the pre-conditions you specified did not hold", {
      Condition: condition,
    });
  if (ifMatch && !matches(ifMatch)) return failed("If-Match");
  return ifNoneMatch && matches(ifNoneMatch) ? failed("If-None-Match") : undefined;
}

export function noSuchKey(key: string): StoreError {
  return new StoreError("NoSuchKey", "The specified key does not exist.", { Key: key });
}
