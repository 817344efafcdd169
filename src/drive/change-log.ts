/**
 * Which folders have changed, for the scanner. Drives see every write, whichever node made it. The log lives in
 * memory: a reader that finds the drive reopened knows that it has missed something.
 */
import type { Slot, Space } from "./slot.ts";

const MAX_MARKS = 10_000;

/** The folder is a key up to its last slash. Null stands for anywhere in the bucket. */
export type Mark = [bucket: number, space: Space, folder: string | null];

export interface Changes {
  /** Differs each time the drive is opened, and the numbering starts over with it. */
  openedAs: string;
  /** What to ask with next time. */
  latest: number;
  marks: Mark[];
}

interface Entry {
  mark: Mark;
  number: number;
}

export class ChangeLog {
  /** Oldest first. */
  readonly #folders = new Map<string, Entry>();
  /** What the folders that no longer fit have turned into. */
  readonly #buckets = new Map<string, Entry>();
  #latest = 0;

  constructor(private readonly openedAs: string) {}

  note({ bucket, space, key }: Slot): void {
    const folder = key.slice(0, key.lastIndexOf("/") + 1);
    const name = `${bucket}/${space}/${folder}`;
    this.#folders.delete(name);
    this.#folders.set(name, { mark: [bucket, space, folder], number: ++this.#latest });
    if (this.#folders.size > MAX_MARKS) this.#coarsen();
  }

  #coarsen(): void {
    for (const [name, { mark, number }] of this.#folders) {
      if (this.#folders.size <= MAX_MARKS * 0.9) return;
      const [bucket, space] = mark;
      this.#folders.delete(name);
      this.#buckets.set(`${bucket}/${space}`, { mark: [bucket, space, null], number });
    }
  }

  since(number: number): Changes {
    const entries = number === this.#latest ? [] : [...this.#buckets.values(), ...this.#folders.values()];
    const marks = entries.filter((entry) => entry.number > number).map((entry) => entry.mark);
    return { openedAs: this.openedAs, latest: this.#latest, marks };
  }
}
