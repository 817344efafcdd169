/** The store as clients use it: each write commits what its targets are owed, and then reminds the coordinator. */
import { BunkerError, errorCode, ignore } from "../../common/errors.ts";
import { NULL_VERSION } from "../../drive/slot.ts";
import { protectionOf } from "../../set/conditions.ts";
import type { Attributes, Deleted, ReplicationState, Written } from "../../set/objects.ts";
import { deleteEach } from "../../store/batch-delete.ts";
import type { Bucket } from "../../store/buckets.ts";
import type { Deletion, ObjectStore } from "../../store/object-store.ts";
import { overriding } from "../../store/overriding.ts";
import type { ServiceContext } from "../context.ts";
import { entryOf, type Journal } from "./journal.ts";
import { markOf, needOf, pendingFor, policyFor, storedOf } from "./needs.ts";
import type { Item } from "./protocol.ts";
import type { Route, Routes } from "./routes.ts";

const KEYS_AT_ONCE = 128;

export interface Listener {
  /** It never rejects. There is something to wait for only where the route is synchronous. */
  remind(bucket: string, route: Route, item: Item): Promise<void> | undefined;
  /** A write failed in a way that leaves open whether it happened. */
  doubt(): void;
  received(bucket: string, bytes: number): void;
}

export class Tracker {
  constructor(
    private readonly context: ServiceContext,
    private readonly routes: Routes,
    private readonly journal: Journal,
    private readonly listener: Listener,
  ) {}

  async #routesOf(name: string): Promise<readonly Route[]> {
    return this.routes.of(await this.context.store.buckets.get(name));
  }

  track(store: ObjectStore): ObjectStore {
    return overriding(store, {
      putObject: async (bucket, key, body, attributes, ...rest) =>
        this.#create(bucket, await this.#routesOf(bucket), key, attributes, (replication) =>
          store.putObject(bucket, key, body, replication ? { ...attributes, replication } : attributes, ...rest),
        ),
      completeUpload: async (bucket, key, uploadId, completion) => {
        const routes = await this.#routesOf(bucket);
        // An upload that has gone may have been completed already, and the store will know.
        const begun =
          routes.length > 0 ? await store.listParts(bucket, key, uploadId, 0, 1).catch(unlessGone) : undefined;
        const attributes = { ...begun?.upload, replication: completion.replication ?? begun?.upload.replication };
        return this.#create(bucket, routes, key, attributes, (replication) =>
          store.completeUpload(bucket, key, uploadId, { ...completion, replication }),
        );
      },
      amendObject: async (bucket, key, version, amendment) => {
        const routes = amendment.stamps ? [] : await this.#routesOf(bucket);
        const written = await this.#watch(routes, store.amendObject(bucket, key, version, amendment));
        const concerned = routes.filter((route) => policyFor(route, written));
        await this.#remind(bucket, concerned, { ...written, size: 0 });
        return written;
      },
      deleteObject: async (name, deletion) => {
        const bucket = await this.context.store.buckets.get(name);
        return this.#delete(store, bucket, await this.routes.of(bucket, removesVersion(deletion)), deletion);
      },
      deleteObjects: async (name, deletions) => {
        const bucket = await this.context.store.buckets.get(name);
        const routes = await this.routes.of(bucket, deletions.some(removesVersion));
        if (routes.length === 0) return store.deleteObjects(name, deletions);
        return deleteEach(deletions, KEYS_AT_ONCE, (deletion) => this.#delete(store, bucket, routes, deletion));
      },
    });
  }

  async #create(
    bucket: string,
    routes: readonly Route[],
    key: string,
    { tags, encryption, replication }: Partial<Attributes>,
    write: (replication: ReplicationState | undefined) => Promise<Written>,
  ): Promise<Written> {
    const owed = replication?.isReplica ? [] : routes.filter((route) => policyFor(route, { key, tags, encryption }));
    if (!replication && owed.length === 0) return write(undefined);
    const written = await this.#watch(owed, write(replication ?? pendingFor(owed)));
    if (replication?.isReplica && !written.wasPresent) this.listener.received(bucket, written.size);
    await this.#remind(bucket, owed, written);
    return written;
  }

  async #watch<Result>(routes: readonly Route[], write: Promise<Result>): Promise<Result> {
    try {
      return await write;
    } catch (error) {
      if (routes.length > 0 && mayHaveHappened(error)) this.listener.doubt();
      throw error;
    }
  }

  #remind(
    bucket: string,
    routes: readonly Route[],
    { key, versionId, size }: Pick<Written, "key" | "versionId" | "size">,
  ): Promise<unknown> {
    const item = { key, version: versionId ?? NULL_VERSION, size, since: this.context.clock.now() };
    return Promise.all(routes.map((route) => this.listener.remind(bucket, route, item)));
  }

  async #delete(store: ObjectStore, bucket: Bucket, routes: readonly Route[], deletion: Deletion): Promise<Deleted> {
    const { key, version, replication } = deletion;
    if (routes.length === 0) return store.deleteObject(bucket.name, deletion);
    if (version !== undefined) return this.#deleteVersion(store, bucket, routes, deletion);
    const owed = replication?.isReplica ? [] : routes.filter((route) => policyFor(route, { key })?.markers);
    const marker = await this.#watch(
      owed,
      store.deleteObject(bucket.name, { ...deletion, replication: replication ?? pendingFor(owed) }),
    );
    await this.#remind(bucket.name, owed, { key, versionId: marker.versionId, size: 0 });
    return marker;
  }

  async #deleteVersion(
    store: ObjectStore,
    bucket: Bucket,
    routes: readonly Route[],
    deletion: Deletion,
  ): Promise<Deleted> {
    const { clock } = this.context;
    const { key, version, replication, bypassGovernance } = deletion;
    const found = await this.context.store.versions.open(bucket.id, key, version, false);
    if (!found) return store.deleteObject(bucket.name, deletion);
    const now = clock.now();
    const refusal = protectionOf(found.record, now, bypassGovernance);
    if (refusal) throw refusal;
    const stored = storedOf(key, found.record);
    // A delete from another site goes on to where this site sent the version: it may have got there first.
    const owed = routes.filter(
      (route) =>
        policyFor(route, stored)?.deletes &&
        (!replication?.isReplica || markOf(route, stored) || needOf(route, stored)),
    );
    const notes = owed.map((route) => {
      const entry = entryOf(bucket.id, found, markOf(route, stored), now);
      return { route, entry, lane: { bucket: bucket.name, route: route.id }, item: this.journal.newItem(key) };
    });
    let deleted: Deleted;
    try {
      await Promise.all(notes.map(({ lane, item, entry }) => this.journal.write(lane, item, entry)));
      deleted = await store.deleteObject(bucket.name, deletion);
    } catch (error) {
      if (mayHaveHappened(error)) this.listener.doubt();
      else await Promise.all(notes.map(({ lane, item }) => this.journal.remove(lane, item).catch(ignore)));
      throw error;
    }
    await Promise.all(
      notes.map(async ({ route, entry, lane, item }) => {
        // A plain copy that was finished meanwhile is known only by its mark.
        const mark = route.takesReplicas ? undefined : markOf(route, deleted);
        if (mark && !Bun.deepEquals(mark, entry.mark))
          await this.journal.write(lane, item, { ...entry, mark }).catch(ignore);
        const firstTry = this.listener.remind(bucket.name, route, item);
        // Two sites that each waited for the other to take the same delete would hold each other up.
        if (!replication?.isReplica) await firstTry;
      }),
    );
    return deleted;
  }
}

function removesVersion({ version }: Deletion): boolean {
  return version !== undefined;
}

function mayHaveHappened(error: unknown): boolean {
  return (
    !(error instanceof BunkerError) ||
    !/^(AccessDenied|Bad|Client|Entity|Incomplete|Invalid|Method|NoSuch|Precondition|X)/.test(error.code)
  );
}

function unlessGone(error: unknown): undefined {
  if (errorCode(error) !== "NoSuchUpload") throw error;
  return undefined;
}
