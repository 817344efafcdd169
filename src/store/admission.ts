/**
 * Bounds the large transfers under way, so that each is sure of a buffer and none fails halfway for want of one.
 * Read-ahead uses at most half of the buffers; the other half is one for each transfer.
 */
import type { Clock } from "../common/clock.ts";
import { StoreError } from "../set/errors.ts";

export type Direction = "upload" | "download";

const MAX_WAIT_MS = 30_000;
/** Stalled clients of one kind leave room for the other. A copy, which is an upload that then downloads, needs that. */
const SHARE_OF_ONE_DIRECTION = 0.75;

interface Waiter {
  direction: Direction;
  admit(): void;
}

export class Admission {
  readonly #limit: number;
  readonly #underWay: Record<Direction, number> = { upload: 0, download: 0 };
  /** In order of arrival. The bound on requests in progress bounds it too. */
  readonly #waiters = new Set<Waiter>();

  constructor(
    bufferCount: number,
    private readonly clock: Clock,
  ) {
    this.#limit = Math.floor(bufferCount / 2);
  }

  #hasRoom(direction: Direction): boolean {
    const { upload, download } = this.#underWay;
    return upload + download < this.#limit && this.#underWay[direction] + 1 <= this.#limit * SHARE_OF_ONE_DIRECTION;
  }

  async enter(direction: Direction): Promise<Disposable> {
    if (this.#hasRoom(direction)) this.#underWay[direction]++;
    else await this.#wait(direction);
    return { [Symbol.dispose]: (): void => this.#leave(direction) };
  }

  #wait(direction: Direction): Promise<void> {
    return new Promise((resolve, reject) => {
      const cancel = this.clock.after(MAX_WAIT_MS, () => {
        this.#waiters.delete(waiter);
        reject(new StoreError("SlowDown", `Too many ${direction}s are under way. Reduce your request rate.`));
      });
      const admit = (): void => {
        cancel();
        resolve();
      };
      const waiter = { direction, admit };
      this.#waiters.add(waiter);
    });
  }

  #leave(direction: Direction): void {
    this.#underWay[direction]--;
    for (const waiter of this.#waiters) {
      if (!this.#hasRoom(waiter.direction)) continue;
      this.#waiters.delete(waiter);
      this.#underWay[waiter.direction]++;
      waiter.admit();
    }
  }
}
