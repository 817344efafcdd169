/** A simulated thread: whatever enters it, timer or message, waits while it is paused and is lost once it is dead. */
import type { Clock } from "../../src/common/clock.ts";
import { Endpoint } from "../../src/grid/endpoint.ts";
import { Router } from "../../src/grid/router.ts";
import type { VirtualTime } from "./virtual-time.ts";

export class SimulatedThread {
  readonly router = new Router();
  readonly clock: Clock;
  isDead = false;
  #resumesAt = 0;
  #held: (() => void)[] = [];

  constructor(
    private readonly time: VirtualTime,
    skew: { ms: number },
  ) {
    const after = (delayMs: number, action: () => void) => {
      let isCancelled = false;
      const cancel = time.after(delayMs, () => this.enter(() => isCancelled || action()));
      return () => {
        isCancelled = true;
        cancel();
      };
    };
    this.clock = { ...time.clock(skew), after, nextTurn: (action) => void time.after(0, () => this.enter(action)) };
  }

  enter(action: () => void) {
    if (this.isDead) return;
    if (this.#held.length === 0 && this.time.elapsedMs >= this.#resumesAt) action();
    else if (this.#held.push(action) === 1) this.time.at(this.#resumesAt, () => this.#resume());
  }

  pause(durationMs: number) {
    this.#resumesAt = Math.max(this.#resumesAt, this.time.elapsedMs + durationMs);
  }

  /** One at a time, so that each runs to its end as an event would. */
  #resume() {
    if (this.isDead) return;
    const action = this.time.elapsedMs >= this.#resumesAt ? this.#held.shift() : undefined;
    if (this.#held.length > 0) this.time.at(Math.max(this.#resumesAt, this.time.elapsedMs), () => this.#resume());
    action?.();
  }
}

/** The call layer between two threads of a node. Returns the callers that each of them holds. */
export function connectThreads(one: SimulatedThread, other: SimulatedThread) {
  const endpointOf = (self: SimulatedThread, far: SimulatedThread, farEnd: () => Endpoint) => {
    let batch: unknown[] = [];
    const flush = () => {
      const messages = batch;
      batch = [];
      far.enter(() => farEnd().receive(messages));
    };
    const send = (message: unknown) => {
      if (batch.push(message) === 1) Promise.resolve().then(flush);
      return 0;
    };
    return new Endpoint({ send }, self.router, self.clock, "local");
  };
  const ends = [endpointOf(one, other, () => ends[1]), endpointOf(other, one, () => ends[0])];
  return ends;
}
