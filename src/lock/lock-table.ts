/**
 * One node's votes.
 *
 * - A name is granted to one writer or to any number of readers. The rest queue by age, and nobody overtakes an older one.
 * - Every request is a lease. Leases are counted in ticks, so a pause of this node does not end them all at once.
 */
import type { Clock } from "../common/clock.ts";
import { LockError, MAX_WAITERS_PER_NAME } from "./locks.ts";
import { LEASE_TICK_MS, type ListedLock, type LockRequest, type LockVoter, type Standing, type Vote } from "./voter.ts";

const LEASE_TICKS = 5;
export const MAX_REQUESTS = 100_000;

interface Entry {
  readonly request: LockRequest;
  readonly lock: Lock;
  readonly since: number;
  ticksLeft: number;
  /** Of a call that waits for the standing to change. */
  answer: ((vote: Vote) => void) | undefined;
}

interface Lock {
  readonly holders: Set<Entry>;
  isWriteHeld: boolean;
  /** Oldest first. */
  readonly queue: Entry[];
}

export class LockTable implements LockVoter {
  private readonly locks = new Map<string, Lock>();
  private readonly entries = new Map<string, Entry>();
  private latestRank = 0;
  private isTicking = false;

  constructor(private readonly clock: Clock) {}

  async lock(request: LockRequest): Promise<Vote> {
    const entry = this.entries.get(request.id) ?? this.add(request);
    entry.ticksLeft = LEASE_TICKS;
    this.notify(entry);
    if (request.yields && entry.lock.holders.delete(entry)) this.enqueue(entry);
    const vote = this.vote(entry);
    if (vote.standing !== request.known) return vote;
    return new Promise((resolve) => {
      entry.answer = resolve;
    });
  }

  async unlock(id: string): Promise<void> {
    const entry = this.entries.get(id);
    if (entry) this.remove(entry);
  }

  async refresh(ids: string[]): Promise<void> {
    for (const id of ids) {
      const entry = this.entries.get(id);
      if (entry) entry.ticksLeft = LEASE_TICKS;
    }
  }

  async forceUnlock(name: string): Promise<number> {
    const holders = [...(this.locks.get(name)?.holders ?? [])];
    for (const entry of holders) this.remove(entry);
    return holders.length;
  }

  async list(limit: number): Promise<ListedLock[]> {
    const listed: ListedLock[] = [];
    for (const entry of this.entries.values()) {
      if (listed.length >= limit) break;
      const { id, name, mode, node } = entry.request;
      listed.push({ id, name, mode, node, since: entry.since, granted: entry.lock.holders.has(entry) });
    }
    return listed;
  }

  /** Drops all requests of a node whose connection is gone. */
  releaseNode(node: string): void {
    for (const entry of this.entries.values()) if (entry.request.node === node) this.remove(entry);
  }

  private add(request: LockRequest): Entry {
    const lock = this.locks.get(request.name) ?? { holders: new Set(), isWriteHeld: false, queue: [] };
    if (this.entries.size >= MAX_REQUESTS || lock.queue.length >= MAX_WAITERS_PER_NAME) {
      throw new LockError("SlowDown", "Too many requests hold or wait for locks");
    }
    const entry: Entry = { request, lock, since: this.clock.now(), ticksLeft: LEASE_TICKS, answer: undefined };
    this.locks.set(request.name, lock);
    this.entries.set(request.id, entry);
    this.latestRank = Math.max(this.latestRank, request.rank);
    this.enqueue(entry);
    this.keepTicking();
    return entry;
  }

  private enqueue(entry: Entry): void {
    const { holders, queue } = entry.lock;
    queue.splice(queue.findLastIndex((other) => isOlder(other, entry)) + 1, 0, entry);
    this.grant(entry.lock);
    if (queue[0] !== entry) return;
    for (const holder of holders) if (isOlder(entry, holder)) this.notify(holder);
  }

  private grant(lock: Lock): void {
    for (let next = lock.queue[0]; next; next = lock.queue[0]) {
      const isWrite = next.request.mode === "write";
      if (lock.holders.size > 0 && (isWrite || lock.isWriteHeld)) return;
      lock.queue.shift();
      lock.holders.add(next);
      lock.isWriteHeld = isWrite;
      this.notify(next);
    }
  }

  private remove(entry: Entry): void {
    const { lock, request } = entry;
    this.entries.delete(request.id);
    if (!lock.holders.delete(entry)) lock.queue.splice(lock.queue.indexOf(entry), 1);
    this.notify(entry);
    this.grant(lock);
    if (lock.holders.size === 0) this.locks.delete(request.name);
  }

  private notify(entry: Entry): void {
    entry.answer?.(this.vote(entry));
    entry.answer = undefined;
  }

  private vote(entry: Entry): Vote {
    return { standing: standingOf(entry), latestRank: this.latestRank };
  }

  private keepTicking(): void {
    if (this.isTicking || this.entries.size === 0) return;
    this.isTicking = true;
    this.clock.after(LEASE_TICK_MS, () => this.tick());
  }

  private tick(): void {
    for (const entry of this.entries.values()) {
      if (--entry.ticksLeft > 0) this.notify(entry);
      else this.remove(entry);
    }
    this.isTicking = false;
    this.keepTicking();
  }
}

function standingOf(entry: Entry): Standing {
  const { holders, queue } = entry.lock;
  if (!holders.has(entry)) return "queued";
  return queue[0] && isOlder(queue[0], entry) ? "wanted" : "granted";
}

function isOlder({ request: one }: Entry, { request: other }: Entry): boolean {
  return one.rank === other.rank ? one.id < other.id : one.rank < other.rank;
}
