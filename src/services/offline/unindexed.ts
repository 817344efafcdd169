/**
 * Shard files whose records are lost with the indexes. Their headers name a key and a coding, but no size, time or
 * part number, so what they make is kept apart from the objects.
 */
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { CHECKSUM_BYTES } from "../../drive/bitrot.ts";
import type { Extent } from "../../drive/record.ts";
import { blockPosition } from "../../drive/shard-layout.ts";
import { objectSlot, type Slot } from "../../drive/slot.ts";
import { isStamp } from "../../drive/stamps.ts";
import type { Deployment, OfflineSet } from "./deployment.ts";
import { columnsOf } from "./drive-index.ts";
import type { OfflineDrive } from "./offline-drive.ts";
import { openCopies, readShardHeader, type ShardFile, type ShardHeader } from "./shard-file.ts";
import { type SetView, Survey, seesEnough } from "./survey.ts";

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

/** A file is accounted for by a later write of its key, by an unfinished upload, or by enough drives that lack its record. */
function isAccountedFor(deployment: Deployment, { slot, coding }: ShardHeader, drive: OfflineDrive): boolean {
  const viewsOf = (wanted: Slot): SetView[] => {
    const { views } = new Survey(deployment, columnsOf(wanted), columnsOf(wanted)).sight(wanted);
    return views.filter(({ set }) => set.drives.includes(drive));
  };
  const object = objectSlot(slot.bucket, slot.key);
  const views = viewsOf(object);
  if (views.every(seesEnough) || stampsIn(views).some((stamp) => stamp > coding.id)) return true;
  // An upload's own row is older than its parts. A later one has ended it.
  const upload = slot.space === object.space ? [] : stampsIn(viewsOf(slot));
  return upload.length > 0 && upload.every((stamp) => stamp < coding.id);
}

/** Each write once, however many of the drives have a shard of it. */
export function* findUnindexed(deployment: Deployment, blindSets: OfflineSet[]): Generator<Unindexed | undefined> {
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
      if (first?.holder !== drive || isAccountedFor(deployment, first.header, drive)) {
        // The caller needs its turn even while there is nothing to report.
        yield undefined;
        continue;
      }
      const extent = extentOf(first.header, Math.max(...found.map(({ file }) => file.size)));
      yield { slot: first.header.slot, extent, files: found };
    }
  }
}
