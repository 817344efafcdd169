import { lookup } from "node:dns/promises";
import { isIP, isIPv6 } from "node:net";
import { hostname, networkInterfaces } from "node:os";
import { SetupError } from "../common/errors.ts";
import type { Settings } from "./settings.ts";

/** What this machine knows about names and about itself. */
export interface Network {
  /** The addresses of a name. Rejects while it has none. */
  resolve(host: string): Promise<string[]>;
  localAddresses(): string[];
  hostname(): string;
}

const systemNetwork: Network = {
  resolve: async (host: string): Promise<string[]> => (await lookup(host, { all: true })).map(({ address }) => address),
  localAddresses: (): string[] =>
    Object.values(networkInterfaces()).flatMap((entries = []) => entries.map(({ address }) => address)),
  hostname,
};

export function isEveryInterface(host: string): boolean {
  return ["", "0.0.0.0", "::"].includes(host);
}

/** One spelling for each IPv6 address. */
function canonical(address: string): string {
  return isIPv6(address) ? new URL(`http://[${address.replace(/%.*/, "")}]`).hostname : address;
}

/** Empty while the name does not resolve. */
async function addressesOf(host: string, network: Network): Promise<string[]> {
  const bare = host.replace(/^\[|\]$/g, "");
  const addresses = isIP(bare) ? [bare] : await network.resolve(bare).catch((): string[] => []);
  return addresses.map(canonical);
}

/**
 * Which of the layout's origins is this process: the one with its port and an address that it listens on.
 * Undefined while the answer depends on a name that does not resolve yet.
 */
export async function findLocalNode(
  nodes: string[],
  { host, port }: Settings["address"],
  network: Network = systemNetwork,
): Promise<string | undefined> {
  const origins = [...new Set(nodes)];
  const onPort = origins.filter((node) => node.endsWith(`:${port}`));
  if (onPort.length === 0) {
    throw new SetupError(
      `This server listens on port ${port}, which none of the nodes uses: ${origins.join(", ")}. Set --address to this node's port.`,
    );
  }

  const everywhere = isEveryInterface(host);
  const own = everywhere ? network.localAddresses().map(canonical) : await addressesOf(host, network);
  const isOwn = (address: string): boolean => own.includes(address) || (everywhere && address.startsWith("127."));
  const candidates = await Promise.all(
    onPort.map(async (node) => ({ node, addresses: await addressesOf(new URL(node).hostname, network) })),
  );
  const matches = candidates.filter(({ addresses }) => addresses.some(isOwn)).map(({ node }) => node);
  if (matches.length > 1) {
    throw new SetupError(
      `Several nodes lead to this server: ${matches.join(", ")}. Give each node its own port, or its own host in --address.`,
    );
  }
  if (matches.length === 1) return matches[0];
  if (own.length === 0 || candidates.some(({ addresses }) => addresses.length === 0)) return undefined;

  // A machine's own name leads elsewhere behind NAT, and for a while after a pod has moved.
  const ownName = `${network.hostname().toLowerCase()}.`;
  const namesakes = onPort.filter((node) => `${new URL(node).hostname}.`.startsWith(ownName));
  if (everywhere && namesakes.length === 1) return namesakes[0];
  throw new SetupError(
    `None of the nodes leads to this server, which listens on ${own.join(", ")}: ${onPort.join(", ")}. Check --address and the host names.`,
  );
}
