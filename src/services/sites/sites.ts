/** Site replication of everything but objects: puts the parts together, and answers the other sites. */

import { errorCode, errorMessage, ignore } from "../../common/errors.ts";
import { mapLimited } from "../../common/lists.ts";
import { within } from "../../common/within.ts";
import { bucketOwnerOf } from "../../iam/bucket-owner.ts";
import type { Directory } from "../../iam/directory/directory.ts";
import { Records } from "../../iam/directory/records.ts";
import type { Locks } from "../../lock/locks.ts";
import { BUCKET_DOCUMENTS } from "../../store/buckets.ts";
import type { ServiceContext } from "../context.ts";
import { SITE_RESYNC } from "../replication/peer-site.ts";
import { BucketKind } from "./bucket-kind.ts";
import { IdentityKind, SHELVES } from "./identity-kind.ts";
import { type Inventory, takeInventory } from "./inventory.ts";
import { AT_ONCE, Ledger } from "./ledger.ts";
import { type Invitation, Links } from "./link.ts";
import { newResync, type ObjectReplication } from "./objects.ts";
import { Peers } from "./peers.ts";
import type { Calls, Description, OwnedBucket } from "./protocol.ts";
import { type Roster, type Site, sitesIn } from "./roster.ts";
import { Rounds } from "./rounds.ts";
import type { Item } from "./state.ts";

/** How long a change waits to be at the other sites too. */
const SPREAD_MS = 2000;
const MAX_SPREADING = 256;

export interface SitesOptions extends ServiceContext {
  keyring: Directory;
  /** Across the nodes of this site. */
  locks: Locks;
  ownId(): string;
  authorities(): string[];
  /** The link has changed. Every node should `wake`. */
  onLinkChange(): void;
  /** A bucket or an identity has changed. Every node should `stir`. */
  onItemChange(): void;
  /** Empty when requests may be signed for any. */
  region(): string;
  objects: ObjectReplication;
}

export class Sites implements Calls {
  readonly links: Links;
  readonly peers: Peers;
  readonly rounds: Rounds;
  readonly #ledger: Ledger;
  readonly #buckets: BucketKind;
  #spreading = 0;

  constructor(readonly options: SitesOptions) {
    const { store, clock, keyring, locks, ownId, onLinkChange, objects } = options;
    // Records of its own, so that applying another site's change does not wait to spread it.
    const directory = { ...keyring.context, records: new Records(store, clock) };
    this.links = new Links({ store, directory, locks, ownId, onChange: onLinkChange });
    this.peers = new Peers(this.links, ownId, options);
    this.#buckets = new BucketKind(store, (bucket) => this.#restore(bucket));
    const kinds = [...SHELVES.map((shelf) => new IdentityKind(shelf, directory)), this.#buckets];
    this.#ledger = new Ledger({ documents: store.documents, kinds, locks, clock });
    const { links, peers } = this;
    const parts = { links, peers, ledger: this.#ledger, buckets: this.#buckets };
    this.rounds = new Rounds({ ...parts, context: options, ownId, objects });
  }

  /** Passes a local change on to the sites that answer. It never rejects: the rounds make up for what it misses. */
  async spread(path: string): Promise<void> {
    const peers = await this.peers.all().catch(() => []);
    if (peers.length === 0) return;
    this.options.onItemChange();
    if (this.#spreading >= MAX_SPREADING) return;
    const send = async (): Promise<void> => {
      const item = await this.#ledger.reconcile(path);
      const online = peers.filter(({ client }) => client.isOnline);
      if (item) await Promise.allSettled(online.map(({ client }) => client.call("take", [item])));
    };
    this.#spreading++;
    const sent = send().finally(() => this.#spreading--);
    await within(sent.catch(ignore), SPREAD_MS, this.options.clock);
  }

  /** The sites that deleted the bucket have lost whatever they had been sent of it. */
  async #restore(bucket: string): Promise<void> {
    const { store, log, clock, objects } = this.options;
    log.warn("A bucket that another site deleted is kept, as it holds objects here", { bucket });
    await store.buckets.update(bucket, () => SITE_RESYNC.to(newResync(clock)));
    objects.wake();
  }

  async describe(): Promise<Description> {
    const { ldap, openId } = this.options.keyring.providers;
    const providers = [...(ldap ? ["LDAP"] : []), ...openId.map(({ name }) => `OpenID ${name}`)].sort();
    const { ownId, region } = this.options;
    return {
      id: ownId(),
      region: region(),
      link: await this.links.current(),
      providers,
      inventory: await this.inventory(),
    };
  }

  async join(invitation: Invitation): Promise<null> {
    const { store, clock, objects } = this.options;
    const names = await store.documents.names(BUCKET_DOCUMENTS);
    // Only a resync sends replicas, and versions that an earlier link took care of.
    const resync = names.length > 0 ? newResync(clock) : undefined;
    await this.links.join(invitation, resync, () => this.#ledger.forgetMissing());
    await mapLimited(names, AT_ONCE, (name) => this.#buckets.enableVersioning(BUCKET_DOCUMENTS + name));
    objects.wake();
    return null;
  }

  async hello(roster: Roster): Promise<Roster> {
    await this.links.hear(roster);
    return (await this.links.current())?.roster ?? {};
  }

  async offer(digests: Record<string, string>): Promise<string[]> {
    const paths = Object.keys(digests);
    const ours = await mapLimited(paths, AT_ONCE, (path) => this.#ledger.digestAt(path));
    return paths.filter((path, at) => ours[at] !== digests[path]);
  }

  async take(items: Item[]): Promise<Record<string, string>> {
    const refused: Record<string, string> = {};
    const apply = (item: Item): Promise<unknown> =>
      this.#ledger.reconcile(item.path, item).catch((error: unknown) => {
        refused[item.path] = errorMessage(error);
      });
    for (const ofKind of Map.groupBy(items, ({ path }) => this.#ledger.kindOf(path)).values()) {
      const byOwnership = Map.groupBy(ofKind, ({ values }) => "owner" in values);
      for (const isOwned of [false, true]) await mapLimited(byOwnership.get(isOwned) ?? [], AT_ONCE, apply);
    }
    this.options.onItemChange();
    return refused;
  }

  inventory(): Promise<Inventory> {
    return takeInventory(this.options.store.documents, this.#ledger);
  }

  /** Those in another owner's bucket of that name do not count. */
  async holdsObjects({ name, owner }: OwnedBucket): Promise<boolean> {
    const { store } = this.options;
    try {
      if (bucketOwnerOf((await store.buckets.get(name)).settings) !== owner) return false;
      const first = { prefix: "", delimiter: "", after: "", limit: 1 };
      return (await store.listVersions(name, first)).entries.length > 0;
    } catch (error) {
      if (errorCode(error) === "NoSuchBucket") return false;
      throw error;
    }
  }

  /** A site that had yet to hear of some deletion would bring the bucket back for the sake of that object. */
  async objection(bucket: OwnedBucket): Promise<string | null> {
    const { ownId, objects } = this.options;
    const roster = (await this.links.current())?.roster ?? {};
    if (await this.holdsObjects(bucket)) return `it holds objects at the site ${JSON.stringify(roster[ownId()]?.name)}`;
    for (const { id, name } of sitesIn(roster)) {
      if (await objects.owesDeletions(bucket.name, id))
        return `deletions have yet to reach the site ${JSON.stringify(name)}`;
    }
    return null;
  }

  reach(sites: Site[]): Promise<string[]> {
    return this.peers.reach(sites);
  }
}
