/** The rules for buckets while sites are linked. */
import { sleep } from "../../common/clock.ts";
import { BunkerError } from "../../common/errors.ts";
import { StoreError } from "../../set/errors.ts";
import type { BucketSettings, ObjectStore } from "../../store/object-store.ts";
import { BUCKETS, VERSIONED } from "./bucket-kind.ts";
import type { Peer } from "./peers.ts";
import type { Sites } from "./sites.ts";

/** How long the deletion of a bucket waits for those of its objects to arrive. */
const DRAIN_MS = 10_000;
const ASK_EVERY_MS = 200;

/** Whether changes to the bucket's objects have yet to reach the site. */
export type Backlog = (bucket: string, siteId: string) => Promise<boolean>;

function notEmpty(bucket: string, message: string): StoreError {
  return new StoreError("BucketNotEmpty", message, { BucketName: bucket });
}

/** The deletions that are on their way would go with the bucket, and the site that missed them would bring it back. */
async function objection(bucket: string, { site, client }: Peer, backlog: Backlog): Promise<StoreError | undefined> {
  const name = JSON.stringify(site.name);
  const holds = client.isOnline ? await client.call("holdsObjects", bucket).catch(() => undefined) : undefined;
  if (holds)
    return notEmpty(bucket, `The bucket is not empty at the site ${name}. Deletions may be on their way there.`);
  if (holds === false || !(await backlog(bucket, site.id))) return undefined;
  return notEmpty(bucket, `The site ${name} cannot be reached, and has not heard that the bucket was emptied.`);
}

async function awaitEmptyElsewhere(sites: Sites, bucket: string, backlog: Backlog): Promise<void> {
  const { clock, stopping } = sites.options;
  const deadline = clock.monotonic() + DRAIN_MS;
  while (!(await sites.holdsObjects(bucket))) {
    const peers = await sites.peers.all();
    const found = (await Promise.all(peers.map((peer) => objection(bucket, peer, backlog)))).find(Boolean);
    if (!found) return;
    if (clock.monotonic() > deadline || stopping.aborted) throw found;
    await sleep(clock, ASK_EVERY_MS, stopping);
  }
  throw notEmpty(bucket, "The bucket is not empty, and cannot be deleted by force while sites are linked.");
}

function keepingVersions(changes: BucketSettings): BucketSettings {
  if (changes.versioning !== "Suspended") return changes;
  throw new BunkerError("InvalidBucketState", "Versioning cannot be suspended while sites are linked.");
}

/** `store`, with its changes to buckets held to those rules and passed on to the other sites. */
export function linkedStore(store: ObjectStore, sites: Sites, backlog: Backlog): ObjectStore {
  async function change(bucket: string, write: (isLinked: boolean) => Promise<void>): Promise<void> {
    await write((await sites.links.current()) !== undefined);
    await sites.spread(BUCKETS + bucket);
  }
  const updateBucket: ObjectStore["updateBucket"] = (bucket, changes) =>
    change(bucket, (isLinked) =>
      store.updateBucket(bucket, isLinked ? (now) => keepingVersions(changes(now)) : changes),
    );
  const methods: Partial<ObjectStore> = {
    updateBucket,
    configureBucket: (bucket, setting, value) => updateBucket(bucket, () => ({ [setting]: value })),
    createBucket: (bucket, settings) =>
      change(bucket, (isLinked) => store.createBucket(bucket, isLinked ? { ...settings, ...VERSIONED } : settings)),
    deleteBucket: (bucket, withContents) =>
      change(bucket, async (isLinked) => {
        if (!isLinked) return store.deleteBucket(bucket, withContents);
        await store.headBucket(bucket);
        await awaitEmptyElsewhere(sites, bucket, backlog);
        return store.deleteBucket(bucket);
      }),
  };
  return new Proxy(store, {
    get(_, name: keyof ObjectStore): unknown {
      const member = store[name];
      if (!methods[name] && typeof member === "function") Object.assign(methods, { [name]: member.bind(store) });
      return methods[name] ?? member;
    },
  });
}
