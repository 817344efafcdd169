import type { Entry } from "../protocol.ts";
import type { Page, Shelf } from "./shelf.ts";

const MAX_CHARACTERS = 32 * 1024 * 1024;

/** The last resort, while no file takes events. */
export class MemoryShelf implements Shelf {
  readonly #byTarget = new Map<string, Set<Entry>>();
  #characters = 0;

  /** False when it is full. */
  add(entry: Entry): boolean {
    if (this.#characters + entry.record.length > MAX_CHARACTERS) return false;
    this.#characters += entry.record.length;
    this.#byTarget.set(entry.target, (this.#byTarget.get(entry.target) ?? new Set()).add(entry));
    return true;
  }

  remove(entry: Entry): void {
    if (this.#byTarget.get(entry.target)?.delete(entry)) this.#characters -= entry.record.length;
  }

  get all(): Entry[] {
    return [...this.#byTarget.values()].flatMap((entries) => [...entries]);
  }

  waiting(target: string): number {
    return this.#byTarget.get(target)?.size ?? 0;
  }

  async peek(target: string, limit: number): Promise<Page> {
    const entries = this.#byTarget.get(target)?.values().take(limit).toArray() ?? [];
    const release = (count: number): void => {
      for (const entry of entries.slice(0, count)) this.remove(entry);
    };
    return { entries, release };
  }
}
