import type { AdminRoute } from "../admin/api.ts";
import type { OtherMetrics } from "../admin/scanner-status.ts";
import { RESYNC_METRICS, resyncMetrics } from "../admin/sites/resync.ts";
import { siteRoutes } from "../admin/sites/routes.ts";
import { ignore } from "../common/errors.ts";
import { defineCall } from "../grid/definitions.ts";
import { loadTrustedCertificates } from "../http/certificates.ts";
import { LocalLocks, type Locks } from "../lock/locks.ts";
import { QuorumLocks } from "../lock/quorum-locks.ts";
import { lockVoter } from "../lock/voter.ts";
import { Journal } from "../services/replication/journal.ts";
import { linkedStore } from "../services/sites/linked-store.ts";
import { peerSitesOf } from "../services/sites/objects.ts";
import { Sites } from "../services/sites/sites.ts";
import type { ObjectStore } from "../store/object-store.ts";
import type { NodeParts } from "./node-parts.ts";

const linkChanged = defineCall<void, void>(270, "sites.linkChanged");
const itemChanged = defineCall<void, void>(271, "sites.itemChanged");

/** The nodes vote by their drives in the first set, as they do for its keys. */
function siteLocks({ node: { mesh, locks }, self, settings, clock }: NodeParts): Locks {
  if (!mesh || !locks || self === undefined) return new LocalLocks(clock);
  const byNode = Map.groupBy(settings.layout[0]?.[0] ?? [], ({ node }) => node ?? self);
  const voters = [...byNode].map(([name, drives]) => ({
    voter: name === self ? locks : lockVoter(mesh.peer(name)),
    weight: drives.length,
  }));
  return new QuorumLocks({ node: self, voters, clock });
}

export interface WiredSites {
  routes: AdminRoute[];
  metrics: OtherMetrics;
  /** The store, with the rules for the buckets of linked sites. */
  linked(store: ObjectStore): ObjectStore;
}

export function wireSites(parts: NodeParts): WiredSites {
  const { node, settings, keyring, replication } = parts;
  const journal = new Journal(parts);
  const sites: Sites = new Sites({
    ...parts,
    locks: siteLocks(parts),
    ownId: () => node.supervisor.map?.deployment ?? "",
    authorities: () => loadTrustedCertificates(settings.certsDir),
    onLinkChange(): void {
      sites.rounds.wake();
      replication.wake();
      for (const peer of node.mesh?.peers ?? []) peer.call(linkChanged, undefined).catch(ignore);
    },
    onItemChange(): void {
      sites.rounds.stir();
      for (const peer of node.mesh?.peers ?? []) peer.call(itemChanged, undefined).catch(ignore);
    },
    region: () => settings.region,
    objects: {
      wake: () => replication.wake(),
      report: () => replication.report(),
      async owesDeletions(bucket: string, route: string): Promise<boolean> {
        for await (const page of journal.items({ bucket, route })) if (page.length > 0) return true;
        return false;
      },
    },
  });
  replication.useSites(peerSitesOf(sites.links, sites.peers, sites.options.ownId));
  node.peerRouter.onCall(linkChanged, () => sites.rounds.wake());
  node.peerRouter.onCall(itemChanged, () => sites.rounds.stir());
  keyring.context.records.afterEachChange((path) => sites.spread(path));
  void parts.serving.then(() => sites.rounds.run()).finally(() => sites.peers.close());
  return {
    routes: siteRoutes(sites),
    metrics: new Map([[RESYNC_METRICS, (query) => resyncMetrics(sites, query)]]),
    linked: (store) => linkedStore(store, sites),
  };
}
