/**
 * One request's way to a quorum of votes.
 *
 * Uncontended, each voter is asked once. As soon as one answers `queued`, the ballot keeps a call open at every voter,
 * and gives back any grant that an older request wants. The oldest request therefore gets all votes, so there is no
 * deadlock; every request becomes the oldest, so none starves; and nobody sleeps or polls.
 */
import { errorCode, errorMessage, ignore } from "../common/errors.ts";
import { LockError } from "./locks.ts";
import type { LockRequest, LockVoter, Standing } from "./voter.ts";

export interface WeightedVoter {
  voter: LockVoter;
  /** Its drives in the set. */
  weight: number;
}

export interface Electorate {
  readonly voters: readonly WeightedVoter[];
  readonly totalWeight: number;
  /** The highest rank seen so far, which ballots raise. */
  latestRank: number;
}

interface Seat extends WeightedVoter {
  standing: Standing | "unknown" | "unreachable";
  isAsking: boolean;
}

export class Ballot {
  private readonly outcome = Promise.withResolvers<void>();
  private readonly seats: Seat[];
  private readonly neededWeight: number;
  private isContended = false;
  private isDecided = false;

  constructor(
    private readonly electorate: Electorate,
    readonly request: LockRequest,
    /** On the monotonic clock. */
    readonly deadline: number,
  ) {
    const half = electorate.totalWeight / 2;
    this.neededWeight = request.mode === "write" ? Math.floor(half) + 1 : Math.ceil(half);
    this.seats = electorate.voters.map(({ voter, weight }) => ({
      voter,
      weight,
      standing: "unknown",
      isAsking: false,
    }));
  }

  /** Resolves as soon as a quorum has granted the lock. */
  run(): Promise<void> {
    for (const seat of this.seats) void this.follow(seat);
    return this.outcome.promise;
  }

  /** A voter whose call failed may be back, or may hold a grant that an older request needs. */
  retryUnreachable(): void {
    for (const seat of this.seats) if (seat.standing === "unreachable") void this.follow(seat);
  }

  /** Does nothing once the lock is held. */
  giveUp(error: LockError): void {
    this.isDecided = true;
    this.outcome.reject(error);
  }

  /** Goes to every voter and arrives after the request, so it also undoes a grant that came late. */
  release(): void {
    for (const { voter } of this.seats) voter.unlock(this.request.id).catch(ignore);
  }

  private async follow(seat: Seat): Promise<void> {
    if (seat.isAsking || this.isDecided) return;
    seat.isAsking = true;
    try {
      do {
        const vote = await seat.voter.lock(this.nextRequest(seat));
        this.electorate.latestRank = Math.max(this.electorate.latestRank, vote.latestRank);
        seat.standing = vote.standing;
        this.count(seat);
      } while (this.isContended && !this.isDecided);
    } catch (error) {
      seat.standing = "unreachable";
      this.countFailure(error);
    }
    seat.isAsking = false;
  }

  private nextRequest(seat: Seat): LockRequest {
    if (seat.standing === "unknown" || seat.standing === "unreachable") return this.request;
    const yields = seat.standing === "wanted";
    if (yields) seat.standing = "queued";
    return { ...this.request, known: seat.standing, yields };
  }

  private count(seat: Seat): void {
    if (this.isDecided) return;
    if (this.weightOf(hasGranted) >= this.neededWeight) {
      this.isDecided = true;
      this.outcome.resolve();
    } else if (seat.standing !== "granted" && !this.isContended) {
      this.isContended = true;
      for (const other of this.seats) if (hasGranted(other)) void this.follow(other);
    }
  }

  private countFailure(error: unknown): void {
    const reachable = this.weightOf(isReachable);
    if (this.isDecided || reachable >= this.neededWeight) return;
    const code = errorCode(error) === "SlowDown" ? "SlowDown" : "ServiceUnavailable";
    const tally = `${this.neededWeight} of ${this.electorate.totalWeight} votes, and at most ${reachable} can be had`;
    this.giveUp(new LockError(code, `A ${this.request.mode} lock needs ${tally}`, { cause: errorMessage(error) }));
  }

  private weightOf(counts: (seat: Seat) => boolean): number {
    let weight = 0;
    for (const seat of this.seats) if (counts(seat)) weight += seat.weight;
    return weight;
  }
}

function hasGranted(seat: Seat): boolean {
  return seat.standing === "granted" || seat.standing === "wanted";
}

function isReachable(seat: Seat): boolean {
  return seat.standing !== "unreachable";
}
