import type { Clock } from "../common/clock.ts";
import type { Drive } from "../drive/drive.ts";

/** How long a drive that kept a request waiting is passed over. */
const SLOW_FOR_MS = 3000;
const STALLED_AFTER_MS = 2000;
/** With inline shards of at most 128 KiB, this bounds what can pile up for one drive. */
const MAX_OVERDUE_CALLS = 512;

/** A drive as one thread of its set sees it. */
export class Member {
  /** From the node's supervisor. */
  online = false;
  filling = false;
  isLocal = false;
  /** On the monotonic clock. */
  lastBlockAt = Number.NEGATIVE_INFINITY;
  #overdueCalls = 0;
  #silentSince = 0;
  #slowUntil = Number.NEGATIVE_INFINITY;

  constructor(
    /** The drive's place in the set. */
    readonly index: number,
    public drive: Drive,
    private readonly clock: Clock,
  ) {}

  get bit(): number {
    return 1 << this.index;
  }

  /** It is still written to, but not waited for, and read from last. */
  get slow(): boolean {
    return this.clock.monotonic() < this.#slowUntil || this.stalled;
  }

  /** It gets no more work, unless a quorum needs it, until it answers what it has. */
  get stalled(): boolean {
    if (this.#overdueCalls === 0) return false;
    return this.#overdueCalls >= MAX_OVERDUE_CALLS || this.clock.monotonic() - this.#silentSince > STALLED_AFTER_MS;
  }

  /** Even a quorum's need adds no more to its queue. */
  get swamped(): boolean {
    return this.#overdueCalls >= 4 * MAX_OVERDUE_CALLS;
  }

  markSlow(): void {
    this.#slowUntil = this.clock.monotonic() + SLOW_FOR_MS;
  }

  /** A request went on without this call. */
  leaveBehind(call: Promise<unknown>): void {
    if (this.#overdueCalls++ === 0) this.#silentSince = this.clock.monotonic();
    const answered = (): void => {
      this.#overdueCalls--;
      this.#silentSince = this.clock.monotonic();
    };
    call.then(answered, answered);
  }
}

export function maskOf(members: Member[]): number {
  return members.reduce((mask, member) => mask | member.bit, 0);
}

export function countBits(mask: number): number {
  let count = 0;
  for (let rest = mask; rest !== 0; rest &= rest - 1) count++;
  return count;
}
