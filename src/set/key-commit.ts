/** Giving a key a new object or delete marker, in the slot that its bucket's versioning calls for. */
import type { Slot } from "../drive/slot.ts";
import { versionIdOf } from "../drive/version-ids.ts";
import { Commit, type Committed, type Draft, overtaken } from "./commit.ts";
import { protectionOf, refusalOf } from "./conditions.ts";
import type { StoreError } from "./errors.ts";
import { latestIn } from "./latest.ts";
import type { Origin, Versioning, WriteConditions } from "./objects.ts";
import { OriginCommit } from "./origin-commit.ts";
import { type Transaction, type View, valueIn } from "./transaction.ts";

/** A refusal tells the client something about the value, so that value is settled first. */
export async function refuseWith(transaction: Transaction, view: View, refusal: StoreError | undefined): Promise<void> {
  if (!refusal) return;
  await transaction.settle(view);
  throw refusal;
}

/** For a version that an earlier try wrote. Beneath a newer one, it may have been missing when that one was read. */
export async function requireLatest(transaction: Transaction, key: Slot, version: string): Promise<void> {
  if ((await latestIn(transaction, key))?.version !== version) throw overtaken();
}

export function commitFor(
  key: Slot,
  { versioning, conditions, origin }: { versioning?: Versioning; conditions?: WriteConditions; origin?: Origin },
): Pick<KeyCommit, "attempt"> {
  return origin ? new OriginCommit(key, versioning, origin) : new KeyCommit(key, versioning, conditions);
}

class KeyCommit {
  #commit: Commit;

  /** `key` is the slot of its null version. */
  constructor(
    private readonly key: Slot,
    private readonly versioning: Versioning | undefined,
    private readonly conditions: WriteConditions | undefined,
  ) {
    this.#commit = new Commit(key);
  }

  /**
   * `draft.check` runs after the conditions have passed. Pass `view` when the transaction has already looked at the
   * null version.
   */
  async attempt(transaction: Transaction, draft: Draft, view?: View): Promise<Committed> {
    const { key, versioning, conditions } = this;
    if (!versioning && !conditions) return this.#commit.attempt(transaction, draft, view);
    const check = async (before: View): Promise<void> => {
      await this.#check(transaction, before);
      await draft.check?.(before);
    };
    if (versioning !== "Enabled") return this.#commit.attempt(transaction, { ...draft, check }, view);
    // A version takes its id, and so its place in the order, from the ballot that writes it.
    const landed = await this.#commit.recall(transaction);
    if (landed) {
      await requireLatest(transaction, key, landed.version);
      return landed;
    }
    this.#commit = new Commit({ ...key, version: versionIdOf(transaction.ballot) });
    const committed = await this.#commit.attempt(transaction, { ...draft, check });
    // One that needs all its drives has had a second round already if it missed any.
    if (!committed.record.needsAll) await transaction.requireLead(key, committed.holders);
    return committed;
  }

  async #check(transaction: Transaction, view: View): Promise<void> {
    const { key, versioning, conditions } = this;
    if (!versioning) return refuseWith(transaction, view, conditions && refusalOf(conditions, valueIn(view), key.key));
    if (conditions) {
      const record = (await latestIn(transaction, key))?.record;
      const refusal = refusalOf(conditions, record?.kind === "value" ? record : undefined, key.key);
      if (refusal) throw refusal;
    }
    if (versioning === "Suspended") {
      await refuseWith(transaction, view, protectionOf(valueIn(view), transaction.set.context.clock.now()));
    }
  }
}
