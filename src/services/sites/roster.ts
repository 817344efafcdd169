/** Which sites are linked. Every site has a copy, and the later word on each member wins, but no edit undoes a removal. */

export interface Member {
  name: string;
  /** Scheme, host and port. */
  endpoint: string;
  /** The one that requests to it must be signed for, if any. */
  region?: string;
  /** For the objects that each other site sends it. */
  bandwidthBytesPerSecond?: number;
  /** The stamps of its last addition, and of its last change. */
  added: number;
  stamp: number;
  isRemoved?: true;
}

/** By deployment id. */
export type Roster = Readonly<Record<string, Member>>;

export interface Site extends Member {
  id: string;
}

function isMember(member: Partial<Member> | null): boolean {
  const { name, endpoint, added, stamp } = member ?? {};
  const isOrigin =
    typeof endpoint === "string" && /^https?:/.test(endpoint) && URL.parse(endpoint)?.origin === endpoint;
  return typeof name === "string" && isOrigin && Number.isSafeInteger(added) && Number.isSafeInteger(stamp);
}

/** One member that nothing can connect to would stop all sites, and their removal too. */
export function isRoster(roster: unknown): boolean {
  return typeof roster === "object" && roster !== null && Object.values(roster).every(isMember);
}

function isLater(one: Member, other: Member | undefined): boolean {
  if (one.added !== other?.added) return one.added > (other?.added ?? -1);
  if (one.isRemoved !== other.isRemoved) return one.isRemoved === true;
  if (one.stamp !== other.stamp) return one.stamp > other.stamp;
  const textOf = (of: Member): string => [of.name, of.endpoint, of.region, of.bandwidthBytesPerSecond].join();
  return textOf(one) > textOf(other);
}

export function mergeRosters(ours: Roster, theirs: Roster): Roster {
  const later = Object.entries(theirs).filter(([id, member]) => isLater(member, ours[id]));
  return { ...ours, ...Object.fromEntries(later) };
}

/** Those that have not been removed, by name. */
export function sitesIn(roster: Roster): Site[] {
  const sites = Object.entries(roster).flatMap(([id, member]) => (member.isRemoved ? [] : [{ ...member, id }]));
  return sites.sort((one, other) => one.name.localeCompare(other.name));
}

/** The roster with these sites' new entries, each later than the one before it. One without `added` is added anew. */
export function amended(roster: Roster, sites: (Omit<Site, "added" | "stamp"> & Partial<Site>)[], now: number): Roster {
  const entries = sites.map(({ id, ...member }) => {
    const stamp = Math.max(now, (roster[id]?.stamp ?? 0) + 1);
    return [id, { added: stamp, ...member, stamp }];
  });
  return { ...roster, ...Object.fromEntries(entries) };
}
