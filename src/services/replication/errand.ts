/** Brings a target up to date with one version, or one delete, and records that it has. */
import { ignore } from "../../common/errors.ts";
import { rankOf, stampOf, versionIdOf } from "../../drive/version-ids.ts";
import type { KmsKey } from "../../iam/kms.ts";
import { openWithAny } from "../../iam/kms.ts";
import type { Version } from "../../set/erasure-set.ts";
import type { Mark, StorageClass } from "../../set/objects.ts";
import type { Bucket } from "../../store/buckets.ts";
import type { OpenVersion } from "../../store/objects.ts";
import type { ServiceContext } from "../context.ts";
import { isOutage, Refused } from "../remote/errors.ts";
import type { Content, PortableVersion } from "../remote/portable-version.ts";
import { VersionWriter } from "../remote/version-writer.ts";
import { type Entry, entryOf, type Journal } from "./journal.ts";
import type { Link } from "./links.ts";
import { markOf, type Need, needOf, policyFor, storedOf } from "./needs.ts";
import { PlainCopies, refuseUncopyable } from "./plain-copies.ts";
import type { Fate, Item, Job } from "./protocol.ts";
import type { Reading } from "./reading.ts";
import type { Route } from "./routes.ts";

/** A delete that has not happened by then never will. */
const DELETE_PATIENCE_MS = 10 * 60_000;
/** About ten minutes, for a third site's version to get to where a change to it is going. */
const MAX_TRIES_FOR_MISSING = 8;

export interface ErrandParts extends ServiceContext {
  journal: Journal;
  kmsKeys: readonly KmsKey[];
  reading: Reading;
}

/** A lock that was lifted just before the delete is still on the target's version. */
async function removeUnlocking(remove: () => Promise<void>, unlock?: () => Promise<unknown>): Promise<void> {
  try {
    await remove();
  } catch (error) {
    if (!unlock || !(error instanceof Refused) || isOutage(error)) throw error;
    await unlock();
    await remove();
  }
}

export class Errand {
  /** Versions that turned out to need sending too. */
  readonly more: Item[] = [];
  readonly #writer: VersionWriter;
  readonly #copies: PlainCopies;

  constructor(
    private readonly parts: ErrandParts,
    private readonly job: Job,
    private readonly route: Route,
    private readonly link: Link,
  ) {
    this.#writer = new VersionWriter(link.remote, { isReplica: true, isExact: route.isSite }, route.owner);
    this.#copies = new PlainCopies(link.remote, route.bucket);
  }

  async send(bucket: Bucket, found: OpenVersion, need: Need, tries: number): Promise<Fate> {
    const { route } = this;
    const { key, record } = found;
    const version = this.#portable(found);
    let copyId: string | undefined;
    if (!route.takesReplicas) copyId = await this.#copy(bucket, found, version, need);
    else if (!(await this.#replicate(found, version, need, tries))) return "later";
    const mark: Mark = { status: "COMPLETED", sent: record.amended?.here ?? "", copyId, resync: route.resync?.id };
    if (!(await this.mark(bucket, found, mark)) && policyFor(route, storedOf(key, record))?.deletes) {
      // It was deleted on its way, and the target may have heard of that first.
      const entry = entryOf(bucket.id, found, mark, this.parts.clock.now());
      const item = this.parts.journal.newItem(key);
      await this.parts.journal.write(this.job, item, entry);
      this.more.push(item);
    }
    return "sent";
  }

  /** False when the version has gone. */
  async mark(bucket: Bucket, found: Version, mark: Mark): Promise<boolean> {
    return this.parts.store.versions.mark(bucket.id, found, { [this.route.id]: mark });
  }

  #portable(found: OpenVersion): PortableVersion {
    const { key, record, info } = found;
    const { here: _, ...amended } = record.amended ?? {};
    const storageClass = policyFor(this.route, storedOf(key, record))?.storageClass ?? record.storageClass;
    return {
      ...record,
      key,
      stamp: stampOf(rankOf(found)),
      version: record.alias ?? found.version,
      isDeleteMarker: record.kind === "deleteMarker",
      parts: info.parts,
      amended: record.amended && amended,
      // Another store may have classes that we have not.
      storageClass: storageClass as StorageClass,
    };
  }

  /** Plaintext, but for SSE-C. */
  #contentOf(found: OpenVersion): Content {
    const { encryption } = found.record;
    return this.parts.reading.sparing((offset, length) => {
      if (length === 0) return new Uint8Array();
      if (!encryption) return found.read(offset, length);
      if (encryption.kind === "SSE-C") return found.readStored(offset, length);
      const key = openWithAny(this.parts.kmsKeys, found.key, encryption);
      if (!key)
        throw new Error(`The object is encrypted under the KMS key "${encryption.keyName}", which is not here.`);
      return found.read(offset, length, key);
    });
  }

  #throttled(content: Content): Content {
    const { bytesPerSecond } = this.route;
    if (!bytesPerSecond) return content;
    return this.link.channelOf(this.route).throttle.limit(content, bytesPerSecond / this.job.senders);
  }

  /** False when it is too early to tell. */
  async #replicate(found: OpenVersion, version: PortableVersion, need: Need, tries: number): Promise<boolean> {
    const { bucket } = this.route;
    await this.link.requireBunker(bucket);
    // An earlier try may have got it there, and asking costs less than sending a large one again.
    const asksFirst = need !== "content" || (version.parts !== undefined && !version.isDeleteMarker);
    if (asksFirst && (await this.#writer.update(bucket, version))) return true;
    // A version that the target had and has no more was deleted there on purpose.
    if (need === "changes") return !found.record.replication?.isReplica || tries >= MAX_TRIES_FOR_MISSING;
    await this.#writer.write(bucket, version, this.#throttled(this.#contentOf(found)));
    return true;
  }

  /** Returns the copy's id. */
  async #copy(bucket: Bucket, found: OpenVersion, version: PortableVersion, need: Need): Promise<string | undefined> {
    const { key } = found;
    const now = this.parts.clock.now();
    refuseUncopyable(version);
    const { copyId, sent } = markOf(this.route, found.record) ?? {};
    const latest = await this.#latestFor(bucket, key);
    const isLatest = latest?.version === found.version;
    const isThere =
      need === "changes" || (sent !== undefined && copyId !== undefined && (await this.#copies.has(key, copyId)));
    if (isThere) {
      if (copyId !== undefined || isLatest) await this.#copies.update(version, copyId, now);
      return copyId;
    }
    const toHash = this.#contentOf(found);
    const write = (): Promise<string | undefined> =>
      this.#copies.write(version, { toHash, toSend: this.#throttled(toHash) }, now);
    const newId = await (latest && !isLatest ? this.#overtake(bucket, latest, write) : write());
    if (copyId !== undefined && copyId !== newId) await this.#copies.remove(key, copyId).catch(ignore);
    return newId;
  }

  /** The version that is to be the target's current one. The rules may keep newer ones from it. */
  #latestFor(bucket: Bucket, key: string): Promise<Version | undefined> {
    const { route } = this;
    const isForTarget = ({ record }: Version): boolean =>
      markOf(route, record)?.sent !== undefined || needOf(route, storedOf(key, record)) !== undefined;
    return this.parts.store.versions.newest(bucket.id, key, isForTarget);
  }

  /** The last copy that arrives is the target's current one, so the latest version must follow any that may have. */
  async #overtake<Result>(bucket: Bucket, latest: Version, write: () => Promise<Result>): Promise<Result> {
    const before = markOf(this.route, latest.record);
    await this.#sendAgain(bucket, latest);
    try {
      return await write();
    } catch (error) {
      if (before?.sent !== undefined && !isOutage(error)) await this.mark(bucket, latest, before).catch(ignore);
      throw error;
    }
  }

  async #sendAgain(bucket: Bucket, latest: Version): Promise<void> {
    const mark = markOf(this.route, latest.record);
    if (mark?.sent === undefined) return;
    await this.mark(bucket, latest, { status: "PENDING", copyId: mark.copyId });
    this.more.push({
      key: latest.key,
      version: latest.version,
      size: latest.record.size,
      since: this.parts.clock.now(),
    });
  }

  async delete(bucket: Bucket | undefined, item: Item): Promise<Fate> {
    const { journal, store, clock } = this.parts;
    const { key } = item;
    const entry = await journal.read(this.job, item);
    if (!entry) return "needless";
    const isSameBucket = bucket?.id === entry.bucketId;
    const found = isSameBucket ? await store.versions.open(entry.bucketId, key, entry.slot, false) : undefined;
    // The target may have sent it here again, not knowing of the delete. It then sends the delete back too.
    const hasComeBack = found?.record.replication?.isReplica && found.record.born !== entry.born;
    const isHere = found !== undefined && rankOf(found) === versionIdOf(entry.stamp) && !hasComeBack;
    if (isHere && clock.now() - item.since < DELETE_PATIENCE_MS) return "later";
    if (!isHere) {
      await (this.route.takesReplicas ? this.#removeReplica(key, entry) : this.#removeCopy(bucket, key, entry)).catch(
        (error: unknown) => {
          if (!(error instanceof Refused && error.remoteCode === "NoSuchBucket")) throw error;
        },
      );
    }
    await journal.remove(this.job, item);
    return isHere ? "needless" : "sent";
  }

  async #removeReplica(key: string, { stamp, version, lock, bypassesGovernance }: Entry): Promise<void> {
    const { bucket } = this.route;
    const name = { key, stamp, version };
    await this.link.requireBunker(bucket);
    await removeUnlocking(
      () => this.#writer.remove(bucket, name, bypassesGovernance),
      lock && (() => this.#writer.update(bucket, { ...name, ...lock, modifiedAt: 0, etag: "" })),
    );
  }

  async #removeCopy(bucket: Bucket | undefined, key: string, entry: Entry): Promise<void> {
    const { mark, stamp, lock, bypassesGovernance } = entry;
    if (mark?.copyId !== undefined) {
      const hold = { key, legalHold: lock?.legalHold, amended: { legalHold: lock?.amended?.legalHold } };
      return removeUnlocking(
        () => this.#copies.remove(key, mark.copyId, bypassesGovernance),
        lock && (() => this.#copies.update(hold, mark.copyId, this.parts.clock.now())),
      );
    }
    if (mark?.sent === undefined || !bucket) return;
    // The target has no versions. If its object is the one that went, the version that is now the latest replaces it.
    const latest = await this.#latestFor(bucket, key);
    if (!latest) await this.#copies.remove(key, undefined);
    else if (rankOf(latest) > versionIdOf(stamp)) await this.#sendAgain(bucket, latest);
  }
}
