/** Goes through the indexes of all drives side by side, holding one slot of each. */
import type { Slot } from "../../drive/slot.ts";
import { readQuorumOf } from "../../set/erasure-set.ts";
import type { Deployment, OfflineSet } from "./deployment.ts";
import { compareSlots, type Holding, type SlotPrefix } from "./drive-index.ts";
import type { Source } from "./offline-drive.ts";

/** What one source says of one slot. */
export interface Witness {
  source: Source;
  holding: Holding | undefined;
  /** The rows that it lacks, it never had. */
  sure: boolean;
}

export interface SetView {
  set: OfflineSet;
  witnesses: Witness[];
}

export interface Sighting {
  slot: Slot;
  /** Of the slot's set in each pool. */
  views: SetView[];
}

class Cursor {
  head: Holding | undefined;
  /** Slots may be missing before the head, or before the end if there is no head. */
  inGap = false;
  metDamage = false;

  constructor(
    readonly source: Source,
    private readonly holdings: Generator<Holding, boolean>,
  ) {
    this.advance();
  }

  advance(): void {
    const next = this.holdings.next();
    this.head = next.done ? undefined : next.value;
    this.inGap = next.done ? next.value : next.value.followsGap;
    this.metDamage ||= this.inGap;
  }

  witness(slot: Slot): Witness {
    const { source, head } = this;
    const holding = head && compareSlots(head.slot, slot) === 0 ? head : undefined;
    return { source, holding, sure: isComplete(source) && (holding?.sure ?? !this.inGap) };
  }
}

function isComplete({ standing, drive }: Source): boolean {
  return standing === "complete" && drive.place !== undefined;
}

/** Two copies of one drive count once. */
export function countPlaces(sources: Source[]): number {
  return new Set(sources.map(({ drive }) => drive.place?.index)).size;
}

function isReadQuorum({ driveCount = 1 }: OfflineSet, sources: Source[]): boolean {
  return countPlaces(sources) >= readQuorumOf(driveCount);
}

/** Whether a write that the view does not show cannot have been acknowledged. */
export function seesEnough({ set, witnesses }: SetView): boolean {
  return isReadQuorum(
    set,
    witnesses.flatMap(({ source, sure }) => (sure ? source : [])),
  );
}

export class Survey {
  /** The sets that may have slots which no sighting shows, because too few of their indexes can be read there. */
  readonly blindSets = new Set<OfflineSet>();
  readonly #cursors: Cursor[];
  readonly #cursorsBySet: Map<OfflineSet, Cursor[]>;

  constructor(
    private readonly deployment: Deployment,
    first?: SlotPrefix,
    last?: SlotPrefix,
  ) {
    const sources = deployment.drives.flatMap((drive) => drive.sources);
    this.#cursors = sources.map((source) => new Cursor(source, source.index.holdings(first, last)));
    this.#cursorsBySet = new Map(
      deployment.pools
        .flat()
        .map((set) => [set, this.#cursors.filter(({ source }) => set.drives.includes(source.drive))]),
    );
  }

  /** The sources in which the survey has met damage so far. */
  get damaged(): Source[] {
    return this.#cursors.flatMap(({ source, metDamage }) => (metDamage ? source : []));
  }

  *[Symbol.iterator](): Generator<Sighting> {
    this.#noteBlindSets();
    for (let lowest = this.#lowest(); lowest[0]?.head; lowest = this.#lowest()) {
      yield this.sight(lowest[0].head.slot);
      for (const cursor of lowest) cursor.advance();
      if (lowest.some(({ inGap }) => inGap)) this.#noteBlindSets();
    }
  }

  /** `slot` must not be before the last sighting, nor after the next. */
  sight(slot: Slot): Sighting {
    const views = this.deployment.setsOf(slot).map((set) => ({
      set,
      witnesses: this.#cursorsBySet.get(set)?.map((cursor) => cursor.witness(slot)) ?? [],
    }));
    return { slot, views };
  }

  /** The cursors whose head is the lowest slot. */
  #lowest(): Cursor[] {
    let lowest: Cursor[] = [];
    for (const cursor of this.#cursors) {
      if (!cursor.head) continue;
      const best = lowest[0]?.head;
      const order = best ? compareSlots(cursor.head.slot, best.slot) : -1;
      if (order < 0) lowest = [cursor];
      else if (order === 0) lowest.push(cursor);
    }
    return lowest;
  }

  /** Whether the set may have slots between the last two sightings, or after the last of all. */
  isBlind(set: OfflineSet): boolean {
    const cursors = this.#cursorsBySet.get(set) ?? [];
    const seeing = cursors.flatMap(({ source, inGap }) => (isComplete(source) && !inGap ? source : []));
    return !isReadQuorum(set, seeing);
  }

  #noteBlindSets(): void {
    for (const set of this.#cursorsBySet.keys()) if (this.isBlind(set)) this.blindSets.add(set);
  }
}
