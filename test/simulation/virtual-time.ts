/** Seeded chance and a clock that jumps from timer to timer, so that a run replays exactly. */
import { drainMicrotasks } from "bun:jsc";

export function seededRandom(seed: number) {
  let state = seed >>> 0;
  const next = () => {
    state = (state + 0x6d2b79f5) >>> 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  return {
    next,
    below: (bound: number) => Math.floor(next() * bound),
    chance: (probability: number) => next() < probability,
    pick: <Item>(items: readonly Item[]) => items[Math.floor(next() * items.length)] as Item,
  };
}
export type Random = ReturnType<typeof seededRandom>;

const EPOCH_MS = 1_800_000_000_000;
/** Between these the real event loop gets a turn. */
const TIMERS_PER_TURN = 5000;

export class VirtualTime {
  elapsedMs = 0;
  /** Latest first. */
  #timers: { at: number; action: (() => void) | undefined }[] = [];

  at(at: number, action: () => void) {
    const timers = this.#timers;
    const timer = { at, action: action as (() => void) | undefined };
    let place = timers.length;
    for (; place > 0 && timers[place - 1].at <= at; place--) timers[place] = timers[place - 1];
    timers[place] = timer;
    return () => {
      timer.action = undefined;
    };
  }

  after = (delayMs: number, action: () => void) => this.at(this.elapsedMs + delayMs, action);

  sleep(delayMs: number) {
    return new Promise<void>((resolve) => this.after(delayMs, resolve));
  }

  clock(skew = { ms: 0 }) {
    return {
      now: () => Math.floor(EPOCH_MS + this.elapsedMs + skew.ms),
      monotonic: () => this.elapsedMs,
      after: this.after,
      nextTurn: (action: () => void) => void this.after(0, action),
    };
  }

  /** Runs timers until `work` is done. */
  async run<Result>(work: Promise<Result>, limitMs = 3_600_000) {
    const deadline = this.elapsedMs + limitMs;
    let done = false;
    const finish = () => {
      done = true;
    };
    work.then(finish, finish);
    const turn = () => {
      for (let count = 0; count < TIMERS_PER_TURN && !done; count++) {
        let timer = this.#timers.pop();
        while (timer && !timer.action) timer = this.#timers.pop();
        if (!timer || timer.at > deadline) throw new Error("The simulation is stuck");
        this.elapsedMs = timer.at;
        timer.action();
        drainMicrotasks();
      }
    };
    while (!done) await new Promise((resolve) => setImmediate(() => resolve(Promise.try(turn))));
    return work;
  }
}
