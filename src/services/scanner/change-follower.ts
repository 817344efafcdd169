/**
 * Follows the change logs of a set's drives. Every write is on a majority, so a read quorum of unbroken logs has
 * them all.
 */
import type { Changes, Mark } from "../../drive/change-log.ts";
import { type ErasureSet, noQuorum } from "../../set/erasure-set.ts";
import { gather } from "../../set/gather.ts";
import type { Member } from "../../set/member.ts";
import type { Cursor } from "./cache.ts";

export interface News {
  marks: Mark[];
  /** Too few logs go back to the last reading, so anything may have changed. */
  hasGap: boolean;
  /** Where to go on from, once the marks are safe. */
  cursors: Cursor[];
  readAt: number;
}

/** The replies of at least a read quorum, by place. A drive that is filling has no say. */
export async function askSoundDrives<Reply>(
  set: ErasureSet,
  ask: (member: Member) => Promise<Reply>,
): Promise<(Reply | undefined)[]> {
  const sound = set.members.filter((member) => !member.filling);
  const { replies, count } = await gather(set.context.clock, set.usable(set.readQuorum, sound), ask, {
    sufficient: (gathered) => gathered.count >= set.readQuorum,
  });
  if (count < set.readQuorum) throw noQuorum("read");
  return replies;
}

export async function readChanges(set: ErasureSet, cursors: Cursor[]): Promise<News> {
  const readAt = set.context.clock.now();
  const byDrive = new Map(cursors.map((cursor) => [cursor.drive, cursor]));
  const replies = await askSoundDrives(set, ({ drive, index }) =>
    drive.changes(byDrive.get(index)?.latest ?? Number.MAX_SAFE_INTEGER),
  );
  const unbroken: Changes[] = [];
  for (const [drive, changes] of replies.entries()) {
    if (!changes) continue;
    if (byDrive.get(drive)?.openedAs === changes.openedAs) unbroken.push(changes);
    byDrive.set(drive, { drive, openedAs: changes.openedAs, latest: changes.latest, readAt });
  }
  const marks = unbroken.flatMap((changes) => changes.marks);
  return { marks, hasGap: unbroken.length < set.readQuorum, cursors: [...byDrive.values()], readAt };
}
