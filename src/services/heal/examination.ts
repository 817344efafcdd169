/** What each drive of a set holds of one slot. It takes no lock and changes nothing. */
import { ignore } from "../../common/errors.ts";
import { type Answer, Detail, type Drive, type Row } from "../../drive/drive.ts";
import { extentsOf, type VersionRecord } from "../../drive/record.ts";
import { blockCount } from "../../drive/shard-layout.ts";
import type { Slot } from "../../drive/slot.ts";
import { judge } from "../../set/verdict.ts";
import type { MappedDrive } from "../../store/cluster-map.ts";
import type { ServiceContext } from "../context.ts";

/** Few enough blocks per call that a drive's other work is not held up. */
const VERIFY_BLOCKS = 8;

export type CopyState = "ok" | "offline" | "missing" | "corrupt";

export interface Examination {
  /** The slot's value. Absent when it is empty, or when too few drives answered to say. */
  record: VersionRecord | undefined;
  isDecided: boolean;
  /** By place in the set. */
  states: CopyState[];
}

/** Undefined for a drive that does not answer. */
export function readCopies(
  context: ServiceContext,
  drives: MappedDrive[],
  slot: Slot,
): Promise<(Answer | undefined)[]> {
  const read = async ({ id, online }: MappedDrive): Promise<Answer | undefined> =>
    online ? context.drive(id).read({ slot, detail: Detail.wholeness }) : undefined;
  return Promise.all(drives.map((drive) => read(drive).catch(() => undefined)));
}

async function verify(drive: Drive, record: VersionRecord, row: Row, signal: AbortSignal): Promise<boolean> {
  for (const extent of extentsOf(record, row.body) ?? []) {
    for (let first = 0, blocks = blockCount(extent); first < blocks; first += VERIFY_BLOCKS) {
      signal.throwIfAborted();
      if (!(await drive.verifyBlocks({ extent, first, count: Math.min(VERIFY_BLOCKS, blocks - first) }))) return false;
    }
  }
  return true;
}

/** With `deep`, every block of every shard file is read and checked. */
export async function examine(
  context: ServiceContext,
  drives: MappedDrive[],
  slot: Slot,
  { deep, signal }: { deep: boolean; signal: AbortSignal },
): Promise<Examination> {
  const answers = await readCopies(context, drives, slot);
  const { state, found } = judge(answers, drives.length);
  const stateOf = async ({ id }: MappedDrive, answer: Answer | undefined): Promise<CopyState> => {
    if (!answer) return "offline";
    const row = found ? answer.rows.find(({ stamp }) => stamp === found.stamp) : answer.rows[0];
    if (!row) return "missing";
    return row.whole && (!deep || !found || (await verify(context.drive(id), found.record, row, signal)))
      ? "ok"
      : "corrupt";
  };
  const states = await Promise.all(
    drives.map(async (drive, place) => (await stateOf(drive, answers[place]).catch(ignore)) ?? "offline"),
  );
  return {
    record: found?.record.kind === "tombstone" ? undefined : found?.record,
    isDecided: state !== "unknown",
    states,
  };
}
