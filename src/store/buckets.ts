/**
 * Buckets. A name leads to an id that is never used again, and rows are filed under the id.
 *
 * Deleting a bucket cannot lose a racing write. The deleter seals the bucket's epoch on the drives, checks that it is
 * still empty, and removes the document only if that is unchanged. A writer that meets the seal starts a new epoch,
 * which changes the document. So either the write or the delete fails.
 *
 * A change of versioning also ends the epoch, so that no write that began before it lands by the old rules.
 */
import { randomInt } from "node:crypto";
import type { Clock } from "../common/clock.ts";
import { errorCode } from "../common/errors.ts";
import { mapLimited } from "../common/lists.ts";
import { StoreError } from "../set/errors.ts";
import type { Versioning } from "../set/objects.ts";
import type { DocumentCache } from "./document-cache.ts";
import type { Document, Documents } from "./documents.ts";
import type { Listings } from "./listings.ts";
import type { BucketInfo, BucketSettings } from "./object-store.ts";
import type { InEpoch } from "./objects.ts";

const PREFIX = "buckets/";
const MAX_ATTEMPTS = 8;
/** SQLite stores ids up to this in six bytes. */
const MAX_BUCKET_ID = 2 ** 47;

export interface Bucket extends BucketInfo {
  id: number;
  epoch: number;
}

export function versioningOf({ versioning }: BucketSettings): Versioning | undefined {
  return versioning as Versioning | undefined;
}

function noSuchBucket(name: string): StoreError {
  return new StoreError("NoSuchBucket", "The specified bucket does not exist", { BucketName: name });
}

function contended(): StoreError {
  return new StoreError("SlowDown", "The bucket is being changed by others at the same time.");
}

/** False when someone else changed or removed the document first. */
function unlessOvertaken(error: unknown): false {
  if (errorCode(error) !== "PreconditionFailed" && errorCode(error) !== "NoSuchKey") throw error;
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
    const document = await this.cache.read<Bucket>(PREFIX + name);
    if (!document) throw noSuchBucket(name);
    return document.value;
  }

  async #readFresh(name: string): Promise<Document<Bucket>> {
    this.cache.forget(PREFIX + name);
    const document = await this.documents.read<Bucket>(PREFIX + name);
    if (!document) throw noSuchBucket(name);
    return document;
  }

  async list(): Promise<Bucket[]> {
    const names = await this.documents.names(PREFIX);
    const documents = await mapLimited(names, 32, (name) => this.documents.read<Bucket>(PREFIX + name));
    return documents.flatMap((document) => document?.value ?? []);
  }

  async create(name: string, settings: BucketSettings = {}): Promise<void> {
    const bucket: Bucket = {
      name,
      id: randomInt(1, MAX_BUCKET_ID),
      createdAt: this.clock.now(),
      epoch: 0,
      settings,
    };
    const created = await this.#change(name, (documents, key) => documents.write(key, bucket, { ifNoneMatch: ["*"] }));
    if (created) return;
    const message = "Your previous request to create the named bucket succeeded and you already own it.";
    throw new StoreError("BucketAlreadyOwnedByYou", message, { BucketName: name });
  }

  /** The bucket's unfinished uploads go with it. */
  async delete(name: string, withContents?: (settings: BucketSettings) => void): Promise<void> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const { value, etag } = await this.#readFresh(name);
      withContents?.(value.settings);
      // The first look leaves the writers of a bucket that is plainly in use alone.
      for (const seal of [undefined, value.epoch]) {
        if ((await this.listings.isEmpty(value.id, seal)) || withContents) continue;
        throw new StoreError("BucketNotEmpty", "The bucket you tried to delete is not empty", { BucketName: name });
      }
      if (await this.#change(name, (documents, key) => documents.remove(key, { ifMatch: [etag] }))) return;
    }
    throw contended();
  }

  async update(name: string, changes: (settings: BucketSettings) => BucketSettings): Promise<void> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const { value, etag } = await this.#readFresh(name);
      const changed = changes(value.settings);
      // Also when it stays the same: this may be the retry of a change whose seal failed.
      const endsEpoch = changed.versioning !== undefined;
      const next = { ...value, epoch: value.epoch + Number(endsEpoch), settings: { ...value.settings, ...changed } };
      if (!(await this.#change(name, (documents, key) => documents.write(key, next, { ifMatch: [etag] })))) continue;
      if (endsEpoch) await this.listings.isEmpty(value.id, value.epoch);
      return;
    }
    throw contended();
  }

  inEpochOf(first: Bucket): InEpoch {
    return async (commit) => {
      let bucket = first;
      for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
        try {
          return await commit({ epoch: bucket.epoch, versioning: versioningOf(bucket.settings) });
        } catch (error) {
          if (errorCode(error) !== "BucketSealed") throw error;
          bucket = await this.#inLaterEpoch(bucket);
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
    const key = PREFIX + name;
    return this.cache.change(key, (documents) => write(documents, key)).then(() => true, unlessOvertaken);
  }
}
