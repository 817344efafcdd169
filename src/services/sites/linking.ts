/** `mc admin replicate add`. Nothing changes until every site has been checked, and it can be run again after any failure. */
import { errorMessage } from "../../common/errors.ts";
import { randomSecretKey } from "../../iam/directory/names.ts";
import type { Holding } from "./inventory.ts";
import { refusal } from "./link.ts";
import type { Description } from "./protocol.ts";
import { amended, mergeRosters, type Roster, sitesIn } from "./roster.ts";
import { SiteClient } from "./site-client.ts";
import type { Sites } from "./sites.ts";

const NAMED_CLASHES = 5;

export interface Candidate {
  name: string;
  endpoint: string;
  /** An administrator's. They are used for this request only. */
  credentials: { accessKey: string; secretKey: string };
}

export interface Outcome {
  /** Why some sites did not join. */
  failures: string[];
  /** Why some that did cannot reach others. */
  warnings: string[];
}

interface Examined extends Description {
  client: SiteClient;
}

function nameOf({ client }: Examined): string {
  return JSON.stringify(client.name);
}

/** Two that were made apart. Linking would replace one with the other, or mix their contents. */
function isClash(one: Holding, other: Holding | undefined): boolean {
  if (!other) return false;
  return one.identity !== other.identity && !(one.type === "policy" && one.hashes.text === other.hashes.text);
}

function checkPair(one: Examined, other: Examined): void {
  const both = `${nameOf(one)} and ${nameOf(other)}`;
  if (one.id === other.id) throw refusal(`${both} are the same deployment.`);
  if (one.link && other.link) {
    if (one.link.id !== other.link.id) throw refusal(`${both} are each linked with other sites. Remove one first.`);
    if ([one.link.roster[other.id], other.link.roster[one.id]].every((member) => member && !member.isRemoved)) return;
  }
  if (one.providers.join() !== other.providers.join()) {
    const [first, second] = [one, other].map(({ providers }) => providers.join(", ") || "none");
    throw refusal(`${both} must have the same identity providers, but one has ${first} and the other ${second}.`);
  }
  const clashes = Object.entries(one.inventory).filter(([path, held]) => isClash(held, other.inventory[path]));
  if (clashes.length === 0) return;
  const named = clashes.slice(0, NAMED_CLASHES).map(([, { type, name }]) => `${type} ${JSON.stringify(name)}`);
  const more = clashes.length > NAMED_CLASHES ? ` and ${clashes.length - NAMED_CLASHES} more` : "";
  throw refusal(`${both} each have their own ${named.join(", ")}${more}. Remove these from one of them first.`);
}

/** What the sites know of their members so far. */
function check(examined: Examined[], ownId: string): Roster {
  for (const [at, one] of examined.entries()) for (const other of examined.slice(at + 1)) checkPair(one, other);
  if (!examined.some(({ id }) => id === ownId)) throw refusal("The site that is asked must be one of those to link.");
  const roster = examined.map(({ link }) => link?.roster ?? {}).reduce(mergeRosters);
  const missing = sitesIn(roster).find((site) => !examined.some(({ id }) => id === site.id));
  if (!missing) return roster;
  const name = JSON.stringify(missing.name);
  if (examined.some(({ client }) => client.name === missing.name)) {
    const remedy = "If that one has lost its drives, remove it with mc admin replicate rm first.";
    throw refusal(`Another deployment is linked under the name ${name}. ${remedy}`);
  }
  throw refusal(`The site ${name} is linked already. Name it too, or remove it.`);
}

/** Gives the secret of a pair, whichever way round it is asked. */
function pairSecrets(): (one: string, other: string) => string {
  const secrets = new Map<string, string>();
  return (one, other) => {
    const pair = [one, other].sort().join();
    const secret = secrets.get(pair) ?? randomSecretKey();
    secrets.set(pair, secret);
    return secret;
  };
}

export async function linkSites(sites: Sites, candidates: Candidate[]): Promise<Outcome> {
  const { options } = sites;
  using clients = new DisposableStack();
  const examined = await Promise.all(
    candidates.map(async ({ name, endpoint, credentials }): Promise<Examined> => {
      const client = clients.use(new SiteClient(name, endpoint, credentials, options));
      return { ...(await client.call("describe", null)), client };
    }),
  );
  const before = check(examined, options.ownId());
  const members = examined.map(({ id, region, client: { name, endpoint } }) => {
    return { id, name, endpoint, region, bandwidthBytesPerSecond: before[id]?.bandwidthBytesPerSecond };
  });
  const roster = amended(before, members, options.clock.now());
  const id = examined.find(({ link }) => link)?.link?.id ?? crypto.randomUUID();
  const secretOf = pairSecrets();
  const joined = examined.map(({ id: own, client }) => {
    const secrets = members.flatMap((other) => (other.id === own ? [] : [[other.id, secretOf(own, other.id)]]));
    return client.call("join", { id, roster, secrets: Object.fromEntries(secrets) }).then(() => [], errorMessage);
  });
  const failures = (await Promise.all(joined)).flat();
  return { failures, warnings: failures.length > 0 ? [] : await checkRoutes(sites, roster) };
}

/** An endpoint that works for this site, such as one on loopback, may not work for the others. */
async function checkRoutes(sites: Sites, roster: Roster): Promise<string[]> {
  const asked = (await sites.peers.all()).map(async ({ site, client }) => {
    const problems = await client.call("reach", sitesIn(roster)).catch((error: unknown) => [errorMessage(error)]);
    return problems.map((problem) => `Seen from ${JSON.stringify(site.name)}: ${problem}`);
  });
  return (await Promise.all(asked)).flat();
}
