import type { Clock } from "../common/clock.ts";
import { ignore } from "../common/errors.ts";
import { Ballot, type Electorate, type WeightedVoter } from "./ballot.ts";
import { LocalLocks, type LockMode, type Locks, MAX_WAIT_MS, waitedTooLong } from "./locks.ts";
import { LEASE_TICK_MS } from "./voter.ts";

export interface QuorumLocksOptions {
  /** This node's name, as its peers know it. */
  node: string;
  voters: readonly WeightedVoter[];
  clock: Clock;
}

/**
 * Locks across nodes: a write needs more than half of the voters' weight, a read at least half.
 * They are leases. An action is not stopped when its lease is lost, so whatever it changes must fence it.
 */
export class QuorumLocks implements Locks {
  private readonly node: string;
  private readonly clock: Clock;
  private readonly local: LocalLocks;
  private readonly electorate: Electorate;
  /** Being decided, or held. */
  private readonly ballots = new Set<Ballot>();
  private readonly idPrefix = crypto.getRandomValues(new Uint8Array(9)).toBase64();
  private ballotCount = 0;
  private isTicking = false;

  constructor({ node, voters, clock }: QuorumLocksOptions) {
    const totalWeight = voters.reduce((sum, { weight }) => sum + weight, 0);
    if (!(totalWeight > 0)) throw new RangeError("Quorum locks need at least one voter with weight");
    this.node = node;
    this.clock = clock;
    this.local = new LocalLocks(clock);
    this.electorate = { voters, totalWeight, latestRank: 0 };
  }

  withLock<T>(name: string, mode: LockMode, action: () => Promise<T>): Promise<T> {
    const deadline = this.clock.monotonic() + MAX_WAIT_MS;
    return this.local.withLock(name, mode, async () => {
      const id = this.idPrefix + ++this.ballotCount;
      const request = { id, name, mode, node: this.node, rank: this.nextRank() };
      const ballot = new Ballot(this.electorate, request, deadline);
      this.ballots.add(ballot);
      this.keepTicking();
      try {
        await ballot.run();
        return await action();
      } finally {
        this.ballots.delete(ballot);
        ballot.release();
      }
    });
  }

  /** The time in microseconds, unless a node whose clock is ahead has already used it. */
  private nextRank(): number {
    this.electorate.latestRank = Math.max(this.electorate.latestRank + 1, this.clock.now() * 1000);
    return this.electorate.latestRank;
  }

  private keepTicking(): void {
    if (this.isTicking || this.ballots.size === 0) return;
    this.isTicking = true;
    this.clock.after(LEASE_TICK_MS, () => this.tick());
  }

  /** One timer, and one call per voter, serve all leases and deadlines. */
  private tick(): void {
    const now = this.clock.monotonic();
    const ids: string[] = [];
    for (const ballot of this.ballots) {
      ids.push(ballot.request.id);
      if (now >= ballot.deadline) ballot.giveUp(waitedTooLong());
      else ballot.retryUnreachable();
    }
    if (ids.length > 0) for (const { voter } of this.electorate.voters) voter.refresh(ids).catch(ignore);
    this.isTicking = false;
    this.keepTicking();
  }
}
