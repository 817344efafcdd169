/**
 * Changes to the slots of one key, under its lock and one ballot. Each slot is a Paxos register whose acceptors are
 * the drives: `look` is the promise round and `propose` the accept round. The lock only keeps writers from getting in
 * each other's way. One that has lost it is refused by the drives and starts over.
 */
import { sleep } from "../common/clock.ts";
import { type BunkerError, errorCode } from "../common/errors.ts";
import { type Accepted, Detail } from "../drive/drive.ts";
import { DriveError } from "../drive/errors.ts";
import { packRecord, restampRecord, tombstone, type VersionRecord } from "../drive/record.ts";
import { keyName, type Slot } from "../drive/slot.ts";
import { successorOf } from "../drive/stamps.ts";
import { Confirmation } from "./confirmation.ts";
import { type ErasureSet, noQuorum, noWriteQuorum } from "./erasure-set.ts";
import { StoreError } from "./errors.ts";
import { type Gathered, gather } from "./gather.ts";
import type { Member } from "./member.ts";
import { type Answers, countSure, type Found, judge, liveRecord, manifestIn, type Verdict } from "./verdict.ts";

const MAX_ATTEMPTS = 8;

export interface View extends Verdict {
  slot: Slot;
  answers: Answers;
}

export interface Proposal {
  record: Uint8Array;
  quorum: number;
  /** The drives to write to; all by default. */
  members?: Member[];
  bodyFor?(member: Member): Uint8Array | undefined;
  epoch?: number;
  /** Proposed with no promise before it. The drives' own check of the stamp stands in for that. */
  blind?: boolean;
  /** If some drive that is asked does not take it, it is chosen only by a second round. */
  needsAll?: boolean;
  /** With an upload's tombstone: the drives that may drop its parts, as a mask. */
  dropPartsOn?: number;
}

/** A proposal that missed its quorum. `possibleHolders` counts the drives that did not clearly refuse it. */
export class Rejection extends Error {
  constructor(
    readonly reason: BunkerError,
    readonly possibleHolders: number,
  ) {
    super(reason.message);
  }
}

function startOver(): DriveError {
  return new DriveError("Fenced", "The transaction needs a later ballot.");
}

function isOvertaken(error: unknown): boolean {
  return errorCode(error) === "Fenced" || errorCode(error) === "BucketSealed";
}

function isRefusal(error: unknown): boolean {
  const code = errorCode(error);
  return isOvertaken(error) || code === "DriveFull" || code === "ShardMissing";
}

function withCode(errors: unknown[], code: string): BunkerError | undefined {
  return errors.find((error) => errorCode(error) === code) as BunkerError | undefined;
}

function undecidable({ key }: Slot): StoreError {
  const message = "Too few drives are available to tell which write of this key is current. Try again.";
  return new StoreError("ServiceUnavailable", message, { Key: key });
}

/** The slot's value, if it has one, whether or not it is settled yet. */
export function valueIn(view: View): VersionRecord | undefined {
  if (view.state === "unknown") throw undecidable(view.slot);
  return liveRecord(view.found);
}

export class Transaction {
  /** One ballot can carry only one value for a slot. */
  readonly #proposed: string[] = [];

  constructor(
    readonly set: ErasureSet,
    readonly ballot: string,
  ) {}

  /** Reads a slot, and has a majority refuse every earlier write to the key from now on. */
  async look(slot: Slot, detail: Detail = Detail.record, isEnough?: (view: View) => boolean): Promise<View> {
    const { set, ballot } = this;
    const viewOf = (answers: Answers): View => ({ slot, answers, ...judge(answers, set.driveCount) });
    const promised = ({ count, replies }: Gathered<Answers[number]>): boolean =>
      count >= set.majority && (countSure(replies) >= set.readQuorum || count === set.driveCount);
    const gathered = await gather(
      set.context.clock,
      set.usable(set.majority),
      (member) => member.drive.promise({ slot, ballot, detail }),
      {
        sufficient(sofar): boolean {
          if (withCode(sofar.errors, "Fenced")) return true;
          const view = viewOf(sofar.replies);
          return promised(sofar) && view.state !== "unknown" && (isEnough?.(view) ?? true);
        },
      },
    );
    // A drive that refused holds a later row or promise, which the verdict must not overlook.
    if (this.#observeFences(gathered.errors)) throw startOver();
    if (!promised(gathered)) throw noWriteQuorum(gathered.errors, set.driveCount - set.majority);
    return viewOf(gathered.replies);
  }

  /**
   * Starts over if a later ballot has taken the key, for a write that went by which version is the latest. Unless all
   * drives hold it, the one that completed its quorum may have missed a newer version, which has been read since.
   */
  async requireLead(slot: Slot, holders: number): Promise<void> {
    if (holders !== this.set.everyDrive) await this.look(slot);
  }

  #observeFences(errors: unknown[]): boolean {
    const fences = errors.filter((error) => errorCode(error) === "Fenced") as BunkerError[];
    for (const { details } of fences) this.set.context.stamps.observe(String(details.stamp));
    return fences.length > 0;
  }

  /** Makes the view's value the decided one, forward or back, by restating it above whatever was cut off. */
  async settle(view: View): Promise<Found | undefined> {
    const { slot, found } = view;
    if (view.state === "unknown") throw undecidable(slot);
    if (view.state === "decided") return found;
    const record = found?.record ?? tombstone(this.ballot, this.set.context.clock.now());
    const bytes = found ? restampRecord(slot, this.ballot, found.bytes) : packRecord(slot, this.ballot, record);
    // A move that was cut off may have left its manifest on a single drive.
    const manifest = record.transition && manifestIn(view.answers, record.transition)?.body;
    const holders = await this.propose(slot, { record: bytes, quorum: this.set.majority, bodyFor: () => manifest });
    return { stamp: this.ballot, bytes, record, holders };
  }

  async current(slot: Slot): Promise<VersionRecord | undefined> {
    return liveRecord(await this.settle(await this.look(slot)));
  }

  /** For listings. A write that can never be read again is shown, so that it can be deleted and hides no other key. */
  async listed(slot: Slot): Promise<VersionRecord | undefined> {
    const view = await this.look(slot);
    // Once a drive is filled, its lack of the write may yet prove that it never happened.
    const isFinal = this.set.members.every(({ index, filling }) => view.answers[index] && !filling);
    return view.state === "unknown" && view.found && isFinal ? view.found.record : liveRecord(await this.settle(view));
  }

  /** Writes a row to a quorum, durably, and returns the drives that have it as a mask. */
  async propose(slot: Slot, proposal: Proposal): Promise<number> {
    const { set, ballot } = this;
    const name = `${slot.space}/${slot.version}`;
    if (this.#proposed.includes(name)) throw startOver();
    this.#proposed.push(name);
    const members = set.usable(proposal.quorum, proposal.members);
    if (members.length < proposal.quorum) throw noQuorum("write");

    const confirmation = new Confirmation(set, slot, ballot, proposal.dropPartsOn ?? 0);
    const { count, failed } = await this.#accept(confirmation, members, proposal);
    if (!proposal.needsAll || count === (proposal.members ?? members).length) return confirmation.begin();

    // A drive that is only late takes this after the first, and keeps the body of that.
    const stamp = successorOf(ballot);
    const restated = new Confirmation(set, slot, stamp, 0);
    const others = members.filter((member) => !(failed & member.bit));
    const again = { record: restampRecord(slot, stamp, proposal.record), quorum: set.majority };
    await this.#accept(restated, others, again).catch((error: unknown) => {
      throw error instanceof Rejection ? new Rejection(error.reason, members.length) : error;
    });
    return restated.begin();
  }

  /** One round. It throws a `Rejection` unless it reaches its quorum. */
  async #accept(confirmation: Confirmation, members: Member[], proposal: Proposal): Promise<Gathered<Accepted>> {
    const { set } = this;
    const { slot, stamp } = confirmation;
    const { record, quorum, epoch, bodyFor } = proposal;
    const hasQuorum = ({ count, replies }: Gathered<Accepted>): boolean =>
      count >= quorum && (!proposal.blind || countSure(replies) >= set.readQuorum);
    const gathered = await gather(
      set.context.clock,
      members,
      (member) => member.drive.accept({ slot, stamp, record, body: bodyFor?.(member), epoch }),
      {
        sufficient: (sofar) =>
          hasQuorum(sofar) || members.length - sofar.errors.length < quorum || sofar.errors.some(isOvertaken),
        onLate: (member, reply) => confirmation.add(member, reply),
      },
    );
    const wasFenced = this.#observeFences(gathered.errors);
    if (!hasQuorum(gathered)) {
      const { errors, count } = gathered;
      const retry = wasFenced || count >= quorum ? startOver() : undefined;
      const reason = withCode(errors, "BucketSealed") ?? retry ?? noWriteQuorum(errors, members.length - quorum);
      throw new Rejection(reason, members.length - errors.filter(isRefusal).length);
    }
    for (const member of members) {
      const reply = gathered.replies[member.index];
      if (reply) confirmation.add(member, reply);
    }
    const released = gathered.replies.find((reply) => reply?.released)?.released;
    if (released) set.context.owner.reportRelease(slot, released);
    return gathered;
  }
}

/** Runs `steps` under the key's lock, again with a later ballot whenever the drives refuse the last one. */
export function transact<Result>(
  set: ErasureSet,
  key: Pick<Slot, "bucket" | "key">,
  steps: (transaction: Transaction) => Promise<Result>,
): Promise<Result> {
  const { clock, stamps, locksFor } = set.context;
  return locksFor(key.key).withLock(keyName(key), "write", async () => {
    for (let attempt = 1; ; attempt++) {
      try {
        return await steps(new Transaction(set, stamps.next()));
      } catch (thrown) {
        const error = thrown instanceof Rejection ? thrown.reason : thrown;
        if (errorCode(error) !== "Fenced") throw error;
        if (attempt === MAX_ATTEMPTS) throw new StoreError("SlowDown", "Other writes keep overtaking this one.");
        if (attempt > 3) await sleep(clock, 2 ** attempt);
      }
    }
  });
}

/** For a step that has settled something and wants to see the result. */
export function restart(): never {
  throw startOver();
}
