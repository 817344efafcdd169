/**
 * Buckets as sites share them. No word from another site removes one that holds objects, takes its Object Lock, or gives
 * it to another owner.
 */
import { BunkerError, errorCode } from "../../common/errors.ts";
import { digest } from "../../iam/directory/model.ts";
import { BUCKET_DOCUMENTS, type Bucket, versioningOf } from "../../store/buckets.ts";
import type { BucketSettings } from "../../store/object-store.ts";
import type { Store } from "../../store/store.ts";
import { LIFECYCLE } from "../lifecycle/rules.ts";
import { type Content, type Kind, Overtaken, type Replacement, requireUnchanged } from "./kind.ts";

export const VERSIONED: BucketSettings = { versioning: "Enabled" };
/** The rules of a bucket that was deleted must not expire the objects of the next one. */
const WITHOUT_LIFECYCLE: BucketSettings = LIFECYCLE.to(undefined);

/** The others name things that only their own site has, such as event targets and tiers. */
const SHARED_SETTINGS = [
  "acl",
  "cors",
  "encryption",
  "object-ownership",
  "objectLock",
  "owner",
  "policy",
  "public-access-block",
  "quota",
  "tags",
  "website",
];

function contentOf({ name, createdAt, settings }: Bucket): Content {
  const shared = SHARED_SETTINGS.flatMap((setting) => {
    const value = settings[setting];
    return value === undefined ? [] : [[setting, value]];
  });
  return { name, identity: String(createdAt), values: Object.fromEntries(shared) };
}

export class BucketKind implements Kind {
  readonly prefix = BUCKET_DOCUMENTS;

  /** `onKept` hears of a bucket that another site deleted, and that stays for the sake of its objects. */
  constructor(
    private readonly store: Pick<Store, "buckets" | "documents">,
    private readonly onKept: (bucket: string) => Promise<void>,
  ) {}

  async read(path: string): Promise<Content | undefined> {
    const document = await this.store.documents.read<Bucket>(path);
    return document && contentOf(document.value);
  }

  /** For those from before the link, and any that was made by a node that had not heard of it. False if it had it. */
  async enableVersioning(path: string): Promise<boolean> {
    const bucket = (await this.store.documents.read<Bucket>(path))?.value;
    if (!bucket || versioningOf(bucket.settings) === "Enabled") return false;
    await this.store.buckets.update(bucket.name, () => VERSIONED);
    return true;
  }

  async replace({ from, to, areTwins }: Replacement): Promise<void> {
    try {
      const changesHands = from && to && !this.canJoin(from, to);
      const ends = from && (changesHands || (from.identity !== to?.identity && !areTwins));
      const stays = ends ? !(await this.#removeIfEmpty(from)) : from !== undefined;
      if (stays && changesHands) {
        throw new BunkerError("NameTaken", "Another owner's bucket of this name holds objects. Delete one of the two.");
      }
      if (stays && ends) await this.onKept(from.name);
      if (!to) return;
      if (stays) await this.#update(from, to, ends ? WITHOUT_LIFECYCLE : {});
      else await this.store.buckets.create(to.name, { ...to.values, ...VERSIONED }, Number(to.identity));
    } catch (error) {
      throw ["NoSuchBucket", "BucketAlreadyOwnedByYou"].includes(errorCode(error) ?? "") ? new Overtaken() : error;
    }
  }

  async #removeIfEmpty({ name, identity }: Content): Promise<boolean> {
    try {
      await this.store.buckets.delete(name, undefined, Number(identity));
      return true;
    } catch (error) {
      if (errorCode(error) !== "BucketNotEmpty") throw error;
      return false;
    }
  }

  #update(from: Content | undefined, { name, identity, values }: Content, local: BucketSettings): Promise<void> {
    const changes = (settings: BucketSettings, bucket: Bucket): BucketSettings => {
      requireUnchanged(contentOf(bucket), from);
      const shared = Object.fromEntries(SHARED_SETTINGS.map((setting) => [setting, values[setting]]));
      const versioning = versioningOf(settings) === "Enabled" ? {} : VERSIONED;
      return { ...local, ...shared, ...versioning, objectLock: values.objectLock ?? settings.objectLock };
    };
    return this.store.buckets.update(name, changes, Number(identity));
  }

  hashOf(_: string, value: string): string {
    return digest(value);
  }

  canJoin(ours: Content, theirs: Content): boolean {
    return ours.values.owner === theirs.values.owner;
  }

  knows(field: string): boolean {
    return SHARED_SETTINGS.includes(field);
  }

  hasExpired(): boolean {
    return false;
  }
}
