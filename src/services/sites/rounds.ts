/** The steward's work: it finds every change that was not passed on at once, and brings it to the other sites. */

import { sleep } from "../../common/clock.ts";
import { BUCKET_DOCUMENTS } from "../../store/buckets.ts";
import { isSteward, reportFailure } from "../context.ts";
import type { BucketKind } from "./bucket-kind.ts";
import { Catalog } from "./catalog.ts";
import { Delivery, type DeliveryParts } from "./delivery.ts";
import type { Link } from "./link.ts";
import { noKeyFor, type Peer, type Peers } from "./peers.ts";
import { sitesIn } from "./roster.ts";
import type { SiteClient } from "./site-client.ts";

const PAUSE_MS = { least: 1000, most: 15_000, unlinked: 60_000 };
/** Looking for changes takes no more than this share of the time, until the pause is at its longest. */
const BUSY_SHARE = 0.02;
/** How long one look lasts while no node tells of a change. Only a quota, or a change just before a crash, goes untold. */
const QUIET_MS = { perItem: 15, most: 60_000 };

interface Look {
  digests: Map<string, string>;
  /** Until the next round. */
  pauseMs: number;
  lastsUntil: number;
}

export interface RoundsParts extends DeliveryParts {
  peers: Peers;
  buckets: BucketKind;
  ownId(): string;
}

export class Rounds {
  readonly #deliveries = new WeakMap<SiteClient, Delivery>();
  #catalog: Catalog | undefined;
  #look: Look | undefined;
  #isStirred = false;
  #alarm = new AbortController();
  /** The items and sites that gave trouble in this round, and in the one before. */
  #faults = new Set<string>();
  #earlierFaults = new Set<string>();

  constructor(private readonly parts: RoundsParts) {}

  /** Something may have changed, so the next round looks. */
  stir(): void {
    this.#isStirred = true;
  }

  wake(): void {
    this.stir();
    this.#alarm.abort();
  }

  async run(): Promise<void> {
    const { context } = this.parts;
    context.stopping.addEventListener("abort", () => this.wake());
    while (!context.stopping.aborted) {
      this.#alarm = new AbortController();
      const pauseMs = await this.#round().catch((error: unknown) => {
        reportFailure(context, "site replication", error);
        return 2 * PAUSE_MS.least;
      });
      await sleep(context.clock, pauseMs, this.#alarm.signal);
    }
  }

  /** Returns how long to pause. */
  async #round(): Promise<number> {
    const { context, links, peers } = this.parts;
    const others = await peers.all();
    const link = await links.current();
    if (!link || !isSteward(context.dispatcher.sets[0])) {
      this.#catalog = undefined;
      this.#look = undefined;
      return link ? 2 * PAUSE_MS.least : PAUSE_MS.unlinked;
    }
    if (!this.#look || this.#isStirred || context.clock.monotonic() >= this.#look.lastsUntil) {
      this.#look = undefined;
      this.#look = await this.#lookForChanges(link, others);
    }
    for (const peer of others) void this.#deliveryTo(peer).round(this.#look.digests);
    return this.#look.pauseMs;
  }

  async #lookForChanges(link: Link, others: Peer[]): Promise<Look> {
    const { context } = this.parts;
    const began = context.clock.monotonic();
    this.#isStirred = false;
    [this.#earlierFaults, this.#faults] = [this.#faults, new Set()];
    for (const site of sitesIn(link.roster)) {
      if (site.id === this.parts.ownId() || others.some((peer) => peer.site.id === site.id)) continue;
      // Unlinking removes a site's key just before the site, so only a second look tells.
      const suspicion = `no key for ${site.id}`;
      this.#faults.add(suspicion);
      if (!this.#earlierFaults.has(suspicion)) continue;
      this.#note(site.id, () => context.log.error("Nothing reaches a linked site", { cause: noKeyFor(site).message }));
    }
    this.#catalog ??= this.#newCatalog();
    const digests = await this.#catalog.refresh();
    const now = context.clock.monotonic();
    const pauseMs = Math.min(PAUSE_MS.most, Math.max(PAUSE_MS.least, (now - began) / BUSY_SHARE));
    const quietMs = this.#faults.size > 0 ? 0 : Math.min(QUIET_MS.most, digests.size * QUIET_MS.perItem);
    return { digests, pauseMs, lastsUntil: now + quietMs };
  }

  #newCatalog(): Catalog {
    const { context, ledger, buckets, objects } = this.parts;
    const prepare = async (path: string): Promise<void> => {
      if (path.startsWith(BUCKET_DOCUMENTS) && (await buckets.enableVersioning(path))) objects.wake();
    };
    return new Catalog(context.store.documents, ledger, prepare, (path, error) =>
      this.#note(path, () => reportFailure(context, `site replication of ${path}`, error)),
    );
  }

  /** A fault that lasts is reported once. */
  #note(subject: string, report: () => void): void {
    this.#faults.add(subject);
    if (!this.#earlierFaults.has(subject)) report();
  }

  #deliveryTo({ client }: Peer): Delivery {
    const delivery = this.#deliveries.get(client) ?? new Delivery(client, this.parts);
    this.#deliveries.set(client, delivery);
    return delivery;
  }
}
