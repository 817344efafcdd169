/**
 * The main thread's own view of the sets. A read that needs no lock costs less here than its trip to a worker and back,
 * so the main thread does it for as long as it has time to spare.
 */
import type { Arena } from "../codec/arena.ts";
import type { Codec } from "../codec/codec.ts";
import { threadCpuMs } from "../codec/garbage.ts";
import type { Clock } from "../common/clock.ts";
import { BunkerError } from "../common/errors.ts";
import type { Drive } from "../drive/drive.ts";
import { randomIssuer, StampSource } from "../drive/stamps.ts";
import type { Caller } from "../grid/caller.ts";
import { loopback } from "../grid/loopback.ts";
import { Router } from "../grid/router.ts";
import { clientOf } from "../grid/service.ts";
import type { Locks } from "../lock/locks.ts";
import type { ParitySettings } from "../set/geometry.ts";
import { ownerCalls } from "../set/protocol.ts";
import { serveSets } from "../set/serve-sets.ts";
import { SetViews } from "../set/set-views.ts";

/** Beyond this share of a core, the main thread is what holds the node back. */
const BUSY_SHARE = 0.85;
const MEASURE_MS = 250;

interface Parts {
  arena: Arena;
  clock: Clock;
  codec: Codec;
  parity: ParitySettings;
  setCount: number;
  /** Serves `ownerCalls`. */
  threadRouter: Router;
  drive(id: string): Drive;
}

const NO_LOCKS: Locks = {
  withLock: () => Promise.reject(new BunkerError("NeedsOwner", "Only the key's worker takes its lock.")),
};

export function ownReads({ arena, clock, codec, parity, ...parts }: Parts): { sets: SetViews; caller: Caller } {
  const sets = new SetViews({
    clock,
    arena,
    codec,
    stamps: new StampSource(clock, randomIssuer()),
    parity,
    locks: Array.from({ length: parts.setCount }, () => NO_LOCKS),
    owner: clientOf(ownerCalls, loopback(parts.threadRouter, clock)),
    reach: ({ id }) => parts.drive(id),
  });
  const router = new Router();
  serveSets(router, sets);
  return { sets, caller: loopback(router, clock) };
}

/** The returned function says whether the calling thread has lately had time to spare. */
export function watchSpareTime(clock: Clock, cpuMs: () => number = threadCpuMs): () => boolean {
  let last = { at: clock.monotonic(), cpuMs: cpuMs(), hasTime: true };
  return (): boolean => {
    const at = clock.monotonic();
    if (at - last.at < MEASURE_MS) return last.hasTime;
    const usedMs = cpuMs();
    last = { at, cpuMs: usedMs, hasTime: usedMs - last.cpuMs < BUSY_SHARE * (at - last.at) };
    return last.hasTime;
  };
}
