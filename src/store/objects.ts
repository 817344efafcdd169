/** Objects by slot, over all pools. */

import { decryptInPlace } from "../codec/cipher.ts";
import { type BunkerError, errorCode } from "../common/errors.ts";
import type { Manifest } from "../drive/manifest.ts";
import type { Transition } from "../drive/record.ts";
import { NULL_VERSION, type Slot } from "../drive/slot.ts";
import { noSuchKey, refusalOf } from "../set/conditions.ts";
import type { DeleteRequest } from "../set/deletion.ts";
import { INLINE_BYTES, noQuorum, type Version } from "../set/erasure-set.ts";
import { StoreError } from "../set/errors.ts";
import type { StoredObject } from "../set/object-operations.ts";
import type * as model from "../set/objects.ts";
import { needsVersioning } from "../set/origin-commit.ts";
import type { Located } from "../set/protocol.ts";
import type { Staged } from "../set/transfer.ts";
import type { Dispatcher } from "./dispatcher.ts";
import type { Body, OpenObject } from "./object-store.ts";
import { decrypting, type TierKeeper } from "./tiered-content.ts";
import { readIfSmall, type Transfers, wantedDigests } from "./transfers.ts";

const MAX_REDIRECTS = 4;

/** Runs a commit with the bucket's epoch and versioning, again if the bucket was sealed and turns out to live on. */
export type InEpoch = <Result>(
  commit: (bucket: { epoch: number; versioning?: model.Versioning }) => Promise<Result>,
) => Promise<Result>;

/** One version of an object. */
export interface Target {
  slot: Slot;
  /** The slot only names the key, which may have versions. */
  latest?: boolean;
  /** The client asked for it by its id. */
  isNamed?: boolean;
}

interface Found {
  pool: number;
  object: StoredObject;
}

/** A version or a delete marker, with all that is stored about it. */
export interface OpenVersion extends Version, OpenObject {}

/** Tries a write in one pool after another, for as long as racing writers give the key another home. */
export async function atHome<Result>(first: Located, write: (located: Located) => Promise<Result>): Promise<Result> {
  let located = first;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    try {
      return await write(located);
    } catch (error) {
      if (errorCode(error) !== "WrongPool") throw error;
      located = { slot: first.slot, pool: Number((error as BunkerError).details.pool) };
    }
  }
  throw noQuorum("write");
}

export function unlessMissing(error: unknown): undefined {
  if (errorCode(error) !== "NoSuchKey") throw error;
  return undefined;
}

/** Encrypted content never moves without its key, nor plain content with one. */
function keyFor(encryption: model.Encryption | undefined, key: Uint8Array | undefined): Uint8Array | undefined {
  if (Boolean(encryption) !== Boolean(key)) throw new Error("Content and key do not agree on whether it is encrypted.");
  return key;
}

/** The key to encrypt a body under. */
export function keyOfBody(encryption: model.Encryption | undefined, body: Body): Uint8Array | undefined {
  if (!body.asStored) return keyFor(encryption, body.unlock?.(encryption));
  if (encryption?.kind === "SSE-C") return undefined;
  throw new StoreError("InvalidRequest", "Only SSE-C content can be written as ciphertext.");
}

export function noSuchVersion(key: string, version: string): StoreError {
  return new StoreError("NoSuchVersion", "The specified version does not exist.", {
    Key: key,
    VersionId: version || "null",
  });
}

/** Turns a missing version and a delete marker into the errors that S3 has for them. */
async function asObject<Result>(
  { slot, isNamed }: Target,
  found: Promise<Result>,
  summaryOf: (found: Result) => model.ObjectSummary,
): Promise<Result> {
  const result = await found.catch((error: unknown) => {
    throw isNamed && errorCode(error) === "NoSuchKey" ? noSuchVersion(slot.key, slot.version) : error;
  });
  const { isDeleteMarker, versionId = "null", modifiedAt } = summaryOf(result);
  if (!isDeleteMarker) return result;
  const marker = { DeleteMarker: "true", VersionId: versionId };
  if (!isNamed) throw new StoreError("NoSuchKey", noSuchKey(slot.key).message, { Key: slot.key, ...marker });
  const details = { ResourceType: "DeleteMarker", ...marker, LastModified: new Date(modifiedAt).toUTCString() };
  throw new StoreError("MethodNotAllowed", "The specified method is not allowed against a delete marker.", details);
}

export class Objects {
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly transfers: Transfers,
    private readonly tierKeeper: () => TierKeeper | undefined,
  ) {}

  async put(
    slot: Slot,
    inEpoch: InEpoch,
    body: Body,
    attributes: model.Attributes,
    conditions?: model.WriteConditions,
    origin?: model.Origin,
  ): Promise<model.Written> {
    const { dispatcher, transfers } = this;
    const key = keyOfBody(attributes.encryption, body);
    const home = await dispatcher.locate(slot);
    dispatcher.requireWriteQuorum(home);
    if (conditions && (body.size ?? Number.POSITIVE_INFINITY) > INLINE_BYTES) {
      // They are checked again at the commit. This spares sending a large body in vain.
      await inEpoch(async ({ versioning }) => {
        const current = await this.head({ slot, latest: versioning !== undefined }).catch(unlessMissing);
        const refusal = refusalOf(conditions, current, slot.key);
        if (refusal) throw refusal;
      });
    }
    const owner = dispatcher.owner(slot);
    const content = await readIfSmall(body, INLINE_BYTES);
    const write = { slot, attributes, conditions, key, ...(origin && { origin }) };
    if (content instanceof Uint8Array) {
      const request = { ...wantedDigests(body), ...write, bytes: content, expected: body.expected };
      return atHome(home, ({ pool }) => inEpoch((bucket) => owner.putInline({ ...request, ...bucket, pool })));
    }

    let at = home;
    let staged = await transfers.stage(home, attributes.storageClass, content, key && { key, part: 0 });
    try {
      const written = await atHome(home, async (located) => {
        if (located.pool !== at.pool) [at, staged] = [located, await this.#move(staged, at, located, attributes)];
        return inEpoch((bucket) => owner.putStaged({ ...write, ...located, ...bucket, staged }));
      });
      if (written.wasPresent) transfers.discard(at, staged);
      return written;
    } catch (error) {
      transfers.discard(at, staged);
      throw error;
    }
  }

  /** Copies the bytes as they are stored, encrypted or not. */
  async #move(staged: Staged, from: Located, to: Located, attributes: model.Attributes): Promise<Staged> {
    const { extent, digests } = staged;
    const chunks = this.transfers.download(from, { extents: [extent], offset: 0, length: extent.size });
    const body = { size: extent.size, chunks, expected: attributes.encryption ? {} : { md5: digests.md5 } };
    const copy = await this.transfers.stage(to, attributes.storageClass, body);
    this.transfers.discard(from, staged);
    return { ...copy, digests };
  }

  /** A key has one home, so a pool that has the object speaks for all. Only all of them can say that it is absent. */
  async #find({ slot, latest }: Target, withContent: boolean, withRecord?: boolean): Promise<Found> {
    const { dispatcher } = this;
    const request = withRecord ? { slot, latest, withContent, withRecord } : { slot, latest, withContent };
    const pools = dispatcher.poolsOf(slot);
    if (pools.length === 1) return { pool: 0, object: await dispatcher.getObject({ pool: 0, ...request }) };
    try {
      return await Promise.any(
        pools.map(async (pool) => ({ pool, object: await dispatcher.getObject({ pool, ...request }) })),
      );
    } catch (all) {
      (all as AggregateError).errors.forEach(unlessMissing);
      throw noSuchKey(slot.key);
    }
  }

  async head(target: Target): Promise<model.ObjectInfo> {
    return (await asObject(target, this.#find(target, false), ({ object }) => object.info)).object.info;
  }

  async open(target: Target): Promise<OpenObject> {
    return this.#opened(target, await asObject(target, this.#find(target, true), (found) => found.object.info));
  }

  /** Undefined when there is none. Its content can be read only if that was asked for. */
  async openVersion(target: Target, withContent: boolean): Promise<OpenVersion | undefined> {
    const found = await this.#find(target, withContent, true).catch(unlessMissing);
    if (!found?.object.record) return undefined;
    const { info, record, version = info.versionId ?? NULL_VERSION } = found.object;
    return { ...this.#opened(target, found), key: info.key, version, record };
  }

  #opened(target: Target, { pool, object }: Found): OpenObject {
    const { info, bytes, extents = [], version = info.versionId } = object;
    if (info.transition && object.manifest) return this.#openTiered(info, info.transition, object.manifest);
    const slot = version ? { ...target.slot, version } : target.slot;
    return {
      info,
      read: (offset, length, given) => {
        const key = keyFor(info.encryption, given);
        if (!bytes) return this.transfers.download({ pool, slot }, { extents, offset, length, key });
        return (key ? decryptInPlace({ key, part: 0 }, Buffer.from(bytes)) : bytes).subarray(offset, offset + length);
      },
      readStored: (offset, length) =>
        bytes?.subarray(offset, offset + length) ??
        this.transfers.download({ pool, slot }, { extents, offset, length }),
    };
  }

  #openTiered(info: model.ObjectInfo, transition: Transition, manifest: Manifest): OpenObject {
    const keeper = this.tierKeeper();
    if (!keeper) throw new StoreError("ServiceUnavailable", "The object is in a tier, and this node reads none.");
    const readStored = (offset: number, length: number): AsyncIterable<Uint8Array> =>
      keeper.read(transition, manifest, offset, length);
    return {
      info,
      readStored,
      read(offset, length, given): AsyncIterable<Uint8Array> {
        const key = keyFor(info.encryption, given);
        return key ? decrypting(manifest, { offset, length, key }, readStored) : readStored(offset, length);
      },
    };
  }

  async amend(target: Target, amendment: model.Amendment): Promise<model.Written> {
    const { slot, latest = false } = target;
    const request = { ...(await this.dispatcher.locate(slot)), latest, amendment };
    const amended = this.dispatcher.owner(slot).amend(request);
    return amendment.marks ? amended : asObject(target, amended, (summary) => summary);
  }

  async deleteVersion(slot: Slot, options: Omit<DeleteRequest, "slot">): Promise<model.Deleted> {
    return this.dispatcher.owner(slot).deleteVersion({ ...(await this.dispatcher.locate(slot)), ...options });
  }

  /** Removes the object, or hides it behind a delete marker where the bucket has versioning. */
  deleteKey(slot: Slot, inEpoch: InEpoch, options: model.DeleteOptions): Promise<model.Deleted> {
    return inEpoch(async ({ epoch, versioning }) => {
      if (!versioning && options.origin) throw needsVersioning();
      if (!versioning) return this.deleteVersion(slot, { ...options, epoch });
      return atHome(await this.dispatcher.locate(slot), (located) =>
        this.dispatcher.owner(slot).addDeleteMarker({ ...located, ...options, epoch, versioning }),
      );
    });
  }
}
