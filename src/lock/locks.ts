import type { Clock } from "../common/clock.ts";
import { BunkerError } from "../common/errors.ts";

export type LockMode = "read" | "write";

export interface Locks {
  /** Runs `action` while holding the lock. Locks are not re-entrant. */
  withLock<T>(name: string, mode: LockMode, action: () => Promise<T>): Promise<T>;
}

/** The lock was not taken, and the action has not run. */
export class LockError extends BunkerError<"ServiceUnavailable" | "SlowDown"> {}

export const MAX_WAIT_MS = 30_000;
export const MAX_WAITERS_PER_NAME = 10_000;

export function waitedTooLong(): LockError {
  return new LockError("SlowDown", `The lock did not come free within ${MAX_WAIT_MS / 1000} s`);
}

interface Waiter {
  readonly mode: LockMode;
  readonly admit: () => void;
}

interface Lock {
  mode: LockMode;
  holders: number;
  /** In order of arrival. */
  waiters: Set<Waiter> | undefined;
}

/** Read/write locks within one thread, granted in order of arrival. A free lock costs one map entry. */
export class LocalLocks implements Locks {
  private readonly locks = new Map<string, Lock>();

  constructor(private readonly clock: Clock) {}

  async withLock<T>(name: string, mode: LockMode, action: () => Promise<T>): Promise<T> {
    let lock = this.locks.get(name);
    if (!lock) {
      lock = { mode, holders: 1, waiters: undefined };
      this.locks.set(name, lock);
    } else if (!lock.waiters?.size && admits(lock, mode)) {
      lock.holders++;
    } else {
      await this.wait(name, lock, mode);
    }
    try {
      return await action();
    } finally {
      lock.holders--;
      this.admitWaiters(name, lock);
    }
  }

  private wait(name: string, lock: Lock, mode: LockMode): Promise<void> {
    lock.waiters ??= new Set();
    const { waiters } = lock;
    if (waiters.size >= MAX_WAITERS_PER_NAME) throw new LockError("SlowDown", "Too many requests wait for one lock");
    return new Promise((resolve, reject) => {
      const cancelTimeout = this.clock.after(MAX_WAIT_MS, () => {
        waiters.delete(waiter);
        reject(waitedTooLong());
        this.admitWaiters(name, lock);
      });
      const admit = (): void => {
        cancelTimeout();
        resolve();
      };
      const waiter = { mode, admit };
      waiters.add(waiter);
    });
  }

  private admitWaiters(name: string, lock: Lock): void {
    if (lock.waiters) {
      for (const waiter of lock.waiters) {
        if (!admits(lock, waiter.mode)) break;
        lock.waiters.delete(waiter);
        lock.mode = waiter.mode;
        lock.holders++;
        waiter.admit();
      }
    }
    if (lock.holders === 0) this.locks.delete(name);
  }
}

function admits(lock: Lock, mode: LockMode): boolean {
  return lock.holders === 0 || (mode === "read" && lock.mode === "read");
}
