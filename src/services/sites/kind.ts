import { BunkerError } from "../../common/errors.ts";
import type { Values } from "./state.ts";

/** The part of a system document that sites share. */
export interface Content {
  name: string;
  identity: string;
  values: Values;
}

export interface Replacement {
  /** What the document was last seen to hold. If it no longer does, nothing is written. */
  from: Content | undefined;
  /** Undefined removes it. */
  to: Content | undefined;
  /** Both were made under one name by sites that had not heard of each other's, and become one. */
  areTwins: boolean;
}

/** How the items under one prefix of the system documents are read and written. */
export interface Kind {
  readonly prefix: string;
  /** It has no lives: a missing document is one with no fields. */
  readonly isEverlasting?: boolean;
  /** Undefined also for a document that stays local. */
  read(path: string): Promise<Content | undefined>;
  /** Throws `Overtaken`. It may keep more than it was asked to, which then counts as a local change. */
  replace(replacement: Replacement): Promise<void>;
  hashOf(field: string, value: string): string;
  /** Whether two that were made at the same time can become one. Otherwise the later replaces the earlier. */
  canJoin(ours: Content, theirs: Content): boolean;
  /** False for a field of a later release, which `read` would not show. */
  knows(field: string): boolean;
  /** Every site forgets such an item by itself. */
  hasExpired(path: string): boolean;
}

export class Overtaken extends BunkerError<"SlowDown"> {
  constructor() {
    super("SlowDown", "It is being changed by others at the same time.");
  }
}

export function requireUnchanged(now: Content | undefined, before: Content | undefined): void {
  if (!Bun.deepEquals(now, before)) throw new Overtaken();
}

export function hashesOf(kind: Kind, values: Values): Values {
  return Object.fromEntries(Object.entries(values).map(([field, value]) => [field, kind.hashOf(field, value)]));
}
