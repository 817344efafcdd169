import type { Caller, CallOptions } from "../grid/caller.ts";
import { defineCall } from "../grid/definitions.ts";
import type { Router } from "../grid/router.ts";
import type { LockMode } from "./locks.ts";

/** How often owners refresh their leases, and voters count them down. */
export const LEASE_TICK_MS = 1000;
/** A voter answers within a tick, even to a request that waits. */
const VOTER_TIMEOUT_MS = 5000;

/** `wanted` is granted, while an older request waits for the lock. */
export type Standing = "granted" | "wanted" | "queued";

export interface LockRequest {
  /** Unique in the cluster. Asking again with the same id renews the request. */
  id: string;
  name: string;
  mode: LockMode;
  /** The owner's node. */
  node: string;
  /** The lower, the older. It exceeds every rank its owner has heard of, so a skewed clock starves nobody. */
  rank: number;
  /** Holds the answer back until the standing is another one, for a tick at most. */
  known?: Standing;
  /** Gives the grant back first, keeping the request's place by age. */
  yields?: boolean;
}

export interface Vote {
  standing: Standing;
  /** The highest rank this voter has seen. The owner's later requests must exceed it. */
  latestRank: number;
}

export interface ListedLock extends Pick<LockRequest, "id" | "name" | "mode" | "node"> {
  /** When the request arrived, in milliseconds since 1970. */
  since: number;
  granted: boolean;
}

/** One node's say on locks. Calls take effect in the order they are made. */
export interface LockVoter {
  lock(request: LockRequest): Promise<Vote>;
  /** Drops the request, granted or queued. */
  unlock(id: string): Promise<void>;
  /** Renews leases. It does not bring back one that has ended. */
  refresh(ids: string[]): Promise<void>;
  /** Takes the lock from its holders, and says how many there were. */
  forceUnlock(name: string): Promise<number>;
  /** The oldest requests. */
  list(limit: number): Promise<ListedLock[]>;
}

const LOCK = defineCall<LockRequest, Vote>(100, "lock");
const UNLOCK = defineCall<string, void>(101, "unlock");
const REFRESH = defineCall<string[], void>(102, "refreshLocks");
const FORCE_UNLOCK = defineCall<string, number>(103, "forceUnlock");
const LIST = defineCall<number, ListedLock[]>(104, "listLocks");

/** Serves a lock table, or relays to another node's. */
export function serveLocks(router: Router, voter: LockVoter, subroute?: string): void {
  router.onCall(LOCK, (request) => voter.lock(request), subroute);
  router.onCall(UNLOCK, (id) => voter.unlock(id), subroute);
  router.onCall(REFRESH, (ids) => voter.refresh(ids), subroute);
  router.onCall(FORCE_UNLOCK, (name) => voter.forceUnlock(name), subroute);
  router.onCall(LIST, (limit) => voter.list(limit), subroute);
}

/** The voter that `serveLocks` serves at the other end of `caller`. */
export function lockVoter(caller: Caller, subroute?: string): LockVoter {
  const options: CallOptions = { subroute, timeoutMs: VOTER_TIMEOUT_MS };
  return {
    lock: (request) => caller.call(LOCK, request, options),
    unlock: (id) => caller.call(UNLOCK, id, options),
    refresh: (ids) => caller.call(REFRESH, ids, options),
    forceUnlock: (name) => caller.call(FORCE_UNLOCK, name, options),
    list: (limit) => caller.call(LIST, limit, options),
  };
}
