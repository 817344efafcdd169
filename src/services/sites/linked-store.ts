/** The rules for buckets while sites are linked. */

import { sleep } from "../../common/clock.ts";
import { BunkerError, ignore } from "../../common/errors.ts";
import { bucketOwnerOf } from "../../iam/bucket-owner.ts";
import { StoreError } from "../../set/errors.ts";
import { BUCKET_DOCUMENTS, noSuchBucket } from "../../store/buckets.ts";
import type { BucketSettings, ObjectStore } from "../../store/object-store.ts";
import { overriding } from "../../store/overriding.ts";
import { VERSIONED } from "./bucket-kind.ts";
import type { OwnedBucket } from "./protocol.ts";
import type { Sites } from "./sites.ts";

/** How long the deletion of a bucket waits for those of its objects to arrive. */
const DRAIN_MS = 10_000;
const ASK_EVERY_MS = 200;

function notEmpty(bucket: string, cause: string): StoreError {
  return new StoreError("BucketNotEmpty", `The bucket cannot be deleted: ${cause}.`, { BucketName: bucket });
}

/** A site that does not answer has its say later, by keeping the bucket. */
async function objectionTo(sites: Sites, bucket: OwnedBucket): Promise<string | undefined> {
  const online = (await sites.peers.all()).filter(({ client }) => client.isOnline);
  const asked = online.map(({ client }) => client.call("objection", bucket).catch(() => null));
  return (await Promise.all([sites.objection(bucket), ...asked])).find((cause) => cause !== null);
}

async function awaitEmptyEverywhere(sites: Sites, bucket: OwnedBucket): Promise<void> {
  const { clock, stopping } = sites.options;
  const deadline = clock.monotonic() + DRAIN_MS;
  while (!(await sites.holdsObjects(bucket))) {
    const cause = await objectionTo(sites, bucket);
    if (!cause) return;
    if (clock.monotonic() > deadline || stopping.aborted) throw notEmpty(bucket.name, cause);
    await sleep(clock, ASK_EVERY_MS, stopping);
  }
  throw notEmpty(bucket.name, "it holds objects, and force does not apply while sites are linked");
}

function keepingVersions(changes: BucketSettings): BucketSettings {
  if (changes.versioning !== "Suspended") return changes;
  throw new BunkerError("InvalidBucketState", "Versioning cannot be suspended while sites are linked.");
}

/** `store`, with its changes to buckets held to those rules and passed on to the other sites. */
export function linkedStore(store: ObjectStore, sites: Sites): ObjectStore {
  async function change(bucket: string, write: (isLinked: boolean) => Promise<void>): Promise<void> {
    // A link that cannot be read must not stop a site that has none. The rounds make up for a wrong guess.
    await write((await sites.links.current().catch(ignore)) !== undefined);
    await sites.spread(BUCKET_DOCUMENTS + bucket);
  }
  return overriding(store, {
    updateBucket: (bucket, changes) =>
      change(bucket, (isLinked) =>
        store.updateBucket(bucket, isLinked ? (now) => keepingVersions(changes(now)) : changes),
      ),
    createBucket: (bucket, settings) =>
      change(bucket, (isLinked) => store.createBucket(bucket, isLinked ? { ...settings, ...VERSIONED } : settings)),
    deleteBucket: (bucket, withContents) =>
      change(bucket, async (isLinked) => {
        if (!isLinked) return store.deleteBucket(bucket, withContents);
        const { createdAt, settings } = await store.headBucket(bucket);
        await awaitEmptyEverywhere(sites, { name: bucket, owner: bucketOwnerOf(settings) });
        // The name may have passed to somebody else's bucket meanwhile.
        if ((await store.headBucket(bucket)).createdAt !== createdAt) throw noSuchBucket(bucket);
        return store.deleteBucket(bucket);
      }),
  });
}
