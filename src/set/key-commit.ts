/** Giving a key a new object or delete marker, in the slot that its bucket's versioning calls for. */
import type { Slot } from "../drive/slot.ts";
import { versionIdOf } from "../drive/version-ids.ts";
import { Commit, type Committed, type Draft, overtaken } from "./commit.ts";
import { protectionOf, refusalOf } from "./conditions.ts";
import type { Version } from "./erasure-set.ts";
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

export function commitFor(
  key: Slot,
  { versioning, conditions, origin }: { versioning?: Versioning; conditions?: WriteConditions; origin?: Origin },
): Pick<KeyCommit, "attempt" | "vouchFor" | "mayHaveLanded"> {
  return origin ? new OriginCommit(key, versioning, origin) : new KeyCommit(key, versioning, conditions);
}

class KeyCommit {
  #commit: Commit;
  /** The versions that its conditions have been checked against. */
  readonly #grounds: Version[] = [];

  /** `key` is the slot of its null version. */
  constructor(
    private readonly key: Slot,
    private readonly versioning: Versioning | undefined,
    private readonly conditions: WriteConditions | undefined,
  ) {
    this.#commit = new Commit(key);
  }

  get mayHaveLanded(): boolean {
    return this.#commit.mayHaveLanded;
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
    if (!versioning) return this.#commit.attempt(transaction, { ...draft, check }, view);
    const committed = await (versioning === "Enabled"
      ? this.#addVersion(transaction, { ...draft, check })
      : this.#commit.attempt(transaction, { ...draft, check }, view));
    const { version, record, holders } = committed;
    const hadSecondRound = record.needsAll && (holders | (record.bypassed ?? 0)) !== transaction.set.everyDrive;
    if (record.born !== transaction.ballot) await this.vouchFor(transaction, version);
    else if (!hadSecondRound) await transaction.requireLead(key, holders);
    return committed;
  }

  /**
   * For a version that an earlier try wrote, and that may have been missing from what was read since. It can count as
   * written now only if no newer version has come, and none that met its conditions has gone.
   */
  async vouchFor(transaction: Transaction, version: string): Promise<void> {
    const { key } = this;
    if (!this.versioning) return;
    if ((await latestIn(transaction, key))?.version !== version) throw overtaken();
    for (const ground of this.#grounds.filter((other) => other.version !== version)) {
      const now = await transaction.current({ ...key, version: ground.version });
      if (now?.born !== ground.record.born) throw overtaken();
    }
  }

  /** A version takes its id, and so its place in the order, from the ballot that writes it. */
  async #addVersion(transaction: Transaction, draft: Draft): Promise<Committed> {
    const landed = await this.#commit.recall(transaction);
    if (landed) return landed;
    this.#commit = new Commit({ ...this.key, version: versionIdOf(transaction.ballot) });
    return this.#commit.attempt(transaction, draft);
  }

  async #check(transaction: Transaction, view: View): Promise<void> {
    const { key, versioning, conditions } = this;
    if (!versioning) return refuseWith(transaction, view, conditions && refusalOf(conditions, valueIn(view), key.key));
    if (conditions) {
      const latest = await latestIn(transaction, key);
      const refusal = refusalOf(conditions, latest?.record.kind === "value" ? latest.record : undefined, key.key);
      if (refusal) throw refusal;
      if (latest) this.#grounds.push(latest);
    }
    if (versioning === "Suspended") {
      await refuseWith(transaction, view, protectionOf(valueIn(view), transaction.set.context.clock.now()));
    }
  }
}
