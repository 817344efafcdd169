/**
 * Buckets. A name leads to an id that is never used again, and rows are filed under the id.
 *
 * Deleting a bucket cannot lose a racing write. The deleter seals the bucket's epoch on the drives, checks that it is
 * still empty, and removes the document only if that is unchanged. A writer that meets the seal starts a new epoch,
 * which changes the document. So either the write or the delete fails.
 *
 * A change of versioning also ends the epoch, so that no write that began before it lands by the old rules.
 * Requests to a bucket without versioning look at the null version alone. So no version is written until every node
 * has heard that versioning has begun, and a request that took longer than that notices when it ends.
 */
import { randomInt } from "node:crypto";
import type { Clock } from "../common/clock.ts";
import { errorCode, ignore } from "../common/errors.ts";
import { mapLimited } from "../common/lists.ts";
import { StoreError } from "../set/errors.ts";
import type { Versioning } from "../set/objects.ts";
import type { DocumentCache } from "./document-cache.ts";
import type { Document, Documents } from "./documents.ts";
import type { Listings } from "./listings.ts";
import type { BucketInfo, BucketSettings } from "./object-store.ts";
import type { InEpoch } from "./objects.ts";

/** Followed by a name, the system document of that bucket. */
export const BUCKET_DOCUMENTS = "buckets/";
const MAX_ATTEMPTS = 8;
/** SQLite stores ids up to this in six bytes. */
const MAX_BUCKET_ID = 2 ** 47;

export interface Bucket extends BucketInfo {
  epoch: number;
  /** Versioning has just begun, and some node may not know. Whoever wants to write makes sure of that first. */
  isGainingVersions?: boolean;
}

export function versioningOf({ versioning }: BucketSettings): Versioning | undefined {
  return versioning as Versioning | undefined;
}

export function noSuchBucket(name: string): StoreError {
  return new StoreError("NoSuchBucket", "The specified bucket does not exist", { BucketName: name });
}

function contended(): StoreError {
  return new StoreError("SlowDown", "The bucket is being changed by others at the same time.");
}

function isUnmetCondition(error: unknown): boolean {
  return errorCode(error) === "PreconditionFailed" || errorCode(error) === "NoSuchKey";
}

/** False when someone else changed or removed the document first. */
function unlessOvertaken(error: unknown): false {
  if (!isUnmetCondition(error)) throw error;
  return false;
}

export class Buckets {
  constructor(
    private readonly documents: Documents,
    private readonly cache: DocumentCache,
    private readonly listings: Listings,
    private readonly clock: Clock,
  ) {}

  async get(name: string): Promise<Bucket> {
    const document = await this.cache.read<Bucket>(BUCKET_DOCUMENTS + name);
    if (!document) throw noSuchBucket(name);
    return document.value;
  }

  /** False is for good, so it never comes from a copy of the document. */
  async isAlive(name: string, id: number): Promise<boolean> {
    if ((await this.cache.read<Bucket>(BUCKET_DOCUMENTS + name))?.value.id === id) return true;
    return (await this.documents.read<Bucket>(BUCKET_DOCUMENTS + name))?.value.id === id;
  }

  /** The bucket as it is now, if it had no versioning and has gained it. */
  async #versionedSince({ name, id, settings }: Bucket): Promise<Bucket | undefined> {
    if (versioningOf(settings)) return undefined;
    const now = (await this.cache.read<Bucket>(BUCKET_DOCUMENTS + name))?.value;
    return now?.id === id && versioningOf(now.settings) ? now : undefined;
  }

  /** Runs a request that changes nothing, and again if versioning began meanwhile. */
  async read<Result>(name: string, request: (bucket: Bucket) => Promise<Result>): Promise<Result> {
    const bucket = await this.get(name);
    const outcome = request(bucket);
    await outcome.catch(ignore);
    const versioned = await this.#versionedSince(bucket);
    return versioned ? request(versioned) : outcome;
  }

  /** For after a change that took the null version for the latest, and that no seal would have stopped. */
  async requireSameRules(bucket: Bucket): Promise<void> {
    if (!(await this.#versionedSince(bucket))) return;
    throw new StoreError("ServiceUnavailable", "The bucket's versioning began during this request. Try again.");
  }

  async #readFresh(name: string): Promise<Document<Bucket>> {
    this.cache.forget(BUCKET_DOCUMENTS + name);
    const document = await this.documents.read<Bucket>(BUCKET_DOCUMENTS + name);
    if (!document) throw noSuchBucket(name);
    return document;
  }

  async list(): Promise<Bucket[]> {
    const names = await this.documents.names(BUCKET_DOCUMENTS);
    const documents = await mapLimited(names, 32, (name) => this.documents.read<Bucket>(BUCKET_DOCUMENTS + name));
    return documents.flatMap((document) => document?.value ?? []);
  }

  async create(name: string, settings: BucketSettings = {}, createdAt: number = this.clock.now()): Promise<void> {
    const bucket: Bucket = {
      name,
      id: randomInt(1, MAX_BUCKET_ID),
      createdAt,
      epoch: 0,
      settings,
    };
    const created = await this.#change(name, (documents, key) => documents.write(key, bucket, { ifNoneMatch: ["*"] }));
    if (created) return;
    const message = "Your previous request to create the named bucket succeeded and you already own it.";
    throw new StoreError("BucketAlreadyOwnedByYou", message, { BucketName: name });
  }

  /** The bucket's unfinished uploads go with it. Resolves to its id. Given `createdAt`, a bucket of another time counts as missing. */
  async delete(name: string, withContents?: (settings: BucketSettings) => void, createdAt?: number): Promise<number> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const { value, etag } = await this.#readFresh(name);
      if (createdAt !== undefined && value.createdAt !== createdAt) throw noSuchBucket(name);
      withContents?.(value.settings);
      // The first look leaves the writers of a bucket that is plainly in use alone.
      for (const seal of [undefined, value.epoch]) {
        if ((await this.listings.isEmpty(value.id, seal)) || withContents) continue;
        throw new StoreError("BucketNotEmpty", "The bucket you tried to delete is not empty", { BucketName: name });
      }
      if (await this.#change(name, (documents, key) => documents.remove(key, { ifMatch: [etag] }))) return value.id;
    }
    throw contended();
  }

  /** `createdAt` replaces the bucket's own. */
  async update(
    name: string,
    changes: (settings: BucketSettings, bucket: Bucket) => BucketSettings,
    createdAt?: number,
  ): Promise<void> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const { value, etag } = await this.#readFresh(name);
      const changed = changes(value.settings, value);
      // Also when it stays the same: this may be the retry of a change whose seal failed.
      const endsEpoch = changed.versioning !== undefined;
      const next = { ...value, epoch: value.epoch + Number(endsEpoch), settings: { ...value.settings, ...changed } };
      next.createdAt = createdAt ?? value.createdAt;
      if (endsEpoch && !versioningOf(value.settings)) next.isGainingVersions = true;
      if (!(await this.#change(name, (documents, key) => documents.write(key, next, { ifMatch: [etag] })))) continue;
      if (next.isGainingVersions) await this.#admitVersions(next);
      else if (endsEpoch) await this.listings.isEmpty(value.id, value.epoch);
      return;
    }
    throw contended();
  }

  /** Every node must have dropped its copy of the document since `bucket` was written. */
  async #admitVersions({ name, id, epoch }: Bucket): Promise<void> {
    await this.listings.isEmpty(id, epoch - 1);
    const { value, etag } = await this.#readFresh(name);
    if (value.id !== id) throw noSuchBucket(name);
    const { isGainingVersions, ...ready } = value;
    // Copies that still have the flag do no harm, so nobody need be told.
    if (isGainingVersions)
      await this.documents.write(BUCKET_DOCUMENTS + name, ready, { ifMatch: [etag] }).catch(unlessOvertaken);
    this.cache.forget(BUCKET_DOCUMENTS + name);
  }

  async #readyForWrites(bucket: Bucket): Promise<Bucket> {
    const { value } = await this.#readFresh(bucket.name);
    if (value.id !== bucket.id) throw noSuchBucket(bucket.name);
    if (!value.isGainingVersions) return value;
    await this.cache.change(BUCKET_DOCUMENTS + bucket.name, () => Promise.resolve());
    await this.#admitVersions(value);
    return value;
  }

  inEpochOf(first: Bucket): InEpoch {
    return async (commit) => {
      let bucket = first;
      for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
        if (bucket.isGainingVersions) bucket = await this.#readyForWrites(bucket);
        try {
          return await commit({ epoch: bucket.epoch, versioning: versioningOf(bucket.settings) });
        } catch (error) {
          const isSealed = errorCode(error) === "BucketSealed";
          const later = isSealed ? this.#inLaterEpoch(bucket) : isUnmetCondition(error) && this.#versionedSince(bucket);
          const next = await later;
          if (!next) throw error;
          bucket = next;
        }
      }
      throw contended();
    };
  }

  async #inLaterEpoch({ name, id, epoch: sealed }: Bucket): Promise<Bucket> {
    for (;;) {
      const { value, etag } = await this.#readFresh(name);
      if (value.id !== id) throw noSuchBucket(name);
      if (value.epoch > sealed) return value;
      const reopened = { ...value, epoch: sealed + 1 };
      await this.#change(name, (documents, key) => documents.write(key, reopened, { ifMatch: [etag] }));
    }
  }

  #change(name: string, write: (documents: Documents, key: string) => Promise<void>): Promise<boolean> {
    const key = BUCKET_DOCUMENTS + name;
    return this.cache.change(key, (documents) => write(documents, key)).then(() => true, unlessOvertaken);
  }
}
