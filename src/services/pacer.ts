/** Spreads background work out in time, and further when the node has anything else to do. */
import { type Clock, sleep } from "../common/clock.ts";

export interface Pace {
  /** Between two looks at what has changed, and the same when the last look found nothing. */
  cycleMs: number;
  idleCycleMs: number;
  /** Rest per unit of work, on a node that is otherwise idle and on one that is not. */
  quietRest: number;
  busyRest: number;
}

export const PACES = {
  fastest: { cycleMs: 250, idleCycleMs: 1000, quietRest: 0, busyRest: 0 },
  fast: { cycleMs: 1000, idleCycleMs: 2500, quietRest: 0.25, busyRest: 2 },
  default: { cycleMs: 2000, idleCycleMs: 5000, quietRest: 0.5, busyRest: 5 },
  slow: { cycleMs: 10_000, idleCycleMs: 30_000, quietRest: 5, busyRest: 20 },
  slowest: { cycleMs: 60_000, idleCycleMs: 120_000, quietRest: 20, busyRest: 100 },
} satisfies Record<string, Pace>;

/** Work is added up to this before a rest, which is then long enough to tell something about the node. */
const MIN_WORK_MS = 40;
const MAX_REST_MS = 60_000;
/** Work that waits for a silent drive, or verifies a huge object, holds up the rest no longer than this. */
const MAX_TURN_MS = 1000;
/** Of one core. */
const BUSY_SHARE = 0.25;

/** The CPU time of every thread but this one. While the scanner rests, that is the work of clients and peers. */
function otherThreadsCpuMs(): number {
  const [all, own] = [process.cpuUsage(), process.threadCpuUsage()];
  return (all.user + all.system - own.user - own.system) / 1000;
}

export class Pacer {
  #lastTurn: Promise<void> = Promise.resolve();
  #workMs = 0;
  #lastWork = { endedAt: 0, othersCpuMs: 0 };

  constructor(
    private readonly pace: Pace,
    private readonly clock: Clock,
    private readonly othersCpuMs: () => number = otherThreadsCpuMs,
  ) {}

  /** Callers take turns, so the pace holds for all sets together. The rest is taken before the next turn. */
  async run<Result>(work: () => Promise<Result>): Promise<Result> {
    const { clock } = this;
    const earlier = this.#lastTurn;
    const { promise: turn, resolve: endTurn } = Promise.withResolvers<void>();
    this.#lastTurn = turn;
    await earlier;
    await this.#rest();
    const cancel = clock.after(MAX_TURN_MS, endTurn);
    const startedAt = clock.monotonic();
    try {
      const result = await work();
      this.#workMs += clock.monotonic() - startedAt;
      this.#lastWork = { endedAt: clock.monotonic(), othersCpuMs: this.othersCpuMs() };
      return result;
    } finally {
      cancel();
      endTurn();
    }
  }

  async #rest(): Promise<void> {
    const { clock, pace } = this;
    const workMs = this.#workMs;
    if (workMs < MIN_WORK_MS || pace.busyRest === 0) return;
    this.#workMs = 0;
    const { endedAt, othersCpuMs } = this.#lastWork;
    const restFor = async (factor: number): Promise<void> => {
      const leftMs = endedAt + Math.min(MAX_REST_MS, factor * workMs) - clock.monotonic();
      if (leftMs > 0) await sleep(clock, leftMs);
    };
    await restFor(pace.quietRest);
    if (this.othersCpuMs() - othersCpuMs > BUSY_SHARE * (clock.monotonic() - endedAt)) await restFor(pace.busyRest);
  }
}
