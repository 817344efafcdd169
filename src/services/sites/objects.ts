/** The seam with bucket replication, which moves the objects. */
import type { Clock } from "../../common/clock.ts";
import { ignore } from "../../common/errors.ts";
import { MAX_SKEW_MS } from "../../iam/checks.ts";
import type { PeerSite, PeerSites } from "../replication/peer-site.ts";
import type { NodeReport } from "../replication/report.ts";
import type { Resync } from "../replication/settings.ts";
import { keyNameOf, type Link, type Links } from "./link.ts";
import type { Peer, Peers } from "./peers.ts";
import { sitesIn } from "./roster.ts";

const NONE: readonly PeerSite[] = [];

export interface ObjectReplication {
  wake(): void;
  report(): Promise<NodeReport>;
  /** Whether versions were deleted here that the site may still have. */
  owesDeletions(bucket: string, siteId: string): Promise<boolean>;
}

/** A replica has the time of the site that wrote it, whose clock may be ahead. */
export function newResync(clock: Clock): Resync {
  const startedAt = clock.now();
  return { id: crypto.randomUUID(), startedAt, before: startedAt + MAX_SKEW_MS };
}

/**
 * One set that is down must not stop every versioned bucket, so the last link and keys that could be read hold. A site
 * without a key is still owed its deletions: it refuses them, and they wait.
 */
export function peerSitesOf(links: Links, peers: Peers, ownId: () => string): PeerSites {
  const byLink = new WeakMap<Link, readonly PeerSite[]>();
  let keyed: Peer[] = [];
  async function sitesOf(link: Link): Promise<readonly PeerSite[]> {
    keyed = await peers.all().catch(() => keyed);
    const others = sitesIn(link.roster).filter(({ id }) => id !== ownId());
    const sites = others.map(({ id, name, endpoint: origin, region, bandwidthBytesPerSecond }): PeerSite => {
      const { client } = keyed.find(({ site }) => site.id === id) ?? {};
      const credentials = client?.credentials ?? { accessKey: keyNameOf(ownId()), secretKey: "" };
      return { id, name, origin, region, credentials, bandwidthBytesPerSecond, resync: link.resyncs[id] };
    });
    byLink.set(link, sites);
    return sites;
  }
  return async (mustKnow) => {
    const link = await (mustKnow ? links.lastKnown() : links.lastKnown().catch(ignore));
    return link ? (byLink.get(link) ?? sitesOf(link)) : NONE;
  };
}
