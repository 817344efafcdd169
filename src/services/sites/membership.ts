/** Changes to the sites that are linked. Each returns why some sites have not heard of it. */
import { errorMessage } from "../../common/errors.ts";
import { type Link, refusal } from "./link.ts";
import { amended, type Roster, type Site, sitesIn } from "./roster.ts";
import type { Sites } from "./sites.ts";

export type SiteChanges = Partial<Pick<Site, "endpoint" | "bandwidthBytesPerSecond">>;

export function siteById({ roster }: Link, id: string): Site {
  const site = sitesIn(roster).find((one) => one.id === id);
  if (site) return site;
  throw refusal(`No linked site has the deployment id ${JSON.stringify(id)}.`);
}

async function tell(sites: Sites, roster: Roster): Promise<string[]> {
  const peers = await sites.peers.all();
  return (
    await Promise.all(peers.map(({ client }) => client.call("hello", roster).then(() => [], errorMessage)))
  ).flat();
}

/** Without names, all of them. */
export async function removeSites(sites: Sites, names: string[] | undefined): Promise<string[]> {
  const { roster } = await sites.links.require();
  const members = sitesIn(roster);
  const unknown = names?.find((name) => !members.some((site) => site.name === name));
  if (unknown !== undefined) throw refusal(`No linked site is named ${JSON.stringify(unknown)}.`);
  const leaving = members.filter(({ name }) => names?.includes(name) ?? true);
  const removed = leaving.map((site) => ({ ...site, isRemoved: true as const }));
  const next = amended(roster, removed, sites.options.clock.now());
  // The others come first, while this site still has their keys.
  const problems = await tell(sites, next);
  await sites.links.hear(next);
  // `mc` shows none of them when all sites are removed.
  for (const cause of problems) sites.options.log.warn("A site has not heard of a removal", { cause });
  return problems;
}

export async function editSite(sites: Sites, id: string, changes: SiteChanges): Promise<string[]> {
  const link = await sites.links.require();
  const site = { ...siteById(link, id), ...changes };
  if (changes.endpoint !== undefined) await checkEndpoint(sites, site);
  const next = amended(link.roster, [site], sites.options.clock.now());
  await sites.links.hear(next);
  return tell(sites, next);
}

/** Only the site itself knows the pair's secret. A site has none for itself, so another one tries its endpoint. */
async function checkEndpoint(sites: Sites, site: Site): Promise<void> {
  const askOthers = async (): Promise<string[]> =>
    Promise.any((await sites.peers.all()).map(({ client }) => client.call("reach", [site]))).catch(() => [
      "No other site can be asked to try it.",
    ]);
  const [problem] = await (site.id === sites.options.ownId() ? askOthers() : sites.reach([site]));
  if (problem) throw refusal(`${site.endpoint} does not lead to that site. ${problem}`);
}
