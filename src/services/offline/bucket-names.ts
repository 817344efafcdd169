/** Rows are filed under a bucket's id. Its name is in a document, which is erasure-coded like any object. */
import { pastPrefix } from "../../common/key-order.ts";
import type { VersionRecord } from "../../drive/record.ts";
import { Space, SYSTEM_BUCKET } from "../../drive/slot.ts";
import { BUCKET_DOCUMENTS, type Bucket, versioningOf } from "../../store/buckets.ts";
import { choose, type Write } from "./choice.ts";
import { type ContentReader, Unrecoverable } from "./content.ts";
import type { Deployment } from "./deployment.ts";
import { type SetView, Survey } from "./survey.ts";

/** How long before its document was written a bucket may have been given its time of creation. */
const MAX_CREATION_MS = 5000;
const MAX_GUESSES_PER_ID = 200_000;

/** No real bucket has an underscore in its name. */
export function standInName(id: number): string {
  return `_bucket-${id}`;
}

export function readDocument<Value>(reader: ContentReader, write: Write, view: SetView): Value | undefined {
  try {
    return JSON.parse(Buffer.concat(Array.from(reader.read(write, view), (bytes) => Buffer.from(bytes))).toString());
  } catch (error) {
    if (error instanceof Unrecoverable) return undefined;
    throw error;
  }
}

export class BucketNames {
  /** Every bucket that has a record, with its settings if its document can be read. */
  readonly all = new Map<string, Bucket["settings"] | undefined>();
  readonly #byId = new Map<number, string | undefined>();
  /** The records of the documents that have too few shards, by the bucket's name. */
  readonly #unread = new Map<string, VersionRecord>();

  constructor(deployment: Deployment, reader: ContentReader) {
    const documents = [SYSTEM_BUCKET, Space.objects];
    for (const sighting of new Survey(
      deployment,
      [...documents, BUCKET_DOCUMENTS],
      [...documents, pastPrefix(BUCKET_DOCUMENTS) ?? ""],
    )) {
      const choice = sighting.slot.key.startsWith(BUCKET_DOCUMENTS) ? choose(sighting) : undefined;
      const write = choice?.values[0];
      if (!choice || !write) continue;
      const name = sighting.slot.key.slice(BUCKET_DOCUMENTS.length);
      const document = readDocument<Bucket>(reader, write, choice.view);
      this.all.set(name, document?.settings);
      if (document) this.#byId.set(document.id, name);
      else this.#unread.set(name, write.record);
    }
  }

  nameOf(id: number): string | undefined {
    if (!this.#byId.has(id)) this.#byId.set(id, this.#prove(id));
    return this.#byId.get(id);
  }

  /** False too when its document cannot be read. */
  isVersioned(id: number): boolean {
    return versioningOf(this.all.get(this.nameOf(id) ?? "") ?? {}) !== undefined;
  }

  knowsIdOf(name: string): boolean {
    return this.#byId.values().some((known) => known === name);
  }

  /**
   * A document that cannot be read still has its MD5 in its record. Given an id, all that is not known of a new
   * bucket's document is the millisecond of its creation, and there are few to try.
   */
  #prove(id: number): string | undefined {
    const reachMs = this.#unread.size === 0 ? 0 : Math.min(MAX_CREATION_MS, MAX_GUESSES_PER_ID / this.#unread.size);
    for (let earlierMs = 0; earlierMs < reachMs; earlierMs++) {
      for (const [name, { modifiedAt, etag }] of this.#unread) {
        const guess: Bucket = { name, id, createdAt: modifiedAt - earlierMs, epoch: 0, settings: {} };
        if (Bun.MD5.hash(JSON.stringify(guess), "hex") !== etag) continue;
        this.#unread.delete(name);
        return name;
      }
    }
    return undefined;
  }
}
