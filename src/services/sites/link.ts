/**
 * This site's record of being linked, and its keys. Each pair of sites shares a secret, which each keeps as an access key
 * named after the other. So a site that is removed knows no secret that still works.
 */
import { BunkerError } from "../../common/errors.ts";
import { AccessKeys } from "../../iam/directory/access-keys.ts";
import type { DirectoryContext } from "../../iam/directory/context.ts";
import { checkSecretKey } from "../../iam/directory/names.ts";
import { isSiteKey, SITE_KEY_PREFIX } from "../../iam/keyring.ts";
import { isWrongKmsKey } from "../../iam/kms.ts";
import type { Locks } from "../../lock/locks.ts";
import type { Store } from "../../store/store.ts";
import type { Resync } from "../replication/settings.ts";
import { isRoster, mergeRosters, type Roster, sitesIn } from "./roster.ts";

const DOCUMENT = "sites/link";
const KEY_POLICY = JSON.stringify({
  Version: "2012-10-17",
  Statement: [
    { Effect: "Allow", Action: ["s3:*"], Resource: ["arn:aws:s3:::*"] },
    { Effect: "Allow", Action: ["admin:SiteReplicationOperation"] },
  ],
});

export interface Link {
  /** The same at all sites that are linked with each other. */
  id: string;
  roster: Roster;
  /** From this site, by the deployment id of the site that receives. */
  resyncs: Readonly<Record<string, Resync | undefined>>;
}

export interface Invitation extends Pick<Link, "id" | "roster"> {
  /** By the site that each is shared with. */
  secrets: Record<string, string>;
}

export function refusal(message: string): BunkerError {
  return new BunkerError("XMinioSiteReplicationInvalidRequest", message);
}

function checkRoster(roster: Roster): void {
  if (!isRoster(roster)) throw refusal("The list of sites is malformed.");
}

/** The access key that this site signs with at the others. */
export function keyNameOf(siteId: string): string {
  return SITE_KEY_PREFIX + siteId;
}

export interface LinkOptions {
  store: Pick<Store, "documents" | "documentCache">;
  directory: DirectoryContext;
  locks: Locks;
  ownId(): string;
  onChange(): void;
}

export class Links {
  readonly #keys: AccessKeys;
  #lastRead: { link: Link | undefined } | undefined;

  constructor(private readonly options: LinkOptions) {
    this.#keys = new AccessKeys(options.directory);
  }

  /** From this node's cache, which hands out the same object many times. */
  async current(): Promise<Link | undefined> {
    const link = (await this.options.store.documentCache.read<Link>(DOCUMENT))?.value;
    this.#lastRead = { link };
    return link;
  }

  /** While it cannot be read, the last reading holds. It fails only on a node that has never had one. */
  lastKnown(): Promise<Link | undefined> {
    return this.current().catch((error: unknown) => {
      if (this.#lastRead) return this.#lastRead.link;
      throw error;
    });
  }

  async require(): Promise<Link> {
    const link = await this.current();
    if (!link) throw refusal("This site is not linked with any other.");
    return link;
  }

  /** Undefined also on a node with the wrong KMS key, which must still take writes. */
  async secretFor(siteId: string): Promise<string | undefined> {
    const key = await this.#keys.find(keyNameOf(siteId));
    try {
      return key?.owner.type === "root" ? this.options.directory.secrets.open(key.name, key.secret) : undefined;
    } catch (error) {
      if (isWrongKmsKey(error)) return undefined;
      throw error;
    }
  }

  /** `prepare` runs first if this site is not linked yet. `resync` is for the sites that are new to it. */
  join({ id, roster, secrets }: Invitation, resync: Resync | undefined, prepare: () => Promise<void>): Promise<void> {
    return this.#change(async (link) => {
      checkRoster(roster);
      if (link && link.id !== id) throw refusal("It is linked with other sites already.");
      if (!link) await prepare();
      for (const [siteId, secretKey] of Object.entries(secrets)) await this.#putKey(keyNameOf(siteId), secretKey);
      const isKnown = (siteId: string): boolean => sitesIn(link?.roster ?? {}).some((site) => site.id === siteId);
      const resyncs = Object.keys(secrets).map((siteId) => [siteId, isKnown(siteId) ? link?.resyncs[siteId] : resync]);
      return { id, roster: mergeRosters(link?.roster ?? {}, roster), resyncs: Object.fromEntries(resyncs) };
    });
  }

  async #putKey(name: string, secretKey: string): Promise<void> {
    const { records, secrets, clock } = this.options.directory;
    if (!isSiteKey(name)) throw refusal("A site's id is not that of a deployment.");
    checkSecretKey(secretKey);
    await records.update("keys", name, async (current) => ({
      type: "accessKey",
      name,
      owner: { type: "root" },
      secret: await secrets.keep(name, secretKey, current?.secret),
      enabled: true,
      policy: KEY_POLICY,
      description: "Site replication",
      updatedAt: clock.now(),
    }));
  }

  /** Takes in news of the members. The link ends if it says that this site was removed, or is the last. */
  async hear(roster: Roster): Promise<void> {
    checkRoster(roster);
    const known = (await this.current())?.roster;
    if (!known || Bun.deepEquals(mergeRosters(known, roster), known)) return;
    await this.#change(async (link) => {
      if (!link) return undefined;
      const merged = mergeRosters(link.roster, roster);
      const ids = sitesIn(merged).map(({ id }) => id);
      return ids.length > 1 && ids.includes(this.options.ownId()) ? { ...link, roster: merged } : undefined;
    });
  }

  setResync(siteId: string, resync: Resync | undefined): Promise<void> {
    return this.#change(async (link) => link && { ...link, resyncs: { ...link.resyncs, [siteId]: resync } });
  }

  async #change(change: (link: Link | undefined) => Promise<Link | undefined>): Promise<void> {
    const { store, locks, directory, onChange } = this.options;
    await locks.withLock(DOCUMENT, "write", async () => {
      const stored = await store.documents.read<Link>(DOCUMENT);
      const link = await change(stored?.value);
      if (!link && !stored) return;
      // The keys go first, so that no crash leaves one to a site that has left.
      for (const { id } of sitesIn(stored?.value.roster ?? {})) {
        if (!link || link.roster[id]?.isRemoved) await directory.records.update("keys", keyNameOf(id), () => undefined);
      }
      const conditions = stored ? { ifMatch: [stored.etag] } : { ifNoneMatch: ["*"] };
      await store.documentCache.change(DOCUMENT, (documents) =>
        link ? documents.write(DOCUMENT, link, conditions) : documents.remove(DOCUMENT, conditions),
      );
    });
    onChange();
  }
}
