import type { Arena } from "../codec/arena.ts";
import type { Clock } from "../common/clock.ts";
import type { BunkerError } from "../common/errors.ts";
import { objectSlot, uploadSlot } from "../drive/slot.ts";
import { randomIssuer, StampSource } from "../drive/stamps.ts";
import { isAlias } from "../drive/version-ids.ts";
import type { Caller } from "../grid/caller.ts";
import { StoreError } from "../set/errors.ts";
import type * as model from "../set/objects.ts";
import type { Located } from "../set/protocol.ts";
import { noSuchUpload } from "../set/upload-operations.ts";
import { deleteEach } from "./batch-delete.ts";
import { type Bucket, Buckets, versioningOf } from "./buckets.ts";
import type { Dispatcher } from "./dispatcher.ts";
import { DocumentCache } from "./document-cache.ts";
import { Documents } from "./documents.ts";
import { Listings } from "./listings.ts";
import type {
  Body,
  BucketInfo,
  BucketSettings,
  Deletion,
  Listing,
  ListOptions,
  ObjectStore,
  OpenObject,
  OriginName,
} from "./object-store.ts";
import { atHome, keyOfBody, noSuchVersion, Objects, type Target } from "./objects.ts";
import type { TierKeeper } from "./tiered-content.ts";
import { TieredVersions } from "./tiered-versions.ts";
import { Transfers } from "./transfers.ts";
import { Versions } from "./versions.ts";

/** Enough for the drives to commit a batch delete in a few large transactions. */
const DELETES_AT_ONCE = 256;
/** A stamp, so that the uploads of a key sort by age, then 64 random bits, so that an id cannot be guessed. */
const UPLOAD_ID = /^[0-9a-f]{40}$/;

const BEFORE_ALL_IDS = "0";

export interface StoreOptions {
  dispatcher: Dispatcher;
  arena: Arena;
  clock: Clock;
  peers(): Caller[];
}

/** The object layer: finds a request's bucket, and hands it to the part that does the work. */
export class Store implements ObjectStore {
  readonly buckets: Buckets;
  readonly documents: Documents;
  readonly documentCache: DocumentCache;
  readonly versions: Versions;
  readonly tiered: TieredVersions;
  /** Tiering is built on the store, so it is handed in afterwards. */
  tierKeeper: TierKeeper | undefined;
  readonly #dispatcher: Dispatcher;
  readonly #transfers: Transfers;
  readonly #objects: Objects;
  readonly #listings: Listings;
  readonly #stamps: StampSource;

  constructor({ dispatcher, arena, clock, peers }: StoreOptions) {
    this.#dispatcher = dispatcher;
    this.#transfers = new Transfers(dispatcher, arena, clock);
    this.#objects = new Objects(dispatcher, this.#transfers, () => this.tierKeeper);
    this.tiered = new TieredVersions(dispatcher, this.#objects);
    this.versions = new Versions(dispatcher, this.#objects);
    this.#listings = new Listings(dispatcher);
    this.#stamps = new StampSource(clock, randomIssuer());
    this.documents = new Documents(this.#objects, this.#listings);
    this.documentCache = new DocumentCache(this.documents, peers, clock);
    this.buckets = new Buckets(this.documents, this.documentCache, this.#listings, clock);
  }

  createBucket(bucket: string, settings?: BucketSettings): Promise<void> {
    return this.buckets.create(bucket, settings);
  }

  headBucket(bucket: string): Promise<BucketInfo> {
    return this.buckets.get(bucket);
  }

  listBuckets(): Promise<BucketInfo[]> {
    return this.buckets.list();
  }

  async deleteBucket(bucket: string, withContents?: (settings: BucketSettings) => void): Promise<void> {
    const id = await this.buckets.delete(bucket, withContents);
    this.tierKeeper?.noteDeletedBucket(id);
  }

  updateBucket(bucket: string, changes: (settings: BucketSettings) => BucketSettings): Promise<void> {
    return this.buckets.update(bucket, changes);
  }

  async putObject(
    name: string,
    key: string,
    body: Body,
    attributes: model.Attributes,
    conditions?: model.WriteConditions,
    origin?: model.Origin,
  ): Promise<model.Written> {
    const bucket = await this.buckets.get(name);
    const inEpoch = this.buckets.inEpochOf(bucket);
    return this.#objects.put(objectSlot(bucket.id, key), inEpoch, body, attributes, conditions, origin);
  }

  async #targetIn({ id, settings }: Bucket, key: string, version: string | undefined): Promise<Target> {
    if (version === undefined) return { slot: objectSlot(id, key), latest: versioningOf(settings) !== undefined };
    const slot = objectSlot(id, key, await this.versions.slotOf(id, key, version));
    if (isAlias(slot.version)) throw noSuchVersion(key, version);
    return { slot, isNamed: true };
  }

  headObject(name: string, key: string, version?: string): Promise<model.ObjectInfo> {
    return this.buckets.read(name, async (bucket) => this.#objects.head(await this.#targetIn(bucket, key, version)));
  }

  openObject(name: string, key: string, version?: string): Promise<OpenObject> {
    return this.buckets.read(name, async (bucket) => this.#objects.open(await this.#targetIn(bucket, key, version)));
  }

  async findByOrigin(name: string, key: string, origin: OriginName): Promise<OriginName | undefined> {
    return this.versions.byOrigin((await this.buckets.get(name)).id, key, origin);
  }

  async amendObject(
    name: string,
    key: string,
    version: string | undefined,
    amendment: model.Amendment,
  ): Promise<model.Written> {
    const bucket = await this.buckets.get(name);
    const amended = this.#objects.amend(await this.#targetIn(bucket, key, version), amendment);
    return version === undefined ? amended.finally(() => this.buckets.requireSameRules(bucket)) : amended;
  }

  async deleteObject(bucket: string, deletion: Deletion): Promise<model.Deleted> {
    return this.deleteIn(await this.buckets.get(bucket), deletion);
  }

  /** For a caller that must not reach a later bucket of the same name. */
  async deleteIn(bucket: Bucket, { key, version, ...options }: Deletion): Promise<model.Deleted> {
    const slot = objectSlot(bucket.id, key, version && (await this.versions.slotOf(bucket.id, key, version)));
    if (version !== undefined) return this.#objects.deleteVersion(slot, options);
    const deleted = await this.#objects.deleteKey(slot, this.buckets.inEpochOf(bucket), options);
    if (!deleted.isDeleteMarker) await this.buckets.requireSameRules(bucket);
    return deleted;
  }

  async deleteObjects(name: string, deletions: Deletion[]): Promise<(model.Deleted | BunkerError)[]> {
    const bucket = await this.buckets.get(name);
    return deleteEach(deletions, DELETES_AT_ONCE, (deletion) => this.deleteIn(bucket, deletion));
  }

  listObjects(name: string, options: ListOptions): Promise<Listing<model.ObjectSummary>> {
    return this.buckets.read(name, ({ id, settings }) =>
      this.#listings.objects(id, options, versioningOf(settings) !== undefined),
    );
  }

  async listVersions(
    bucket: string,
    options: ListOptions & { afterVersion?: string },
  ): Promise<Listing<model.VersionSummary>> {
    const { id } = await this.buckets.get(bucket);
    const { after, afterVersion } = options;
    if (!afterVersion || !isAlias(afterVersion)) return this.#listings.versions(id, options);
    const version = await this.versions.slotOf(id, after, afterVersion);
    // An alias that has gone leaves no trace of its rank. Starting the key over at worst repeats some versions.
    return this.#listings.versions(id, { ...options, afterVersion: isAlias(version) ? BEFORE_ALL_IDS : version });
  }

  async createUpload(
    name: string,
    key: string,
    attributes: model.Attributes,
    checksum?: model.UploadInfo["checksum"],
  ): Promise<model.UploadInfo> {
    const bucket = await this.buckets.get(name);
    const uploadId = this.#stamps.next() + crypto.getRandomValues(new Uint8Array(8)).toHex();
    const slot = uploadSlot(bucket.id, key, uploadId);
    const owner = this.#dispatcher.owner(slot);
    return atHome(await this.#dispatcher.locate(slot), (located) =>
      this.buckets.inEpochOf(bucket)(({ epoch }) => owner.createUpload({ ...located, epoch, attributes, checksum })),
    );
  }

  async #findUpload(name: string, key: string, uploadId: string): Promise<[Bucket, Located]> {
    const bucket = await this.buckets.get(name);
    if (!UPLOAD_ID.test(uploadId)) throw noSuchUpload(uploadId);
    return [bucket, await this.#dispatcher.locateUpload(uploadSlot(bucket.id, key, uploadId))];
  }

  async uploadPart(name: string, key: string, uploadId: string, number: number, body: Body): Promise<model.PartInfo> {
    const [bucket, located] = await this.#findUpload(name, key, uploadId);
    const owner = this.#dispatcher.owner(located.slot);
    const { storageClass, checksum, encryption } = await owner.getUpload(located);
    const objectKey = keyOfBody(encryption, body);
    const checksumAlgorithm = body.checksumAlgorithm ?? checksum?.algorithm;
    if (checksum && !body.asStored && checksumAlgorithm !== checksum.algorithm) {
      const message = `The upload takes ${checksum.algorithm} checksums, and this part has ${checksumAlgorithm}.`;
      throw new StoreError("InvalidRequest", message);
    }
    this.#dispatcher.requireWriteQuorum(located);
    const cipher = objectKey && { key: objectKey, part: number };
    const staged = await this.#transfers.stage(located, storageClass, { ...body, checksumAlgorithm }, cipher);
    if (body.asStored) staged.digests.checksum = body.asStored.checksum;
    try {
      const request = { ...located, number, staged, key: objectKey };
      const part = await this.buckets.inEpochOf(bucket)(({ epoch }) => owner.commitPart({ ...request, epoch }));
      return { ...part, encryption };
    } catch (error) {
      this.#transfers.discard(located, staged);
      throw error;
    }
  }

  async listParts(
    bucket: string,
    key: string,
    uploadId: string,
    afterNumber: number,
    limit: number,
  ): Promise<model.PartListing> {
    const [, located] = await this.#findUpload(bucket, key, uploadId);
    return this.#dispatcher.owner(located.slot).listParts({ ...located, afterNumber, limit });
  }

  async completeUpload(
    name: string,
    key: string,
    uploadId: string,
    completion: model.Completion,
  ): Promise<model.Written> {
    const [bucket, located] = await this.#findUpload(name, key, uploadId);
    const owner = this.#dispatcher.owner(located.slot);
    return this.buckets.inEpochOf(bucket)((state) => owner.completeUpload({ ...located, ...state, completion }));
  }

  async abortUpload(bucket: string, key: string, uploadId: string): Promise<void> {
    const [, located] = await this.#findUpload(bucket, key, uploadId);
    await this.#dispatcher.owner(located.slot).abortUpload(located);
  }

  async listUploads(
    bucket: string,
    options: ListOptions & { afterUploadId?: string },
  ): Promise<Listing<model.UploadInfo>> {
    return this.#listings.uploads((await this.buckets.get(bucket)).id, options);
  }
}
