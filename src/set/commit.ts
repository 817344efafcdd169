/** Giving a slot a new value, exactly once however often its transaction starts over. */
import { errorCode } from "../common/errors.ts";
import { packRecord, unpackRecord, type VersionRecord } from "../drive/record.ts";
import type { Slot } from "../drive/slot.ts";
import { noQuorum } from "./erasure-set.ts";
import { StoreError } from "./errors.ts";
import { writeQuorum } from "./geometry.ts";
import { maskOf } from "./member.ts";
import { type Proposal, Rejection, type Transaction, type View } from "./transaction.ts";

export interface Draft extends Pick<Proposal, "members" | "bodyFor" | "epoch" | "dropPartsOn"> {
  record: Omit<VersionRecord, "born" | "modifiedAt"> & { modifiedAt?: number };
  /** Refuses the write by throwing. It runs after the promise, and is given what the slot holds. */
  check?(view: View): Promise<void>;
}

export interface Committed {
  version: string;
  record: VersionRecord;
  /** The drives that have it, as a mask. */
  holders: number;
  /** Nothing was written: `record` is what the slot already had. */
  wasPresent?: boolean;
}

export class Commit {
  /** The stamps of the tries that a reader could have rolled forward. A later try that fails rules out none. */
  readonly #mayHaveLanded: string[] = [];
  #tried = false;
  #mayHaveLeftRows = false;

  constructor(readonly slot: Slot) {}

  get mayHaveLanded(): boolean {
    return this.#mayHaveLanded.length > 0;
  }

  /**
   * A first try with no check skips the promise round: one trip to the drives and one sync.
   * Pass `view` when the transaction has already looked at the slot.
   */
  async attempt(transaction: Transaction, draft: Draft, view?: View): Promise<Committed> {
    const { slot } = this;
    const { set, ballot } = transaction;
    const { data } = draft.record;
    const blind = !view && !this.#tried && !draft.check && data !== undefined;
    this.#tried = true;
    if (!blind) {
      const before = view ?? (await transaction.look(slot));
      const landed = await this.#earlierTry(transaction, before);
      if (landed) return landed;
      try {
        await draft.check?.(before);
      } catch (refusal) {
        // The check may have asked other drives, rolled an earlier try forward, and refused the write for its own value.
        const own = this.mayHaveLanded && (await this.#ownValue(transaction, await transaction.look(slot)));
        if (own) return own;
        throw refusal;
      }
    }

    const quorum = data ? writeQuorum(data) : set.majority;
    const members = set.usable(quorum, draft.members);
    const bypassed = set.everyDrive & ~maskOf(members);
    const needsAll = data && data.form !== "parts";
    const modifiedAt = draft.record.modifiedAt ?? set.context.clock.now();
    const record: VersionRecord = { ...draft.record, born: ballot, modifiedAt, bypassed, needsAll };
    try {
      const proposal = { ...draft, record: packRecord(slot, ballot, record), quorum, members, blind, needsAll };
      const holders = await transaction.propose(slot, proposal);
      // The transaction may still start over.
      this.#mayHaveLanded.push(ballot);
      this.#mayHaveLeftRows = true;
      return { version: slot.version, record, holders };
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      const enoughToRollForward = needsAll ? data.dataShards : 1;
      if (error.possibleHolders >= enoughToRollForward) this.#mayHaveLanded.push(ballot);
      this.#mayHaveLeftRows ||= error.possibleHolders > 0;
      // The caller answers a seal by trying again from the start, which is safe only if nothing can have landed.
      if (errorCode(error.reason) === "BucketSealed" && this.mayHaveLanded) throw noQuorum("write");
      throw error;
    }
  }

  /** Before the write moves to another slot: says that it landed here, or makes sure that it never will. */
  async recall(transaction: Transaction): Promise<Committed | undefined> {
    // Even too few rows must go: once a drive is lost, nobody else could tell that they were too few.
    if (!this.#mayHaveLeftRows) return undefined;
    const view = await transaction.look(this.slot);
    const landed = await this.#earlierTry(transaction, view);
    if (!landed) await transaction.settle(view);
    return landed;
  }

  /** Writing again what was already seen and then overwritten would bring an old value back. */
  async #earlierTry(transaction: Transaction, view: View): Promise<Committed | undefined> {
    const mine = this.#mayHaveLanded.at(-1);
    if (mine === undefined) return undefined;
    const landed = await this.#ownValue(transaction, view);
    if (landed) return landed;
    const births = view.answers.flatMap((answer) => answer?.rows.map((row) => unpackRecord(row.record).born) ?? []);
    if (births.includes(mine) && births.every((born) => born <= mine)) return undefined;
    throw overtaken();
  }

  async #ownValue(transaction: Transaction, view: View): Promise<Committed | undefined> {
    if (!this.#mayHaveLanded.includes(view.found?.record.born ?? "")) return undefined;
    const found = await transaction.settle(view);
    return found && { ...found, version: this.slot.version };
  }
}

export function overtaken(): StoreError {
  return new StoreError("ServiceUnavailable", "Another write overtook this one, which may or may not have happened.");
}
