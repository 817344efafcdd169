/**
 * Shard files whose records are lost with the indexes. Their headers name a key and a coding, but no size, time,
 * version, encryption or part number, so what they make is kept apart from the objects.
 */
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { CHECKSUM_BYTES } from "../../drive/bitrot.ts";
import type { Extent } from "../../drive/record.ts";
import { blockPosition } from "../../drive/shard-layout.ts";
import { NULL_VERSION, objectSlot, type Slot, Space } from "../../drive/slot.ts";
import { isStamp } from "../../drive/stamps.ts";
import { versionIdOf } from "../../drive/version-ids.ts";
import type { BucketNames } from "./bucket-names.ts";
import { choose } from "./choice.ts";
import { findExtents } from "./content.ts";
import type { Deployment, OfflineSet } from "./deployment.ts";
import { columnsOf } from "./drive-index.ts";
import type { OfflineDrive } from "./offline-drive.ts";
import { openCopies, readShardHeader, type ShardFile, type ShardHeader } from "./shard-file.ts";
import { type SetView, type Sighting, Survey, seesEnough } from "./survey.ts";

/** Versions whose ids agree in so many digits were written within minutes of each other. */
const NEARBY_DIGITS = 7;

export interface Unindexed {
  slot: Slot;
  /** Its size includes the padding of the last block. */
  extent: Extent;
  /** Open until the next is asked for. */
  files: ShardFile[];
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder).sort();
  } catch {
    return [];
  }
}

function* shardIds({ paths }: OfflineDrive): Generator<string> {
  for (const folder of namesIn(paths.shards)) yield* namesIn(join(paths.shards, folder)).filter(isStamp);
}

function extentOf({ coding }: ShardHeader, fileBytes: number): Extent {
  const extent = { ...coding, rotation: 0, size: 0 };
  const [start, second] = [blockPosition(extent, 0), blockPosition(extent, 1)];
  const wholeBlocks = Math.max(0, Math.floor((fileBytes - start) / (second - start)));
  const lastShardBytes = Math.max(0, fileBytes - blockPosition(extent, wholeBlocks) - CHECKSUM_BYTES);
  return { ...extent, size: wholeBlocks * coding.blockBytes + lastShardBytes * coding.dataShards };
}

function stampsIn(views: SetView[]): string[] {
  return views.flatMap(({ witnesses }) =>
    witnesses.flatMap(({ holding }) => holding?.rows.map((row) => row.stamp) ?? []),
  );
}

function claims(sighting: Sighting, id: string): boolean {
  const choice = choose(sighting);
  const extents = choice?.values.flatMap(({ record }) => findExtents(record, choice.view.witnesses) ?? []);
  return extents?.some((extent) => extent.id === id) ?? false;
}

/**
 * Whether a version claims the file, or enough drives show that none does. Undefined for a key without versions.
 * A header names the null version whichever version the file became, and a later write does not replace that one.
 */
function isAccountedForByVersions(
  deployment: Deployment,
  { slot, coding }: ShardHeader,
  drive: OfflineDrive,
  isVersioned: boolean,
): boolean | undefined {
  const key = [slot.bucket, Space.objects, slot.key];
  const id = versionIdOf(coding.id);
  for (const sighting of new Survey(deployment, [...key, id.slice(0, NEARBY_DIGITS)], [...key, id])) {
    if (claims(sighting, coding.id)) return true;
  }
  const survey = new Survey(deployment, key, key);
  let hasVersions = isVersioned;
  for (const sighting of survey) {
    hasVersions ||= sighting.slot.version !== NULL_VERSION;
    if (claims(sighting, coding.id)) return true;
  }
  return hasVersions ? ![...survey.blindSets].some((set) => set.drives.includes(drive)) : undefined;
}

/** A file is accounted for by a later write of its key, by an unfinished upload, or by enough drives that lack its record. */
function isAccountedFor(deployment: Deployment, header: ShardHeader, drive: OfflineDrive, names: BucketNames): boolean {
  const { slot, coding } = header;
  const viewsOf = (wanted: Slot): SetView[] => {
    const { views } = new Survey(deployment, columnsOf(wanted), columnsOf(wanted)).sight(wanted);
    return views.filter(({ set }) => set.drives.includes(drive));
  };
  const object = objectSlot(slot.bucket, slot.key);
  const views = viewsOf(object);
  const byVersions = isAccountedForByVersions(deployment, header, drive, names.isVersioned(slot.bucket));
  if (byVersions ?? (views.every(seesEnough) || stampsIn(views).some((stamp) => stamp > coding.id))) return true;
  // An upload's own row is older than its parts. A later one has ended it.
  const upload = slot.space === object.space ? [] : stampsIn(viewsOf(slot));
  return upload.length > 0 && upload.every((stamp) => stamp < coding.id);
}

/** Each write once, however many of the drives have a shard of it. */
export function* findUnindexed(
  deployment: Deployment,
  blindSets: OfflineSet[],
  names: BucketNames,
): Generator<Unindexed | undefined> {
  const drives = [...new Set(blindSets.flatMap((set) => set.drives))];
  for (const drive of drives) {
    const fellows = drives.filter((other) =>
      blindSets.some((set) => [drive, other].every((one) => set.drives.includes(one))),
    );
    for (const id of shardIds(drive)) {
      using closer = new DisposableStack();
      const found = fellows.flatMap((holder) =>
        openCopies(holder, id, closer).flatMap((file) => {
          const header = readShardHeader(file, id);
          return header ? { holder, header, file, shard: header.shard } : [];
        }),
      );
      const first = found.find(({ holder, file }) => file.path.startsWith(holder.paths.shards));
      if (first?.holder !== drive || isAccountedFor(deployment, first.header, drive, names)) {
        // The caller needs its turn even while there is nothing to report.
        yield undefined;
        continue;
      }
      const extent = extentOf(first.header, Math.max(...found.map(({ file }) => file.size)));
      yield { slot: first.header.slot, extent, files: found };
    }
  }
}
