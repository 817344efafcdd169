import { defineBucketSetting } from "../../store/bucket-setting.ts";
import type { BucketSettings } from "../../store/object-store.ts";
import type { Resync } from "./settings.ts";

/** A resync of one bucket to all sites. */
export const SITE_RESYNC = defineBucketSetting<Resync>("siteResync");

/** The later of the bucket's own and the site's. */
export function resyncFor(settings: BucketSettings | undefined, ofSite: Resync | undefined): Resync | undefined {
  const own = SITE_RESYNC.of(settings);
  return own && own.before > (ofSite?.before ?? 0) ? own : ofSite;
}

/** Another deployment that gets every versioned bucket under the same name, with existing objects and deletes. */
export interface PeerSite {
  /** Its deployment's id. */
  id: string;
  name: string;
  origin: string;
  /** The one that its server was given, if any. */
  region?: string;
  /** They need `s3:*` and `admin:SiteReplicationOperation` there. */
  credentials: { accessKey: string; secretKey: string };
  bandwidthBytesPerSecond?: number;
  resync?: Resync;
}

/**
 * It is asked at every write. While nothing changes it should give the same array, which saves working out routes.
 * When it cannot tell, it gives none, or fails if it `mustKnow`: a sweep finds a write that was missed, but not a delete.
 */
export type PeerSites = (mustKnow: boolean) => Promise<readonly PeerSite[]>;
