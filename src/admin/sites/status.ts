/** `mc admin replicate info` and `status`. */
import { ignore } from "../../common/errors.ts";
import type { Inventory } from "../../services/sites/inventory.ts";
import { keyNameOf } from "../../services/sites/link.ts";
import { type Site, sitesIn } from "../../services/sites/roster.ts";
import type { Sites } from "../../services/sites/sites.ts";
import { Comparison, type Entity } from "./comparison.ts";
import { objectMetrics } from "./object-metrics.ts";

/** By entity: the flag that asks for all of them, and the fields of the reply. */
const ENTITIES: Record<Entity, [flag: string, count: string, details: string]> = {
  bucket: ["buckets", "MaxBuckets", "BucketStats"],
  user: ["users", "MaxUsers", "UserStats"],
  group: ["groups", "MaxGroups", "GroupStats"],
  policy: ["policies", "MaxPolicies", "PolicyStats"],
};

function peerInfo({ id, name, endpoint, bandwidthBytesPerSecond: limit = 0 }: Site): object {
  const defaultbandwidth = { bandwidthLimitPerBucket: limit, set: limit > 0 };
  return { deploymentID: id, name, endpoint, sync: "disable", defaultbandwidth, "replicate-ilm-expiry": false };
}

export async function siteInfo(sites: Sites): Promise<object> {
  const link = await sites.links.current();
  if (!link) return { enabled: false };
  const id = sites.options.ownId();
  const own = { name: link.roster[id]?.name, serviceAccountAccessKey: keyNameOf(id) };
  return { enabled: true, ...own, sites: sitesIn(link.roster).map(peerInfo) };
}

/** Undefined when the site does not answer. */
function inventoryOf(sites: Sites, site: Site): Promise<Inventory | undefined> {
  if (site.id === sites.options.ownId()) return sites.inventory();
  const asked = sites.peers.of(site).then((client) => client.call("inventory", null));
  return asked.catch(ignore).then((inventory) => inventory ?? undefined);
}

export async function siteStatus(sites: Sites, query: URLSearchParams): Promise<object> {
  const link = await sites.links.current();
  if (!link) return { Enabled: false };
  const members = sitesIn(link.roster);
  const inventories = await Promise.all(members.map((site) => inventoryOf(sites, site)));
  const comparison = new Comparison(new Map(members.map(({ id }, at) => [id, inventories[at] ?? {}])));
  const fields = (Object.keys(ENTITIES) as Entity[]).flatMap((entity) => {
    const [flag, count, details] = ENTITIES[entity];
    const only = query.get("entity") === entity ? (query.get("entityvalue") ?? "") : undefined;
    const isAsked = only !== undefined || query.get(flag) === "true";
    return [
      [count, comparison.count(entity)],
      [details, isAsked ? comparison.details(entity, only) : {}],
    ];
  });
  const others = members
    .map((site, at) => ({ ...site, isOnline: inventories[at] !== undefined }))
    .filter(({ id }) => id !== sites.options.ownId());
  return {
    Enabled: true,
    Sites: Object.fromEntries(members.map((site) => [site.id, peerInfo(site)])),
    StatsSummary: Object.fromEntries(members.map(({ id }) => [id, comparison.summary(id)])),
    ...Object.fromEntries(fields),
    Metrics: query.get("metrics") === "true" ? objectMetrics(await sites.options.objects.report(), others) : undefined,
  };
}
