/** The seam with bucket replication, which moves the objects. */
import type { Clock } from "../../common/clock.ts";
import { MAX_SKEW_MS } from "../../iam/checks.ts";
import type { PeerSite, PeerSites } from "../replication/peer-site.ts";
import type { NodeReport } from "../replication/report.ts";
import type { Resync } from "../replication/settings.ts";
import type { Link, Links } from "./link.ts";
import type { Peers } from "./peers.ts";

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

/** While the link cannot be read, the last answer holds: one set that is down must not stop every versioned bucket. */
export function peerSitesOf(links: Links, peers: Peers): PeerSites {
  const byLink = new WeakMap<Link, readonly PeerSite[]>();
  let last = NONE;
  async function read(): Promise<readonly PeerSite[]> {
    const link = await links.current();
    if (!link) return NONE;
    const known = byLink.get(link);
    if (known) return known;
    const sites = (await peers.all()).map(({ site, client: { credentials } }): PeerSite => {
      const { id, name, endpoint: origin, region, bandwidthBytesPerSecond } = site;
      return { id, name, origin, region, credentials, bandwidthBytesPerSecond, resync: link.resyncs[id] };
    });
    byLink.set(link, sites);
    return sites;
  }
  return async () => {
    last = await read().catch(() => last);
    return last;
  };
}
