/** Which sites are linked. Every site has a copy, and the later word on each member wins. */

export interface Member {
  name: string;
  /** Scheme, host and port. */
  endpoint: string;
  /** For the objects of each bucket on their way to it. */
  bandwidthBytesPerSecond?: number;
  stamp: number;
  isRemoved?: true;
}

/** By deployment id. */
export type Roster = Readonly<Record<string, Member>>;

export interface Site extends Member {
  id: string;
}

function isLater(one: Member, other: Member | undefined): boolean {
  if (one.stamp !== other?.stamp) return one.stamp > (other?.stamp ?? -1);
  const textOf = (of: Member): string => [of.isRemoved, of.name, of.endpoint, of.bandwidthBytesPerSecond].join();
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

/** The roster with these sites' new entries, each later than the one before it. */
export function amended(roster: Roster, sites: Omit<Site, "stamp">[], now: number): Roster {
  const entries = sites.map(({ id, ...member }) => [
    id,
    { ...member, stamp: Math.max(now, (roster[id]?.stamp ?? 0) + 1) },
  ]);
  return { ...roster, ...Object.fromEntries(entries) };
}
