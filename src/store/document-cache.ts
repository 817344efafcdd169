/**
 * Each node's copies of system documents. A change holds on every node when `change` returns: the others have either
 * dropped their copy or outlived its lease. So a node that was cut off cannot serve from a stale one.
 */
import { type Clock, sleep } from "../common/clock.ts";
import { ignore } from "../common/errors.ts";
import type { Caller } from "../grid/caller.ts";
import { defineCall } from "../grid/definitions.ts";
import type { Document, Documents } from "./documents.ts";

/** Also how long a change waits for a node that does not answer. */
const LEASE_MS = 1000;
const MAX_ENTRIES = 10_000;

export const forgetDocument = defineCall<string, void>(92, "documents.forget");

interface Entry {
  document: Promise<Document<unknown> | undefined>;
  /** Counted from before the read, which may have seen the old value. */
  expiresAt: number;
}

export class DocumentCache {
  readonly #entries = new Map<string, Entry>();

  constructor(
    private readonly documents: Documents,
    private readonly peers: () => Caller[],
    private readonly clock: Clock,
  ) {}

  read<Value>(name: string): Promise<Document<Value> | undefined> {
    const now = this.clock.monotonic();
    let entry = this.#entries.get(name);
    if (!entry || entry.expiresAt <= now) {
      if (this.#entries.size >= MAX_ENTRIES) this.#entries.clear();
      const fresh: Entry = { document: this.documents.read(name), expiresAt: now + LEASE_MS };
      fresh.document.catch(() => this.#entries.get(name) === fresh && this.forget(name));
      this.#entries.set(name, fresh);
      entry = fresh;
    }
    return entry.document as Promise<Document<Value> | undefined>;
  }

  forget(name: string): void {
    this.#entries.delete(name);
  }

  /** Copies are dropped after a failed write too: it may have happened, or have met a change that we missed. */
  async change(name: string, write: (documents: Documents) => Promise<void>): Promise<void> {
    try {
      await write(this.documents);
    } finally {
      this.forget(name);
      await this.#tellPeers(name);
    }
  }

  async #tellPeers(name: string): Promise<void> {
    const allHeard = new AbortController();
    const calls = this.peers().map((peer) => peer.call(forgetDocument, name, { timeoutMs: LEASE_MS }));
    Promise.all(calls).then(() => allHeard.abort(), ignore);
    await sleep(this.clock, LEASE_MS * 1.05, allHeard.signal);
  }
}
