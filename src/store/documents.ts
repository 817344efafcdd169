/** The store's own records, such as buckets: JSON objects in the system bucket, at the highest parity. */
import { objectSlot, SYSTEM_BUCKET } from "../drive/slot.ts";
import type { ObjectSummary, WriteConditions } from "../set/objects.ts";
import type { Listings } from "./listings.ts";
import type { Body, Listing, OpenObject } from "./object-store.ts";
import { type Objects, unlessMissing } from "./objects.ts";

const PAGE = 1000;

export interface Document<Value> {
  value: Value;
  /** For changing it only if nobody else has. */
  etag: string;
}

export class Documents {
  constructor(
    private readonly objects: Objects,
    private readonly listings: Listings,
  ) {}

  open(name: string): Promise<OpenObject | undefined> {
    return this.objects.open({ slot: objectSlot(SYSTEM_BUCKET, name) }).catch(unlessMissing);
  }

  async read<Value>(name: string): Promise<Document<Value> | undefined> {
    const object = await this.open(name);
    if (!object) return undefined;
    const content = object.read(0, object.info.size);
    const pieces: Uint8Array[] = [];
    for await (const piece of content instanceof Uint8Array ? [content] : content) pieces.push(Buffer.from(piece));
    return { value: JSON.parse(Buffer.concat(pieces).toString()), etag: object.info.etag };
  }

  async write(name: string, value: object, conditions?: WriteConditions): Promise<void> {
    const bytes = Buffer.from(JSON.stringify(value));
    await this.put(name, { size: bytes.length, chunks: [bytes], expected: {} }, conditions);
  }

  /** For what is not JSON, and may be of any size. */
  async put(name: string, body: Body, conditions?: WriteConditions): Promise<void> {
    const attributes = { storageClass: "STANDARD", headers: {} } as const;
    await this.objects.put(
      objectSlot(SYSTEM_BUCKET, name),
      (commit) => commit({ epoch: 0 }),
      body,
      attributes,
      conditions,
    );
  }

  async remove(name: string, conditions?: WriteConditions): Promise<void> {
    await this.objects.deleteVersion(objectSlot(SYSTEM_BUCKET, name), { conditions });
  }

  /** Whole names, in order. Fewer than `limit` means that there are no more. */
  async page(prefix: string, after: string, limit: number): Promise<string[]> {
    const { entries } = await this.listings.objects(SYSTEM_BUCKET, { prefix, delimiter: "", after, limit });
    return entries.map(({ key }) => key);
  }

  /** Sorted, without the prefix. */
  async names(prefix: string): Promise<string[]> {
    return [...(await this.etags(prefix)).keys()];
  }

  /** The same, a page at a time. */
  async *pages(prefix: string): AsyncGenerator<string[]> {
    for await (const { entries } of this.#list(prefix)) yield entries.map(({ key }) => key.slice(prefix.length));
  }

  /** What stands between the prefix and the next slash. */
  async folders(prefix: string): Promise<string[]> {
    const pages = await Array.fromAsync(this.#list(prefix, "/"));
    return pages.flatMap(({ prefixes }) => prefixes.map((folder) => folder.slice(prefix.length, -1)));
  }

  /** By their names. */
  async etags(prefix: string): Promise<Map<string, string>> {
    const etags = new Map<string, string>();
    for await (const { entries } of this.#list(prefix)) {
      for (const { key, etag } of entries) etags.set(key.slice(prefix.length), etag);
    }
    return etags;
  }

  async *#list(prefix: string, delimiter = ""): AsyncGenerator<Listing<ObjectSummary>> {
    for (let after: string | undefined = ""; after !== undefined; ) {
      const page = await this.listings.objects(SYSTEM_BUCKET, { prefix, delimiter, after, limit: PAGE });
      yield page;
      after = page.next?.after;
    }
  }
}
