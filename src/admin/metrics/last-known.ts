import { type Clock, sleep } from "../../common/clock.ts";

/**
 * Something that a scrape must not wait long for. When its source is slow or fails, the answer before is given
 * instead, and the source is not asked again until it has answered.
 */
export class LastKnown<Value> {
  #value: Value | undefined;
  #asking: AbortSignal | undefined;

  constructor(
    private readonly ask: () => Promise<Value>,
    private readonly patienceMs: number,
    private readonly clock: Clock,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  async get(): Promise<Value | undefined> {
    if (!this.#asking || this.#asking.aborted) {
      const answered = new AbortController();
      this.#asking = answered.signal;
      void this.#refresh().finally(() => answered.abort());
    }
    await sleep(this.clock, this.patienceMs, this.#asking);
    return this.#value;
  }

  async #refresh(): Promise<void> {
    try {
      this.#value = await this.ask();
    } catch (error) {
      this.onFailure(error);
    }
  }
}
