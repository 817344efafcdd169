import type { AdminRoute } from "../admin/api.ts";
import { siteRoutes } from "../admin/sites/routes.ts";
import { ignore } from "../common/errors.ts";
import { defineCall } from "../grid/definitions.ts";
import { loadTrustedCertificates } from "../http/certificates.ts";
import { LocalLocks, type Locks } from "../lock/locks.ts";
import { QuorumLocks } from "../lock/quorum-locks.ts";
import { lockVoter } from "../lock/voter.ts";
import { linkedStore } from "../services/sites/linked-store.ts";
import { Sites } from "../services/sites/sites.ts";
import type { ObjectStore } from "../store/object-store.ts";
import type { NodeParts } from "./node-parts.ts";

const linkChanged = defineCall<void, void>(270, "sites.linkChanged");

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
  /** The store, with the rules for the buckets of linked sites. */
  linked(store: ObjectStore): ObjectStore;
}

export function wireSites(parts: NodeParts): WiredSites {
  const { node, settings, keyring } = parts;
  const sites: Sites = new Sites({
    ...parts,
    locks: siteLocks(parts),
    ownId: () => node.supervisor.map?.deployment ?? "",
    authorities: () => (settings.certsDir === undefined ? [] : loadTrustedCertificates(settings.certsDir)),
    onLinkChange(): void {
      sites.rounds.wake();
      for (const peer of node.mesh?.peers ?? []) peer.call(linkChanged, undefined).catch(ignore);
    },
    onBucketSent: ignore,
  });
  node.peerRouter.onCall(linkChanged, () => sites.rounds.wake());
  keyring.context.records.afterEachChange((path) => sites.spread(path));
  void parts.serving.then(() => sites.rounds.run()).finally(() => sites.peers.close());
  return { routes: siteRoutes(sites), linked: (store) => linkedStore(store, sites, async () => false) };
}
