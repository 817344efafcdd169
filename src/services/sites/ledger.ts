/**
 * The state of every shared item, in a system document beside the item's own. Promises:
 * - A local change is whatever tells the document from its entry. So it is found after any crash, and no write needs
 *   to know about sites.
 * - Another site's change is noted as an intent before it is written, so it is never taken for a local one.
 * - Any node may work on an item, one at a time.
 */
import type { Clock } from "../../common/clock.ts";
import { BunkerError } from "../../common/errors.ts";
import { mapLimited } from "../../common/lists.ts";
import type { Locks } from "../../lock/locks.ts";
import type { Document, Documents } from "../../store/documents.ts";
import { type Content, hashesOf, type Kind, Overtaken, type Replacement } from "./kind.ts";
import {
  describes,
  digestOf,
  type Item,
  isSameLife,
  merge,
  type Sighting,
  type State,
  withChanges,
  withLanded,
} from "./state.ts";

export const ENTRIES = "sites/items/";
export const AT_ONCE = 16;
const MAX_ATTEMPTS = 8;

interface Entry {
  state?: State;
  intent?: State;
}

export interface LedgerOptions {
  documents: Pick<Documents, "read" | "write" | "remove" | "names">;
  /** In the order in which their items are best applied. */
  kinds: readonly Kind[];
  locks: Locks;
  clock: Clock;
}

function sightingOf(kind: Kind, content: Content | undefined, known: State | undefined): Sighting | undefined {
  if (content) return { ...content, hashes: hashesOf(kind, content.values) };
  return kind.isEverlasting && known ? { name: known.name, identity: known.identity, hashes: {} } : undefined;
}

function stateOf(kind: Kind, { state, intent }: Entry, content: Content | undefined, now: number): State | undefined {
  const seen = sightingOf(kind, content, state ?? intent);
  const before = state ?? (intent && kind.isEverlasting ? { ...intent, fields: {} } : undefined);
  const known = intent ? withLanded(before, intent, seen) : before;
  const changed = withChanges(known, seen, now);
  // With one birth at all sites, what each of them adds is merged.
  return changed && !known && kind.isEverlasting ? { ...changed, born: 0 } : changed;
}

/** The state that comes of hearing `theirs`, and the write that brings the document there. */
function plan(kind: Kind, ours: State | undefined, from: Content | undefined, theirs: Item): [State, Replacement] {
  const fields = Object.fromEntries(Object.entries(theirs.state.fields).filter(([field]) => kind.knows(field)));
  let wanted = merge(ours, { ...theirs.state, fields });
  if (wanted.isDeleted) return [wanted, { from, to: undefined, areTwins: false }];
  const { name, identity } = wanted;
  const isRival = ours && from && !isSameLife(ours, wanted) && ours.follows === wanted.follows;
  const areTwins = Boolean(isRival && kind.canJoin(from, { name, identity, values: theirs.values }));
  if (areTwins) wanted = { ...wanted, fields: { ...ours?.fields, ...wanted.fields } };
  const values = Object.entries(wanted.fields).flatMap(([field, { hash }]) => {
    if (hash === undefined) return [];
    const candidates = [from?.values[field], theirs.values[field]];
    const value = candidates.find((one) => one !== undefined && kind.hashOf(field, one) === hash);
    if (value === undefined) throw new BunkerError("InvalidItem", `The value of ${field} is missing.`);
    return [[field, value]];
  });
  return [wanted, { from, to: { name, identity, values: Object.fromEntries(values) }, areTwins }];
}

export class Ledger {
  readonly kinds: readonly Kind[];

  constructor(private readonly options: LedgerOptions) {
    this.kinds = options.kinds;
  }

  kindOf(path: string): Kind | undefined {
    return this.kinds.find(({ prefix }) => path.startsWith(prefix));
  }

  /** Of what was last recorded. */
  async digestAt(path: string): Promise<string | undefined> {
    const state = (await this.#read(path))?.value.state;
    return state && digestOf(state);
  }

  /** Records local changes, merges in what another site has, and returns the result. */
  async reconcile(path: string, theirs?: Item): Promise<Item | undefined> {
    const kind = this.kindOf(path);
    if (!kind) throw new BunkerError("InvalidItem", "This release does not share such items.");
    return this.options.locks.withLock(ENTRIES + path, "write", async () => {
      if (kind.hasExpired(path)) return void (await this.options.documents.remove(ENTRIES + path));
      for (let attempt = 1; ; attempt++) {
        try {
          return await this.#reconcile(kind, path, theirs);
        } catch (error) {
          if (!(error instanceof Overtaken) || attempt === MAX_ATTEMPTS) throw error;
        }
      }
    });
  }

  /** Before a site is linked again. What it removed while on its own is not removed from the others. */
  async forgetMissing(): Promise<void> {
    const { documents } = this.options;
    await mapLimited(await documents.names(ENTRIES), AT_ONCE, async (path) => {
      if ((await this.#read(path))?.value.state?.isDeleted || (await this.kindOf(path)?.read(path))) return;
      await documents.remove(ENTRIES + path);
    });
  }

  async #reconcile(kind: Kind, path: string, theirs: Item | undefined): Promise<Item | undefined> {
    const { clock } = this.options;
    let stored = await this.#read(path);
    let content = await kind.read(path);
    let state = stateOf(kind, stored?.value ?? {}, content, clock.now());
    if (theirs) {
      const [intent, replacement] = plan(kind, state, content, theirs);
      if (describes(intent, sightingOf(kind, content, intent))) state = intent;
      else {
        await this.#write(path, { state, intent }, stored);
        stored = await this.#read(path);
        await kind.replace(replacement);
        content = await kind.read(path);
        state = stateOf(kind, { state: intent }, content, clock.now());
      }
    }
    await this.#write(path, state && { state }, stored);
    return state && { path, state, values: content?.values ?? {} };
  }

  #read(path: string): Promise<Document<Entry> | undefined> {
    return this.options.documents.read(ENTRIES + path);
  }

  /** The condition stops a node that has lost its lock. */
  async #write(path: string, entry: Entry | undefined, stored: Document<Entry> | undefined): Promise<void> {
    if (Bun.deepEquals(entry, stored?.value)) return;
    const { documents } = this.options;
    const conditions = stored ? { ifMatch: [stored.etag] } : { ifNoneMatch: ["*"] };
    await (entry ? documents.write(ENTRIES + path, entry, conditions) : documents.remove(ENTRIES + path, conditions));
  }
}
