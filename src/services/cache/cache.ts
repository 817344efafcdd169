/**
 * The edge's cache of an upstream's objects. Promises:
 * - An entry gets its name only from a read that the upstream allowed, and loses it when the upstream refuses one.
 * - Once `forget` has been called, no answer that was asked for before it is cached or shared with a later reader.
 * - A copy that is not fresh is served only when the upstream cannot say, and is then marked.
 */
import type { Arena } from "../../codec/arena.ts";
import type { Clock } from "../../common/clock.ts";
import { ignore } from "../../common/errors.ts";
import { compileWildcards } from "../../iam/policy/patterns.ts";
import { isOutage, Refused, type RemoteHeaders } from "../remote/errors.ts";
import type { RemoteReply, RemoteStore } from "../remote/remote-store.ts";
import type { CacheDrive } from "./cache-drive.ts";
import { type Content, ContentReader, type ContentSources } from "./content.ts";
import type { DriveSet } from "./drive-set.ts";
import { type Copy, Fills } from "./fills.ts";
import { describe, Freshness } from "./freshness.ts";
import { Inquiries, type Inquiry } from "./inquiries.ts";
import { fetchObject } from "./origin.ts";
import { cacheCalls, type ObjectName, type Scope, spanOf } from "./protocol.ts";
import { Staging } from "./staging.ts";

export interface CacheOptions {
  remote: RemoteStore;
  drives: DriveSet;
  arena: Arena;
  clock: Clock;
  /** Wildcard patterns of `bucket/key`. */
  exclude: readonly string[];
  /** For objects that state none. */
  defaultLifetimeMs: number;
}

export interface Wish {
  /** `all` lets a miss ask for the body at once. */
  bytes: "none" | "some" | "all";
  /** The client's own limit on the time since the upstream was asked. */
  maxAgeMs?: number;
}

/** Why a copy may be served. With `fetched`, there was none of this ETag before. */
export type Standing = "fresh" | "revalidated" | "offline" | "fetched";

export type Lookup =
  | { copy: Copy; standing: Standing }
  /** It is not for the cache. The reply, if there is one, is to a plain HEAD or GET as the wish implies. */
  | { copy?: undefined; reply?: RemoteReply };

/** How long a write whose reply never came is expected to take effect, if it does. */
const DOUBT_MS = 60_000;

export class Cache {
  readonly counts = { hits: 0, misses: 0, bypasses: 0, offlineHits: 0, sentBytes: 0 };
  readonly drives: DriveSet;
  readonly fills: Fills;
  readonly #remote: RemoteStore;
  readonly #freshness: Freshness;
  readonly #excluded: ((path: string) => boolean)[];
  readonly #sources: ContentSources;
  readonly #inquiries = new Inquiries<Lookup>();

  constructor({ remote, drives, arena, clock, exclude, defaultLifetimeMs }: CacheOptions) {
    this.drives = drives;
    this.fills = new Fills(remote, arena);
    this.#remote = remote;
    this.#freshness = new Freshness(defaultLifetimeMs, clock);
    this.#excluded = exclude.map(compileWildcards);
    this.#sources = {
      remote,
      arena,
      fills: this.fills,
      onSent: (bytes): void => {
        this.counts.sentBytes += bytes;
      },
    };
  }

  excludes({ bucket, key }: Omit<ObjectName, "version">): boolean {
    return this.#excluded.some((matches) => matches(`${bucket}/${key}`));
  }

  /** Throws `Refused` or `Unreachable`. */
  async lookUp(name: ObjectName, wish: Wish): Promise<Lookup> {
    const drive = this.#driveFor(name);
    if (!drive) return {};
    const withContent = wish.bytes !== "none";
    const entry = await drive.ask(cacheCalls.find, { name, withContent });
    const known = entry && { ...entry, name, drive };
    if (known && this.#freshness.isFresh(known, wish.maxAgeMs)) return { copy: known, standing: "fresh" };

    const fallBack = async (): Promise<Lookup | undefined> => {
      const copy = known ?? (await this.#latestAs(name, drive));
      return copy && !copy.description.mustRevalidate ? { copy, standing: "offline" } : undefined;
    };
    const atOnce = this.#remote.isOnline ? undefined : await fallBack();
    if (atOnce) return atOnce;
    try {
      const found = await this.#inquire(name, drive, wish.bytes === "all" && !known ? "GET" : "HEAD", wish);
      if (!found.copy) return this.#replyFor(found, wish.bytes === "none" || (wish.bytes === "all" && !known));
      if (found.copy.id !== known?.id) return found;
      return { copy: { ...found.copy, content: known.content }, standing: "revalidated" };
    } catch (error) {
      const offline = isOutage(error) ? await fallBack() : undefined;
      if (offline) return offline;
      throw error;
    }
  }

  /** Throws `Superseded` if missing bytes can no longer be had, and what `lookUp` throws. */
  async read(copy: Copy, offset: number, length: number): Promise<Content> {
    if (copy.content) {
      this.counts.sentBytes += length;
      return { isHit: true, body: copy.content.subarray(offset, offset + length) };
    }
    return new ContentReader(copy, offset, length, this.#sources).open();
  }

  /** For the body of a PUT. Undefined when the object is not for the cache. */
  stage(name: ObjectName, size: number): Staging | undefined {
    // Writes that are bound to fail must not push out what an outage needs.
    const drive = this.#remote.isOnline ? this.#driveFor(name) : undefined;
    return drive && new Staging(drive, size, this.#sources.arena);
  }

  /**
   * Names the staged bytes, if the upstream has them under the ETag that it gave the PUT. Asking it also brings the
   * headers that only it knows, and shows that the edge's key may read what it wrote.
   */
  async adopt(name: ObjectName, staging: Staging, written: RemoteHeaders): Promise<void> {
    const { id, drive, size } = staging;
    if (id === undefined) return;
    const stagedFor = ({ etag, "content-length": length }: RemoteHeaders): string | undefined =>
      etag === written.etag && Number(length) === size ? id : undefined;
    this.#inquiries.overtake({ bucket: name.bucket, keys: [name.key] });
    const found = await this.#inquiries
      .begin(name, (inquiry) => this.#ask(inquiry, drive, "HEAD", stagedFor))
      .catch(ignore);
    if (found && !found.copy) found.reply?.discard();
  }

  /** For after a write, and before its client is answered. */
  forget(scope: Scope): Promise<void> {
    this.#inquiries.overtake(scope);
    return this.drives.forget(scope);
  }

  /** For after a change that leaves the bytes as they are. */
  revalidate(scope: Scope): void {
    this.#inquiries.overtake(scope);
    this.#freshness.doubt(scope.bucket, scope.keys, 0);
  }

  /** For after a write that may or may not take effect. The copies stay, for as long as the upstream is away. */
  doubt(scope: Scope): void {
    this.#inquiries.overtake(scope);
    this.#freshness.doubt(scope.bucket, scope.keys, DOUBT_MS);
  }

  #driveFor(name: ObjectName): CacheDrive | undefined {
    return this.excludes(name) ? undefined : this.drives.homeOf(name);
  }

  /** Clients that saw a version's id in a HEAD go on to ask for it by that. */
  async #latestAs(name: ObjectName, drive: CacheDrive): Promise<Copy | undefined> {
    const entry = name.version
      ? await drive.ask(cacheCalls.find, { name: { ...name, version: "" }, withContent: false })
      : undefined;
    return entry?.description.headers["x-amz-version-id"] === name.version ? { ...entry, name, drive } : undefined;
  }

  #replyFor(found: Lookup & { copy?: undefined }, isWanted: boolean): Lookup {
    if (isWanted) return found;
    found.reply?.discard();
    return {};
  }

  /**
   * An answer that was asked for before this reader came may be from before a write at the upstream, so it counts only
   * while it is fresh. Otherwise all who waited for it share the next.
   */
  async #inquire(name: ObjectName, drive: CacheDrive, method: "GET" | "HEAD", { maxAgeMs }: Wish): Promise<Lookup> {
    const earlier = this.#inquiries.underWay(name);
    if (!earlier) return this.#share(name, drive, method);
    const found = await earlier.catch((error: unknown) => {
      if (isOutage(error)) throw error;
    });
    if (!found) return this.#share(name, drive, method);
    if (!found.copy) return {};
    if (this.#freshness.isFresh(found.copy, maxAgeMs)) return found;
    const next = await this.#share(name, drive, "HEAD");
    return next.copy ? next : this.#replyFor(next, method === "HEAD");
  }

  /** A reply can be read only once, so those who join get none. */
  #share(name: ObjectName, drive: CacheDrive, method: "GET" | "HEAD"): Promise<Lookup> {
    const shared = this.#inquiries.underWay(name);
    if (shared) return shared.then((found) => (found.copy ? found : {}));
    return this.#inquiries.begin(name, (inquiry) => this.#ask(inquiry, drive, method));
  }

  async #ask(
    inquiry: Inquiry,
    drive: CacheDrive,
    method: "GET" | "HEAD",
    stagedFor?: (headers: RemoteHeaders) => string | undefined,
  ): Promise<Lookup> {
    const { name } = inquiry;
    const validated = this.#freshness.now();
    const reply = await fetchObject(this.#remote, method, name).catch(async (error: unknown) => {
      if (error instanceof Refused && deniesObject(error) && !inquiry.isOvertaken) await this.#drop(name);
      throw error;
    });
    const description = reply.status === 200 ? describe(reply.headers, validated) : undefined;
    if (!description) {
      if (!inquiry.isOvertaken) await this.#drop(name);
      return { reply };
    }
    const stagedId = stagedFor?.(reply.headers);
    const entry = await drive.ask(cacheCalls.record, {
      name: inquiry.isOvertaken ? undefined : name,
      description,
      stagedId,
    });
    if (!entry) return { reply };
    const copy = { ...entry, name, drive };
    const bringsBytes = method === "GET" && !entry.isComplete;
    if (bringsBytes && !(entry.fits && this.fills.start(copy, spanOf(0, description.size), reply))) return { reply };
    if (!bringsBytes) reply.discard();
    return { copy, standing: "fetched" };
  }

  #drop({ bucket, key }: ObjectName): Promise<void> {
    return this.drives.forget({ bucket, keys: [key] });
  }
}

/** Being told to slow down, or that the upstream is unwell, says nothing about the object. */
function deniesObject(error: Refused): boolean {
  return !isOutage(error) && error.status !== 408 && error.status !== 429;
}
