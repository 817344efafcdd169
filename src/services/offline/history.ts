/**
 * Tells which version of each key is the latest, in one pass. A survey shows a key's null version first and the others
 * from the newest, so only the null version has to wait for its turn.
 */
import { keyName, NULL_VERSION, type Slot } from "../../drive/slot.ts";
import { rankOf } from "../../drive/version-ids.ts";
import { type Choice, choose, headOf } from "./choice.ts";
import type { Sighting } from "./survey.ts";

const MAY_BE_HIDDEN = "The indexes are damaged where a later version of it would be.";
const RIVAL_IN_DOUBT = "The key has another version that is in doubt, and may be the later one.";

export interface RankedVersion {
  slot: Slot;
  choice: Choice;
  isLatest: boolean;
}

type Unranked = Omit<RankedVersion, "isLatest">;

export interface HistoryOptions {
  isVersioned(bucket: number): boolean;
  /** Whether slots of the key may be missing just before where the survey is now. */
  isBlind(slot: Slot): boolean;
}

export class History {
  #key = "";
  #nullVersion: Unranked | undefined;
  #hasLatest = false;
  #mayHideLater = false;

  constructor(private readonly options: HistoryOptions) {}

  /** The versions whose place is known now. */
  *add(sighting: Sighting): Generator<RankedVersion> {
    const { slot } = sighting;
    if (keyName(slot) !== this.#key) {
      yield* this.endKey();
      this.#key = keyName(slot);
    }
    const choice = choose(sighting);
    if (slot.version === NULL_VERSION) {
      this.#nullVersion = choice && { slot, choice };
      return;
    }
    this.#mayHideLater ||= !this.#hasLatest && this.options.isBlind(slot);
    if (!choice) return;
    if (this.#hasLatest) yield { slot, choice, isLatest: false };
    else yield* this.#rankNewest({ slot, choice });
  }

  *endKey(): Generator<RankedVersion> {
    const only = this.#nullVersion;
    const { isVersioned, isBlind } = this.options;
    if (only) {
      this.#mayHideLater ||= isVersioned(only.slot.bucket) && isBlind(only.slot);
      yield this.#asLatest(only, undefined);
    }
    this.#nullVersion = undefined;
    this.#hasLatest = false;
    this.#mayHideLater = false;
  }

  *#rankNewest(newest: Unranked): Generator<RankedVersion> {
    const nullVersion = this.#nullVersion;
    const record = nullVersion && headOf(nullVersion.choice)?.record;
    const isNullLater = nullVersion && record && rankOf({ ...nullVersion.slot, record }) < newest.slot.version;
    const [latest, other] = isNullLater ? [nullVersion, newest] : [newest, nullVersion];
    this.#nullVersion = undefined;
    this.#hasLatest = true;
    // Any other version has its rank in its id, whatever has become of its record.
    yield this.#asLatest(latest, other === nullVersion ? other?.choice : undefined);
    if (other) yield { ...other, isLatest: false };
  }

  #asLatest({ slot, choice }: Unranked, rival: Choice | undefined): RankedVersion {
    let { doubt } = choice;
    if (rival?.doubt ?? rival?.unreadable) doubt ??= RIVAL_IN_DOUBT;
    if (this.#mayHideLater) doubt ??= MAY_BE_HIDDEN;
    return { slot, choice: { ...choice, doubt }, isLatest: true };
  }
}
