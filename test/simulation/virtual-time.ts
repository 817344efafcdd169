/** Seeded chance and a clock that jumps from timer to timer, so that a run replays exactly. */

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

export class VirtualTime {
  elapsedMs = 0;
  /** Latest first. */
  #timers: { at: number; action: (() => void) | undefined }[] = [];

  after = (delayMs: number, action: () => void) => {
    const timer = { at: this.elapsedMs + delayMs, action: action as (() => void) | undefined };
    this.#timers.splice(this.#timers.findLastIndex(({ at }) => at > timer.at) + 1, 0, timer);
    return () => {
      timer.action = undefined;
    };
  };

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
    for (;;) {
      await new Promise(setImmediate);
      if (done) return work;
      let timer = this.#timers.pop();
      while (timer && !timer.action) timer = this.#timers.pop();
      if (!timer?.action || timer.at > deadline) throw new Error("The simulation is stuck");
      this.elapsedMs = timer.at;
      timer.action();
    }
  }
}
