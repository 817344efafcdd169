/** The bodies of `mc admin replicate`. */

import { decodeText } from "../../common/text-file.ts";
import { httpUrl, isBareOrigin } from "../../common/urls.ts";
import { isName } from "../../iam/directory/names.ts";
import { notImplemented } from "../../s3/errors.ts";
import { refusal } from "../../services/sites/link.ts";
import type { Candidate } from "../../services/sites/linking.ts";
import type { SiteChanges } from "../../services/sites/membership.ts";
import { AdminError } from "../errors.ts";

const MAX_SITES = 32;

type Fields = Record<string, unknown>;

export function refuseSharedExpiry(query: URLSearchParams): void {
  if (!["replicateILMExpiry", "enableILMExpiryReplication"].some((flag) => query.get(flag) === "true")) return;
  throw notImplemented("replicating lifecycle rules between sites");
}

/** The message never quotes it, as it may hold a password. */
function parseEndpoint(text: unknown): string {
  const url = typeof text === "string" ? httpUrl(text.trim()) : undefined;
  if (url && isBareOrigin(url)) return url.origin;
  throw refusal("A site's endpoint is http:// or https://, a host and perhaps a port, with nothing else.");
}

function parseCandidate(site: Fields | null): Candidate {
  const { name, endpoints, accessKey, secretKey } = site ?? {};
  if (typeof name !== "string" || !isName(name)) {
    throw refusal("A site's name has 1 to 128 characters, with no comma, equals sign or control character.");
  }
  if (typeof accessKey !== "string" || !isName(accessKey) || typeof secretKey !== "string" || !secretKey) {
    throw refusal(`The site ${JSON.stringify(name)} needs an access key and a secret key.`);
  }
  return { name, endpoint: parseEndpoint(endpoints), credentials: { accessKey, secretKey } };
}

export function parseCandidates(body: Uint8Array): Candidate[] {
  let sites: unknown;
  try {
    sites = JSON.parse(decodeText(body));
  } catch {
    throw new AdminError("XMinioAdminConfigBadJSON", "The body is not valid JSON.");
  }
  if (!Array.isArray(sites) || sites.length < 2 || sites.length > MAX_SITES) {
    throw refusal(`From 2 to ${MAX_SITES} sites can be linked.`);
  }
  const candidates = sites.map(parseCandidate);
  // `mc` shows them in capitals.
  const names = candidates.map(({ name }) => name.toUpperCase());
  const repeated = candidates.find(({ name }, at) => names.indexOf(name.toUpperCase()) !== at);
  if (repeated) throw refusal(`Two sites are named ${JSON.stringify(repeated.name)}.`);
  return candidates;
}

export function parseChanges({ endpoint, sync, defaultbandwidth }: Fields): SiteChanges {
  if (sync === "enable") throw notImplemented("synchronous replication of objects");
  const changes: SiteChanges = endpoint ? { endpoint: parseEndpoint(endpoint) } : {};
  const { set, bandwidthLimitPerBucket: limit } = (defaultbandwidth ?? {}) as Fields;
  if (!set) return changes;
  if (typeof limit !== "number" || !Number.isSafeInteger(limit) || limit < 0) {
    throw refusal("A bandwidth is a whole number of bytes per second, or 0 for no limit.");
  }
  return { ...changes, bandwidthBytesPerSecond: limit || undefined };
}

/** Undefined for all of them. */
export function parseLeaving({ all, sites }: Fields): string[] | undefined {
  if (all === true) return undefined;
  if (Array.isArray(sites) && sites.length > 0 && sites.every((name) => typeof name === "string")) return sites;
  throw refusal("Name the sites to remove, or all of them.");
}
