/** Time and timers. They are handed in everywhere, so that a test can run on a clock of its own. */
export interface Clock {
  /** Milliseconds since 1970. It may jump, and differs between nodes. */
  now(): number;
  /** Milliseconds since an arbitrary moment. It never goes back. */
  monotonic(): number;
  /** Runs `action` once after the delay. The returned function cancels it. */
  after(delayMs: number, action: () => void): () => void;
  /** Runs `action` once the events that are ready now have been handled. */
  nextTurn(action: () => void): void;
}

export const systemClock: Clock = {
  now: (): number => Date.now(),
  monotonic: (): number => performance.now(),
  after(delayMs: number, action: () => void): () => void {
    const timer = setTimeout(action, delayMs);
    return (): void => clearTimeout(timer);
  },
  nextTurn(action: () => void): void {
    setImmediate(action);
  },
};

/** Resolves after the delay, or at once when `signal` aborts. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = (): void => {
      cancel();
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const cancel = clock.after(delayMs, wake);
    signal?.addEventListener("abort", wake);
  });
}
