/**
 * Which versions of a key count, from what each drive says. A version counts only on as many drives as MinIO would
 * need to serve it, which is at least half of its set. MinIO acknowledges writes and deletes on more than half, so
 * nothing that was overwritten or deleted can count.
 */
import { join } from "node:path";
import { errorMessage } from "../../../common/errors.ts";
import { elementAt } from "../../../common/lists.ts";
import { type DriveSet, isBlind, type MinioDrive } from "./drives.ts";
import { type FileOpener, isAbsent } from "./files.ts";
import { INTERNAL, parseXlMeta, type XlVersion } from "./xl-meta.ts";

/** What one drive says of a key. */
export interface Testimony {
  drive: MinioDrive;
  /** The key's folder on the drive. */
  path: string;
  versions: XlVersion[];
  writtenAt: number;
  /** Why its record cannot be read. */
  damage?: string;
}

export interface Holder {
  files: FileOpener;
  path: string;
  version: XlVersion;
  /** Its place in the drive's record, from zero. */
  place: number;
  writtenAt: number;
}

export interface Elected {
  version: XlVersion;
  holders: Holder[];
  /** Why it cannot be trusted or read, though it may well exist. */
  shortfall?: string;
  /** The drives are evenly split over its tags, locks or metadata. */
  isDisputed?: boolean;
}

export interface Election {
  /** Newest first. */
  versions: Elected[];
  /** What failed writes and deletes left on a minority of drives. */
  leftovers: XlVersion[];
  /** Why the key may have versions that nobody can name. */
  doubt: string | undefined;
  /** A set that would hold the key in its pool, and cannot tell. */
  blindSet?: DriveSet | undefined;
}

const RECORDS = ["xl.meta", "xl.json"];
/** Drives may rightly differ in these. */
const PER_DRIVE = new RegExp(`^${INTERNAL}(inline-data|healing|data-mov)$`);

export async function testify(drive: MinioDrive, bucket: string, folder: string): Promise<Testimony> {
  const path = join(drive.path, bucket, folder);
  for (const name of RECORDS) {
    try {
      const { bytes, writtenAt } = await drive.files.readWhole(`${path}/${name}`);
      return { drive, path, versions: parseXlMeta(bytes), writtenAt };
    } catch (error) {
      if (!isAbsent(error)) return { drive, path, versions: [], writtenAt: 0, damage: errorMessage(error) };
    }
  }
  return { drive, path, versions: [], writtenAt: 0 };
}

export function hasRecord({ versions, damage }: Testimony): boolean {
  return versions.length > 0 || damage !== undefined;
}

/** Equal for the shards of one write. */
function writeOf({ id, timeNs, layout, metadata }: XlVersion): string {
  const sizes = layout?.parts.map(({ storedSize }) => storedSize);
  return `${id} ${timeNs} ${layout?.dataShards} ${layout?.parityShards} ${sizes} ${layout && metadata.get("etag")}`;
}

function quorumOf({ layout }: XlVersion, setSize: number): number {
  const hasShards = layout?.parts.some(({ storedSize }) => storedSize > 0);
  return Math.max(Math.ceil(setSize / 2), layout && hasShards ? layout.dataShards : 0);
}

function isAlike({ metadata: a }: XlVersion, { metadata: b }: XlVersion): boolean {
  for (const [name, value] of a) if (b.get(name) !== value && !PER_DRIVE.test(name)) return false;
  for (const name of b.keys()) if (!a.has(name) && !PER_DRIVE.test(name)) return false;
  return true;
}

/** Tags and locks change in place, so a drive that was away holds the same write with other metadata. */
function settleMetadata(holders: Holder[]): Elected {
  const camps: Holder[][] = [];
  for (const holder of holders.toSorted((a, b) => b.writtenAt - a.writtenAt)) {
    const camp = camps.find((members) => isAlike(elementAt(members, 0).version, holder.version));
    if (camp) camp.push(holder);
    else camps.push([holder]);
  }
  const [largest = [], next] = camps.sort((a, b) => b.length - a.length);
  return { version: elementAt(largest, 0).version, holders, isDisputed: largest.length === next?.length };
}

/** Of versions with one time, MinIO serves the first in the record. A drive that lacks one has the others too early. */
function newestFirst(a: Elected, b: Elected): number {
  const placeOf = ({ holders }: Elected): number => Math.max(...holders.map(({ place }) => place));
  return Number(b.version.timeNs - a.version.timeNs) || placeOf(a) - placeOf(b);
}

function electInSet(set: DriveSet, testimonies: Testimony[], election: Election): void {
  const writes = new Map<string, Holder[]>();
  for (const { drive, path, versions, writtenAt } of testimonies) {
    for (const [place, version] of versions.entries()) {
      const write = writeOf(version);
      const holders = writes.get(write) ?? [];
      if (holders.at(-1)?.path !== path)
        writes.set(write, [...holders, { files: drive.files, path, version, place, writtenAt }]);
    }
  }
  const sure = testimonies.filter(({ damage, drive }) => damage === undefined && !drive.isHealing);
  for (const holders of writes.values()) {
    const elected = settleMetadata(holders);
    const quorum = quorumOf(elected.version, set.size);
    const deniers = sure.filter(({ path }) => !holders.some((holder) => holder.path === path));
    // A drive with no record at all may have lost it, so half of the set is proof only if each has one.
    const isRefuted = deniers.length > set.size / 2 || deniers.filter(hasRecord).length >= set.size / 2;
    const shortfall = `Its record is on ${holders.length} of the ${set.size} drives of its set, and it needs ${quorum}.`;
    if (holders.length >= quorum) election.versions.push(elected);
    else if (isRefuted) election.leftovers.push(elected.version);
    else election.versions.push({ ...elected, shortfall });
  }
  const readable = testimonies.filter((one) => sure.includes(one) || one.versions.length > 0).length;
  const damage = testimonies.find((testimony) => testimony.damage)?.damage;
  // Half of a set without any record may have lost it, as above.
  if (damage && (readable < set.size / 2 || (readable === set.size / 2 && writes.size === 0))) {
    election.doubt = `Only ${readable} of the ${set.size} drives of its set can tell its versions. ${damage}`;
  }
}

/** A key may be in one set of each pool. Of two writes with one id, the later counts. */
export function elect(bySet: ReadonlyMap<DriveSet, Testimony[]>): Election {
  const election: Election = { versions: [], leftovers: [], doubt: undefined };
  for (const [set, testimonies] of bySet) electInSet(set, testimonies, election);
  const byId = new Map<string, Elected>();
  const readableFirst = (a: Elected, b: Elected): number => Number(Boolean(a.shortfall)) - Number(Boolean(b.shortfall));
  const laterFirst = (a: Elected, b: Elected): number => Number(b.version.timeNs - a.version.timeNs);
  for (const elected of election.versions.sort((a, b) => laterFirst(a, b) || readableFirst(a, b))) {
    if (!byId.has(elected.version.id)) byId.set(elected.version.id, elected);
  }
  const leftovers = election.leftovers.filter(({ id }) => !byId.has(id));
  return {
    versions: [...byId.values()].sort(newestFirst),
    leftovers,
    doubt: election.doubt,
    blindSet: [...bySet.keys()].find(isBlind),
  };
}
