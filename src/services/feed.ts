/** Items on their way to one reader. Whoever adds them never waits: what a slow reader has no room for is counted. */
import { type Clock, sleep } from "../common/clock.ts";

export class Feed<Item> {
  #items: Item[] = [];
  #dropped = 0;
  #wake: AbortController | undefined;

  constructor(private readonly capacity: number) {}

  add(item: Item): void {
    if (this.#items.length < this.capacity) this.#items.push(item);
    else this.#dropped++;
    this.#wake?.abort();
  }

  /** Everything that is waiting, as soon as there is any; nothing once the patience is over or `signal` aborts. */
  async take(clock: Clock, patienceMs: number, signal: AbortSignal): Promise<{ items: Item[]; dropped: number }> {
    if (this.#items.length === 0 && !signal.aborted) {
      const wake = new AbortController();
      this.#wake = wake;
      signal.addEventListener("abort", () => wake.abort(), { signal: wake.signal });
      await sleep(clock, patienceMs, wake.signal);
      wake.abort();
      this.#wake = undefined;
    }
    const taken = { items: this.#items, dropped: this.#dropped };
    this.#items = [];
    this.#dropped = 0;
    return taken;
  }
}
