/** Work that is wanted soon, and that a patrol makes up for. So it lives in memory, and what does not fit is dropped. */

const MAX_WAITING = 20_000;

export class WorkQueue {
  readonly #waiting = new Map<string, () => Promise<void>>();
  readonly #running = new Set<string>();

  constructor(
    private readonly atOnce: number,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  get length(): number {
    return this.#waiting.size + this.#running.size;
  }

  /** Work of one name waits once, and never runs twice at a time. */
  add(name: string, work: () => Promise<void>): void {
    if (this.#waiting.size < MAX_WAITING) this.#waiting.set(name, work);
    this.#startMore();
  }

  #startMore(): void {
    for (const [name, work] of this.#waiting) {
      if (this.#running.size >= this.atOnce) return;
      if (this.#running.has(name)) continue;
      this.#waiting.delete(name);
      this.#running.add(name);
      void work()
        .catch(this.onFailure)
        .then(() => {
          this.#running.delete(name);
          this.#startMore();
        });
    }
  }
}
