/** Where a bucket's versions go: its targets with their rules, and the peer sites. */

import { errorCode } from "../../common/errors.ts";
import { bucketOwnerOf } from "../../iam/bucket-owner.ts";
import { type Bucket, versioningOf } from "../../store/buckets.ts";
import type { BucketInfo, BucketSettings } from "../../store/object-store.ts";
import type { Store } from "../../store/store.ts";
import { type PeerSite, type PeerSites, resyncFor } from "./peer-site.ts";
import { type Policy, REPLICATION, TARGETS, type Target } from "./settings.ts";

const EVERYTHING: Policy = { markers: true, deletes: true, existing: true, replicaChanges: true };
const NONE: readonly never[] = [];

export interface Route extends Omit<Target, "arn"> {
  arn?: string;
  isSite?: boolean;
  /** The account that the bucket must belong to there. */
  owner?: string;
  /** The enabled ones, by falling priority. */
  policies: Policy[];
}

function routeToSite(bucket: string, site: PeerSite, settings?: BucketSettings): Route {
  const { id, origin, region, credentials, bandwidthBytesPerSecond: bytesPerSecond } = site;
  const resync = resyncFor(settings, site.resync);
  const { accessKey, secretKey } = credentials;
  const address = {
    id,
    origin,
    bucket,
    region: region || "us-east-1",
    accessKey,
    secretKey,
    owner: bucketOwnerOf(settings),
  };
  return { ...address, bytesPerSecond, resync, takesReplicas: true, isSite: true, policies: [EVERYTHING] };
}

function routesToTargets(settings: BucketSettings): Route[] {
  const rules = REPLICATION.of(settings)?.rules.toSorted((a, b) => b.priority - a.priority) ?? [];
  return (TARGETS.of(settings) ?? []).flatMap((target) => {
    const own = rules.filter((rule) => rule.target === target.id);
    return own.length > 0 ? [{ ...target, policies: own.filter(({ enabled }) => enabled) }] : [];
  });
}

export class Routes {
  #sites: PeerSites | undefined;
  readonly #known = new WeakMap<BucketSettings, { sites: readonly PeerSite[]; routes: Route[] }>();

  useSites(sites: PeerSites): void {
    this.#sites = sites;
  }

  async of({ name, settings }: BucketInfo, mustKnowSites = false): Promise<readonly Route[]> {
    if (!versioningOf(settings)) return NONE;
    const sites = (await this.#sites?.(mustKnowSites)) ?? NONE;
    const known = this.#known.get(settings);
    if (known?.sites === sites) return known.routes;
    const routes = [...routesToTargets(settings), ...sites.map((site) => routeToSite(name, site, settings))];
    this.#known.set(settings, { sites, routes });
    return routes;
  }

  /** A site is still told of the last deletes of a bucket that has gone. */
  async find(name: string, bucket: BucketInfo | undefined, id: string): Promise<Route | undefined> {
    const route = bucket && (await this.of(bucket)).find((one) => one.id === id);
    const site = route ? undefined : (await this.#sites?.(true))?.find((one) => one.id === id);
    return site ? routeToSite(name, site, bucket?.settings) : route;
  }
}

export function findBucket(store: Store, name: string): Promise<Bucket | undefined> {
  return store.buckets.get(name).catch((error: unknown) => {
    if (errorCode(error) !== "NoSuchBucket") throw error;
    return undefined;
  });
}
