/**
 * Giving a key a version that was first written elsewhere. It takes the place that its stamp gives it, so versions may
 * arrive in any order, and more than once. It never replaces a version that has an id.
 */
import type { VersionRecord } from "../drive/record.ts";
import { NULL_VERSION, type Slot } from "../drive/slot.ts";
import { rankOf, versionIdOf } from "../drive/version-ids.ts";
import { Commit, type Committed, type Draft } from "./commit.ts";
import { protectionOf } from "./conditions.ts";
import { StoreError } from "./errors.ts";
import type { Origin, Versioning } from "./objects.ts";
import { restart, type Transaction, type View } from "./transaction.ts";
import { liveRecord } from "./verdict.ts";

/** Whatever is written here later must rank above what came from elsewhere, whichever clock is ahead. */
export function outrank({ set, ballot }: Transaction, stamps: (string | undefined)[]): void {
  const ahead = stamps.filter((stamp): stamp is string => stamp !== undefined && stamp >= ballot);
  for (const stamp of ahead) set.context.stamps.observe(stamp);
  if (ahead.length > 0) restart();
}

export function needsVersioning(): StoreError {
  return new StoreError("InvalidRequest", "The bucket needs versioning to hold versions and delete markers.");
}

async function settled(transaction: Transaction, slot: Slot): Promise<{ view: View; holder?: Committed }> {
  const view = await transaction.look(slot);
  const found = await transaction.settle(view);
  const record = liveRecord(found);
  return {
    view,
    holder: found && record && { version: slot.version, record, holders: found.holders },
  };
}

export class OriginCommit {
  /** It does no harm if it has: the version may arrive twice. */
  readonly mayHaveLanded = false;
  readonly #ballots: string[] = [];

  /** `key` is the slot of its null version. */
  constructor(
    private readonly key: Slot,
    private readonly versioning: Versioning | undefined,
    private readonly origin: Origin,
  ) {}

  /** A try that starts over finds its own write like any other, but that one is still news to the caller. */
  async attempt(transaction: Transaction, draft: Draft): Promise<Committed> {
    this.#ballots.push(transaction.ballot);
    const committed = await this.#place(transaction, draft);
    return this.#ballots.includes(committed.record.born) ? committed : { ...committed, wasPresent: true };
  }

  /** Its place comes from its origin, so it holds however late it shows. */
  async vouchFor(): Promise<void> {}

  async #place(transaction: Transaction, draft: Draft): Promise<Committed> {
    const { key, versioning, origin } = this;
    const isNull = origin.version === NULL_VERSION;
    if (!versioning && !isNull) throw needsVersioning();
    outrank(transaction, [origin.stamp, ...Object.values(origin.amended ?? {})]);
    const rank = versionIdOf(origin.stamp);
    const [named, unnamed] = await Promise.all([
      settled(transaction, { ...key, version: rank }),
      settled(transaction, key),
    ]);
    if (named.holder) return named.holder;
    const nullVersion = unnamed.holder;
    const nullRank = nullVersion && rankOf({ ...key, record: nullVersion.record });
    if (nullVersion && nullRank === rank) return nullVersion;

    // With versioning enabled nothing may be lost to a write, so a second null version gets an id.
    const takesNull = isNull && (!nullVersion || versioning !== "Enabled");
    if (takesNull && nullVersion && nullRank) {
      if (nullRank < rank) return nullVersion;
      const refusal = protectionOf(nullVersion.record, transaction.set.context.clock.now());
      if (refusal) throw refusal;
    }
    const { modifiedAt, etag, checksum, amended } = origin;
    const record: Draft["record"] = {
      ...draft.record,
      modifiedAt,
      etag,
      checksum,
      amended,
      ...naming(origin, takesNull),
    };
    const { view } = takesNull ? unnamed : named;
    return new Commit(view.slot).attempt(transaction, { ...draft, record }, view);
  }
}

function naming({ stamp, version }: Origin, takesNull: boolean): Pick<VersionRecord, "rank" | "alias"> {
  const rank = versionIdOf(stamp);
  if (takesNull) return { rank };
  return version === NULL_VERSION || version === rank ? {} : { alias: version };
}
