/**
 * Identity records, one system document each, and an index over them. Promises:
 * - A change is one compare-and-swap, and holds on every node when it returns.
 * - Only records grant anything. The index merely says where to look: an entry is written before the record that
 *   claims it and removed after, under an id of its own. So no crash or race leaves a record out of the index, and an
 *   entry that no record claims is ignored.
 * - A record that cannot be read is a 503, never "absent".
 */
import type { Clock } from "../../common/clock.ts";
import { errorCode, ignore } from "../../common/errors.ts";
import { mapLimited } from "../../common/lists.ts";
import type { DocumentCache } from "../../store/document-cache.ts";
import type { Document, Documents } from "../../store/documents.ts";
import { AuthError } from "../errors.ts";
import { digest, type IdentityRecord, newId, type Shelves, topicsOf } from "./model.ts";

const FORMAT = 1;
const ROOT = "iam/";
const INDEX = "iam/index/";
const MAX_ATTEMPTS = 16;
/** No write takes this long, so an unclaimed index entry of this age will stay unclaimed. */
const ABANDONED_MS = 24 * 3600_000;
export const AT_ONCE = 32;

type Shelf = keyof Shelves;
/** By topic, the id of the record's index entry. */
type Entries = Record<string, string>;

interface Stored<Value> {
  format: number;
  record: Value;
  entries: Entries;
}

/** It may run more than once. It returns the record itself to change nothing, and undefined to remove it. */
export type Change<Value> = (current: Value | undefined) => Value | undefined | Promise<Value | undefined>;

export interface DocumentStore {
  documents: Pick<Documents, "read" | "write" | "remove" | "names">;
  documentCache: Pick<DocumentCache, "read" | "change">;
}

/** A DN may be longer than a document's name. */
function pathOf(shelf: Shelf, name: string): string {
  return `${shelf}/${shelf.startsWith("ldap-") ? digest(name) : name}`;
}

function recordIn<Value>(document: Document<Stored<Value>> | undefined): Value | undefined {
  if (!document || document.value.format === FORMAT) return document?.value.record;
  throw new AuthError("ServiceUnavailable", "An identity was stored by a newer version of Bunker than this node runs.");
}

export class Records {
  #afterChange: ((document: string) => Promise<void>) | undefined;

  constructor(
    private readonly store: DocumentStore,
    private readonly clock: Clock,
  ) {}

  /** The listener is given the name of the record's document, and the change returns when it does. */
  afterEachChange(listener: (document: string) => Promise<void>): void {
    this.#afterChange = listener;
  }

  /** By the name of its document, and past the cache. */
  async at(document: string): Promise<IdentityRecord | undefined> {
    return recordIn(await this.store.documents.read<Stored<IdentityRecord>>(document));
  }

  /** From this node's cache, which is never behind a change that has returned. */
  get<Name extends Shelf>(shelf: Name, name: string): Promise<Shelves[Name] | undefined> {
    return this.store.documentCache.read<Stored<Shelves[Name]>>(ROOT + pathOf(shelf, name)).then(recordIn);
  }

  /** Sorted. The LDAP shelves have no readable names. */
  names(shelf: "keys" | "sessions" | "groups" | "policies"): Promise<string[]> {
    return this.store.documents.names(`${ROOT}${shelf}/`);
  }

  /** Past the cache, so as not to push out what requests need. */
  async all<Name extends Shelf>(shelf: Name): Promise<Shelves[Name][]> {
    const names = await this.store.documents.names(`${ROOT}${shelf}/`);
    const found = await mapLimited(names, AT_ONCE, (name) => this.#read<Shelves[Name]>(`${shelf}/${name}`));
    return found.flatMap((document) => recordIn(document) ?? []);
  }

  /** The records that have this among their `topicsOf`. */
  async about(topic: string): Promise<IdentityRecord[]> {
    const entries = await this.store.documents.names(`${INDEX}${topic}/`);
    const found = await mapLimited(entries, AT_ONCE, async (entry) => {
      const [id = "", ...path] = entry.split("/");
      const document = await this.#read<IdentityRecord>(path.join("/"));
      const record = recordIn(document);
      if (document?.value.entries[topic] === id) return record;
      const isAbandoned = this.clock.now() - Number.parseInt(id, 36) > ABANDONED_MS;
      if (isAbandoned) await this.#unindex(path.join("/"), { [topic]: id }, {});
      return undefined;
    });
    return found.filter((record) => record !== undefined);
  }

  async update<Name extends Shelf>(shelf: Name, name: string, change: Change<Shelves[Name]>): Promise<void> {
    const path = pathOf(shelf, name);
    await this.store.documentCache.change(ROOT + path, () => this.#swap(path, change));
    await this.#afterChange?.(ROOT + path);
  }

  /** Without telling the other nodes: for a record that nobody can be using, being brand new or expired. */
  async updateUnused<Name extends Shelf>(shelf: Name, name: string, change: Change<Shelves[Name]>): Promise<void> {
    const path = pathOf(shelf, name);
    await this.#swap(path, change);
    await this.#afterChange?.(ROOT + path);
  }

  #read<Value>(path: string): Promise<Document<Stored<Value>> | undefined> {
    return this.store.documents.read(ROOT + path);
  }

  async #swap<Value extends IdentityRecord>(path: string, change: Change<Value>): Promise<void> {
    const { documents } = this.store;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const document = await this.#read<Value>(path);
      const current = recordIn(document);
      const record = await change(current);
      if (record === current) return;

      const before = document?.value.entries ?? {};
      const entries = await this.#index(path, record ? topicsOf(record) : [], before);
      const conditions = document ? { ifMatch: [document.etag] } : { ifNoneMatch: ["*"] };
      try {
        if (record) await documents.write(ROOT + path, { format: FORMAT, record, entries }, conditions);
        else await documents.remove(ROOT + path, conditions);
      } catch (error) {
        if (errorCode(error) === "PreconditionFailed" || errorCode(error) === "NoSuchKey") continue;
        throw error;
      }
      return this.#unindex(path, before, entries);
    }
    throw new AuthError("SlowDown", "This identity is being changed by others at the same time.");
  }

  async #index(path: string, topics: string[], existing: Entries): Promise<Entries> {
    const pairs = await mapLimited(topics, AT_ONCE, async (topic) => {
      const id = existing[topic] ?? `${this.clock.now().toString(36)}-${newId()}`;
      if (id !== existing[topic]) await this.store.documents.write(`${INDEX}${topic}/${id}/${path}`, {});
      return [topic, id];
    });
    return Object.fromEntries(pairs);
  }

  async #unindex(path: string, entries: Entries, kept: Entries): Promise<void> {
    const dropped = Object.entries(entries).filter(([topic]) => !kept[topic]);
    await mapLimited(dropped, AT_ONCE, ([topic, id]) =>
      this.store.documents.remove(`${INDEX}${topic}/${id}/${path}`).catch(ignore),
    );
  }
}
