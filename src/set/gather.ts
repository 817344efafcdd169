/** Asks a set's drives one question. This is where a slow or hung drive is kept from stalling the others. */
import type { Clock } from "../common/clock.ts";
import type { Member } from "./member.ts";

const TICK_MS = 100;
/** Healthy drives are waited for this long after a quorum, so that an acknowledged write normally has all its parity. */
const GRACE_TICKS = 3;
/** A read turns to other drives sooner, but a busy disk is often that late, and passing it over costs decoding. */
const SLOW_MS = 250;
const BUSY_TICKS = 8;
const PATIENCE_MS = 20_000;

export interface Gathered<Reply> {
  /** By place in the set. */
  replies: (Reply | undefined)[];
  count: number;
  errors: unknown[];
  /** The drives that the errors came from, as a mask. */
  failed: number;
}

export interface GatherPolicy<Reply> {
  /** Ask only this many at first, and the others when one of them fails, dawdles or does not settle the question. */
  first?: number;
  /** The drive is working through a queue, so its delay is no reason yet to ask the others. */
  isBusy?(member: Member): boolean;
  /** Nothing more is wanted. */
  satisfied?(gathered: Gathered<Reply>): boolean;
  /** The caller can go on with these, so the others get only a grace period. */
  sufficient(gathered: Gathered<Reply>): boolean;
  /** When to give up without them. */
  patienceMs?: number;
  onLate?(member: Member, reply: Reply): void;
}

interface OpenCall {
  call: Promise<unknown>;
  askedAt: number;
}

/** Rejects only with what the policy throws: the caller judges what came back. */
export function gather<Reply>(
  clock: Clock,
  members: Member[],
  ask: (member: Member) => Promise<Reply>,
  policy: GatherPolicy<Reply>,
): Promise<Gathered<Reply>> {
  return new Promise((resolve, reject) => {
    const gathered: Gathered<Reply> = { replies: [], count: 0, errors: [], failed: 0 };
    const open = new Map<Member, OpenCall>();
    let asked = 0;
    let ticks = 0;
    let graceTicks = 0;
    let finished = false;
    let cancelTick = clock.after(TICK_MS, tick);

    function askUpTo(count: number): void {
      const askedAt = clock.monotonic();
      for (const member of members.slice(asked, count)) {
        asked++;
        const call = ask(member);
        open.set(member, { call, askedAt });
        call.then(
          (reply) => onReply(member, reply),
          (error) => onError(member, error),
        );
      }
    }

    function onReply(member: Member, reply: Reply): void {
      if (finished) {
        if (waitedMs(member) > SLOW_MS) member.markSlow();
        policy.onLate?.(member, reply);
        return;
      }
      open.delete(member);
      gathered.replies[member.index] = reply;
      gathered.count++;
      if (open.size === 0 || asked === members.length) review();
    }

    function onError(member: Member, error: unknown): void {
      if (finished) return;
      open.delete(member);
      gathered.errors.push(error);
      gathered.failed |= member.bit;
      askUpTo(members.length);
      review();
    }

    function waitedMs(member: Member): number {
      return clock.monotonic() - (open.get(member)?.askedAt ?? 0);
    }

    function review(): void {
      if (holds(policy.satisfied)) finish();
      else if (asked < members.length) askUpTo(members.length);
      else if (open.size === 0 || (onlySlowAreOpen() && holds(policy.sufficient))) finish();
    }

    function holds(test: GatherPolicy<Reply>["satisfied"]): boolean {
      try {
        return test?.(gathered) ?? false;
      } catch (error) {
        reject(error);
        return true;
      }
    }

    function onlySlowAreOpen(): boolean {
      for (const member of open.keys()) if (!member.slow) return false;
      return true;
    }

    function tick(): void {
      const { isBusy } = policy;
      if (!isBusy || ticks >= BUSY_TICKS || !open.keys().every(isBusy)) askUpTo(members.length);
      if (holds(policy.sufficient)) graceTicks++;
      if (graceTicks >= GRACE_TICKS || ++ticks * TICK_MS >= (policy.patienceMs ?? PATIENCE_MS)) finish();
      else cancelTick = clock.after(TICK_MS, tick);
    }

    function finish(): void {
      finished = true;
      cancelTick();
      for (const [member, { call }] of open) {
        if (waitedMs(member) >= SLOW_MS) member.markSlow();
        member.leaveBehind(call);
      }
      resolve(gathered);
    }

    askUpTo(policy.first ?? members.length);
    if (members.length === 0) finish();
  });
}
