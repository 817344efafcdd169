/** The other sites as this node reaches them. */
import { errorMessage } from "../../common/errors.ts";
import { keyNameOf, type Link, type Links } from "./link.ts";
import { type Site, sitesIn } from "./roster.ts";
import { SiteClient, SiteProblem, type Surroundings } from "./site-client.ts";

export interface Peer {
  site: Site;
  /** It lasts as long as the site's endpoint and key do. */
  client: SiteClient;
}

export function noKeyFor({ name }: Site): SiteProblem {
  return new SiteProblem(name, "shares no key with this one. Run mc admin replicate add with all sites again");
}

export class Peers {
  readonly #clients = new Map<string, SiteClient>();
  readonly #byLink = new WeakMap<Link, Promise<Peer[]>>();

  constructor(
    private readonly links: Links,
    private readonly ownId: () => string,
    private readonly surroundings: Surroundings,
  ) {}

  /** Those that this site has a key for. It costs one look at the document cache. */
  async all(): Promise<Peer[]> {
    const link = await this.links.current();
    if (!link) {
      this.close();
      return [];
    }
    const peers = this.#byLink.get(link) ?? this.#connect(link);
    this.#byLink.set(link, peers);
    return peers;
  }

  async of(wanted: Site): Promise<SiteClient> {
    const peer = (await this.all()).find(({ site }) => site.id === wanted.id);
    if (peer) return peer.client;
    throw noKeyFor(wanted);
  }

  /** Tries each at the endpoint that is given here, and returns what went wrong. */
  async reach(sites: Site[]): Promise<string[]> {
    const greet = async (site: Site): Promise<void> => {
      using client = new SiteClient(site.name, site.endpoint, (await this.of(site)).credentials, this.surroundings);
      await client.call("hello", {});
    };
    const others = sites.filter(({ id }) => id !== this.ownId());
    return (await Promise.all(others.map((site) => greet(site).then(() => [], errorMessage)))).flat();
  }

  close(): void {
    for (const client of this.#clients.values()) client[Symbol.dispose]();
    this.#clients.clear();
  }

  async #connect({ roster }: Link): Promise<Peer[]> {
    const peers: Peer[] = [];
    for (const site of sitesIn(roster)) {
      const secretKey = site.id === this.ownId() ? undefined : await this.links.secretFor(site.id);
      if (secretKey !== undefined) peers.push({ site, client: this.#clientFor(site, secretKey) });
    }
    for (const [id, client] of this.#clients) {
      if (peers.some(({ site }) => site.id === id)) continue;
      client[Symbol.dispose]();
      this.#clients.delete(id);
    }
    return peers;
  }

  #clientFor({ id, name, endpoint }: Site, secretKey: string): SiteClient {
    const kept = this.#clients.get(id);
    if (kept?.endpoint === endpoint && kept.credentials.secretKey === secretKey) return kept;
    kept?.[Symbol.dispose]();
    const client = new SiteClient(name, endpoint, { accessKey: keyNameOf(this.ownId()), secretKey }, this.surroundings);
    this.#clients.set(id, client);
    return client;
  }
}
