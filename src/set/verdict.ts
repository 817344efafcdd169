/**
 * What the drives' rows say about a slot.
 *
 * A write is chosen once it is on its write quorum. Only a chosen write is ever acknowledged or returned, and a read
 * quorum meets every write quorum, so the newest row that a read quorum shows is either the value or a write that
 * was cut off.
 *
 * A write that brings shards must be on every drive that it was sent to, or be restated. Otherwise the loss of one
 * drive could leave too few shards of a write that may have been acknowledged, and no way back to the one before it.
 */

import type { Answer } from "../drive/drive.ts";
import { type Manifest, unpackManifest } from "../drive/manifest.ts";
import { type Transition, unpackRecord, type VersionRecord } from "../drive/record.ts";
import { majorityOf, readQuorumOf } from "./erasure-set.ts";
import { writeQuorum } from "./geometry.ts";
import { countBits } from "./member.ts";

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
   * - unknown: too few drives answered to say. `found`, if any, is a write that may be chosen and cannot be read.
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

/** The first intact copy, and the bytes that it is stored as. */
export function manifestIn(
  answers: Answers,
  transition: Transition,
): { manifest: Manifest; body?: Uint8Array } | undefined {
  for (const { body } of answers.flatMap((answer) => answer?.rows ?? [])) {
    const manifest = unpackManifest(transition, body);
    if (manifest) return { manifest, body };
  }
  return undefined;
}

export function judge(answers: Answers, driveCount: number): Verdict {
  if (countSure(answers) < readQuorumOf(driveCount)) return { state: "unknown" };
  let state: Verdict["state"] = "decided";
  for (let row = newestBefore(answers, undefined); row; row = newestBefore(answers, row.stamp)) {
    const record = unpackRecord(row.record);
    const { answered, holders, sureHolders, lacking, confirmed } = tally(answers, row.stamp);
    const found: Found = { stamp: row.stamp, bytes: row.record, record, holders };
    const isOriginal = record.born === row.stamp;
    // Only the write that brought the shards needs more than a majority, or can be too scarce to read.
    const data = isOriginal ? record.data : undefined;
    const quorum = data ? writeQuorum(data) : majorityOf(driveCount);
    // A chosen row that no sure drive has was deleted, and its holder has lost the tombstone.
    const isLeftOver = sureHolders === 0 && record.kind !== "tombstone";
    const needed = isOriginal && record.needsAll ? ((1 << driveCount) - 1) & ~(record.bypassed ?? 0) : 0;
    const isChosen = confirmed || (countBits(holders) >= quorum && (needed & ~holders) === 0);
    if (!isLeftOver && isChosen) return { state, found };

    state = "unsettled";
    // Drives that lack a tombstone may have cleared it away, so it always stands.
    if (record.kind === "tombstone") return { state, found };
    const without = (lacking | (isOriginal ? (record.bypassed ?? 0) : 0)) & ~holders;
    if (countBits(without) > driveCount - quorum) continue;
    // A marker or a list of parts brings no shards, so a drive that may have lost it will do. Still it goes forward
    // only from so many drives that no promise can have missed it, or its key could have moved to another pool.
    const isScarce =
      isOriginal && (record.kind === "deleteMarker" || data?.form === "parts")
        ? countBits(answered & ~without) < readQuorumOf(driveCount)
        : countBits(holders) < (data?.dataShards ?? 1);
    if (isScarce && (needed & lacking) !== 0) continue;
    return { state: isScarce ? "unknown" : state, found };
  }
  return { state };
}

/** As masks. Only a drive that is sure counts as lacking the row. */
function tally(
  answers: Answers,
  stamp: string,
): { answered: number; holders: number; sureHolders: number; lacking: number; confirmed: boolean } {
  let answered = 0;
  let holders = 0;
  let sure = 0;
  let confirmed = false;
  answers.forEach((answer, index) => {
    const held = answer?.rows.find((row) => row.stamp === stamp);
    if (answer) answered |= 1 << index;
    if (held) holders |= 1 << index;
    if (answer?.sure) sure |= 1 << index;
    confirmed ||= held?.confirmed ?? false;
  });
  return { answered, holders, sureHolders: holders & sure, lacking: sure & ~holders, confirmed };
}

function newestBefore(answers: Answers, before: string | undefined): Answer["rows"][number] | undefined {
  let newest: Answer["rows"][number] | undefined;
  for (const answer of answers) {
    const row = answer?.rows.find(({ stamp }) => before === undefined || stamp < before);
    if (row && (!newest || row.stamp > newest.stamp)) newest = row;
  }
  return newest;
}
