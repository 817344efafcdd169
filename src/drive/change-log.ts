/**
 * Which keys have changed, for the scanner. Drives see every write, whichever node made it. The log lives in
 * memory: a reader that finds the drive reopened knows that it has missed something. A reader that falls behind
 * misses nothing, but gets ranges in place of keys.
 */
import { compareKeys } from "../common/key-order.ts";
import type { Slot } from "./slot.ts";

const CHANGES_PER_BATCH = 4096;
const EXACT_BATCHES = 3;
const COARSE_BATCHES = 64;

/** Something changed from `first` to `last`, both included. Without `last` it is just that key. */
export type Mark = [bucket: number, first: string, last?: string];

export interface Changes {
  /** Differs each time the drive is opened, and the numbering starts over with it. */
  openedAs: string;
  /** What to ask with next time. */
  latest: number;
  marks: Mark[];
}

interface CoarseBatch {
  marks: Mark[];
  /** The number of its last change. */
  latest: number;
}

function oneRangePerBucket(marks: Mark[]): Mark[] {
  const ranges = new Map<number, Required<Mark>>();
  for (const [bucket, first, last = first] of marks) {
    const range = ranges.get(bucket);
    if (!range) ranges.set(bucket, [bucket, first, last]);
    if (range && compareKeys(first, range[1]) < 0) range[1] = first;
    if (range && compareKeys(last, range[2]) > 0) range[2] = last;
  }
  return [...ranges.values()];
}

export class ChangeLog {
  /** Both are oldest first. */
  readonly #exact: Mark[] = [];
  readonly #coarse: CoarseBatch[] = [];
  #latest = 0;

  constructor(private readonly openedAs: string) {}

  note({ bucket, key }: Slot): void {
    this.#latest++;
    if (this.#exact.push([bucket, key]) === EXACT_BATCHES * CHANGES_PER_BATCH) this.#coarsen();
  }

  #coarsen(): void {
    const marks = oneRangePerBucket(this.#exact.splice(0, CHANGES_PER_BATCH));
    if (this.#coarse.push({ marks, latest: this.#latest - this.#exact.length }) <= COARSE_BATCHES) return;
    const oldest = this.#coarse.shift();
    const [next] = this.#coarse;
    if (oldest && next) next.marks = oneRangePerBucket([...oldest.marks, ...next.marks]);
  }

  since(number: number): Changes {
    const coarse = this.#coarse.flatMap((batch) => (batch.latest > number ? batch.marks : []));
    const exact = this.#exact.slice(Math.max(0, this.#exact.length - (this.#latest - number)));
    return { openedAs: this.openedAs, latest: this.#latest, marks: [...coarse, ...exact] };
  }
}
