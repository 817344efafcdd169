import { ignore } from "../common/errors.ts";
import type { Accepted } from "../drive/drive.ts";
import type { Slot } from "../drive/slot.ts";
import type { ErasureSet } from "./erasure-set.ts";
import type { Member } from "./member.ts";

/** Tells the drives that have a row that it is chosen, and again once all have it. Nobody waits for this. */
export class Confirmation {
  #holders = 0;
  #whole = 0;
  #isChosen = false;

  constructor(
    private readonly set: ErasureSet,
    readonly slot: Slot,
    readonly stamp: string,
    private readonly dropPartsOn: number,
  ) {}

  add({ bit }: Member, { whole }: Accepted): void {
    this.#holders |= bit;
    if (whole) this.#whole |= bit;
    if (this.#isChosen) this.#tell(bit);
  }

  /** The row is chosen. Returns the drives that have it so far, as a mask. */
  begin(): number {
    this.#isChosen = true;
    this.#tell(this.#holders);
    return this.#holders;
  }

  #tell(newHolders: number): void {
    const { set, slot, stamp } = this;
    const everywhere = this.#whole === set.everyDrive;
    for (const { bit, drive } of set.members) {
      if (!everywhere && !(newHolders & bit)) continue;
      drive.confirm({ slot, stamp, everywhere, dropParts: (this.dropPartsOn & bit) !== 0 }).catch(ignore);
    }
  }
}
