/**
 * What the drives' rows say about a slot.
 *
 * A write is chosen once it is on its write quorum. Only a chosen write is ever acknowledged or returned, and a read
 * quorum meets every write quorum, so the newest row that a read quorum shows is either the value or a write that
 * was cut off.
 */
import type { Answer } from "../drive/drive.ts";
import { unpackRecord, type VersionRecord } from "../drive/record.ts";
import { majorityOf, readQuorumOf } from "./erasure-set.ts";
import { writeQuorum } from "./geometry.ts";

export type Answers = readonly (Answer | undefined)[];

export interface Found {
  stamp: string;
  bytes: Uint8Array;
  record: VersionRecord;
  /** The drives that have this row, as a mask. */
  holders: number;
}

export interface Verdict {
  /**
   * - decided: `found` is the value, and no later reader can see an older one.
   * - unsettled: the newest write may be under way or cut off. `found` is what to restate, under a promise.
   * - unknown: too few drives answered to say.
   */
  state: "decided" | "unsettled" | "unknown";
  found?: Found;
}

export function countSure(answers: readonly ({ sure: boolean } | undefined)[]): number {
  return answers.reduce((count, answer) => count + (answer?.sure ? 1 : 0), 0);
}

export function liveRecord(found: Found | undefined): VersionRecord | undefined {
  return found?.record.kind === "tombstone" ? undefined : found?.record;
}

export function judge(answers: Answers, driveCount: number): Verdict {
  if (countSure(answers) < readQuorumOf(driveCount)) return { state: "unknown" };
  let state: Verdict["state"] = "decided";
  for (let row = newestBefore(answers, undefined); row; row = newestBefore(answers, row.stamp)) {
    const found: Found = { stamp: row.stamp, bytes: row.record, record: unpackRecord(row.record), holders: 0 };
    let holding = 0;
    let lacking = 0;
    let confirmed = false;
    answers.forEach((answer, index) => {
      const held = answer?.rows.find(({ stamp }) => stamp === found.stamp);
      if (held) {
        holding++;
        found.holders |= 1 << index;
        confirmed ||= held.confirmed;
      } else if (answer?.sure) lacking++;
    });

    // Only the write that brought the shards needs more than a majority, or can be too scarce to read.
    const data = found.record.born === found.stamp ? found.record.data : undefined;
    const quorum = data ? writeQuorum(data) : majorityOf(driveCount);
    if (confirmed || holding >= quorum) return { state, found };
    state = "unsettled";
    if (!data) return { state, found };
    const cannotBeChosen = lacking > driveCount - quorum;
    if (!cannotBeChosen) return holding >= data.dataShards ? { state, found } : { state: "unknown" };
  }
  return { state };
}

function newestBefore(answers: Answers, before: string | undefined): Answer["rows"][number] | undefined {
  let newest: Answer["rows"][number] | undefined;
  for (const answer of answers) {
    const row = answer?.rows.find(({ stamp }) => before === undefined || stamp < before);
    if (row && (!newest || row.stamp > newest.stamp)) newest = row;
  }
  return newest;
}
