/** Reading a slot: with no lock and from as few drives as will do, unless a write is under way or was cut off. */

import { type Answer, Detail } from "../drive/drive.ts";
import type { Manifest } from "../drive/manifest.ts";
import { type StoredPart, storedSize, unpackParts, type VersionRecord } from "../drive/record.ts";
import { keyName, type Slot } from "../drive/slot.ts";
import { type ErasureSet, noQuorum } from "./erasure-set.ts";
import { StoreError } from "./errors.ts";
import { gather } from "./gather.ts";
import { decodeInline } from "./inline.ts";
import { type Transaction, transact } from "./transaction.ts";
import { type Answers, countSure, type Found, judge, liveRecord, manifestIn } from "./verdict.ts";

/** A slot's value with as much of its body as was asked for. No record means that the slot is empty. */
export interface Content {
  record?: VersionRecord;
  bytes?: Uint8Array;
  parts?: StoredPart[];
  manifest?: Manifest;
  /** The parts, or the manifest, as they are stored. */
  partList?: Uint8Array;
}

export function tooFewShards({ key }: Slot): StoreError {
  return new StoreError("ServiceUnavailable", "Too few intact shards of this object are available.", { Key: key });
}

export async function readSlot(set: ErasureSet, slot: Slot, detail: Detail): Promise<Content> {
  const locks = set.context.locksFor(slot.key);
  return (
    (await readDecided(set, slot, detail)) ??
    (await locks.withLock(keyName(slot), "read", () => readDecided(set, slot, detail))) ??
    (await transact(set, slot, (transaction) => readSettling(transaction, slot, detail)))
  );
}

/**
 * Undefined when the drives disagree.
 *
 * A drive with nothing in the slot has missed the write, or has just cleared away its tombstone. In the second case the
 * holder has the tombstone by now, so the value stands only if a second read finds it again: that is `suspect`.
 */
export async function readDecided(
  set: ErasureSet,
  slot: Slot,
  detail: Detail,
  suspect?: string,
): Promise<Content | undefined> {
  let content: Content | undefined;
  let stamp: string | undefined;
  const { replies } = await gather(
    set.context.clock,
    set.inReadOrder(set.rotationOf(slot.key)),
    (member) => member.drive.read({ slot, detail }),
    {
      first: drivesToAskFirst(set, slot, detail),
      satisfied({ replies: answers }): boolean {
        const { state, found } = judge(answers, set.driveCount);
        if (state === "decided") content = contentOf(set, slot, detail, found, answers);
        stamp = found?.stamp;
        return content !== undefined;
      },
      sufficient: ({ replies: answers }) => countSure(answers) >= set.readQuorum,
    },
  );
  if (countSure(replies) < set.readQuorum) throw noQuorum("read");
  if (set.members.some(({ index, filling }) => replies[index]?.sure === false && !filling)) {
    set.context.owner.reportDamage(slot);
  }
  if (!content?.record || stamp === suspect || replies.every((answer) => !answer?.sure || holds(answer, stamp))) {
    return content;
  }
  return suspect === undefined ? readDecided(set, slot, detail, stamp) : undefined;
}

export function drivesToAskFirst(set: ErasureSet, slot: Slot, detail: Detail): number {
  return detail === Detail.inlineShard ? set.driveCount - set.parityOf(slot, "STANDARD") : set.readQuorum;
}

export function holds({ rows }: Answer, stamp: string | undefined): boolean {
  return rows.some((row) => row.stamp === stamp);
}

export async function readSettling(transaction: Transaction, slot: Slot, detail: Detail): Promise<Content> {
  const { set } = transaction;
  const isEnough = ({ found, answers }: { found?: Found; answers: Answers }): boolean =>
    contentOf(set, slot, detail, found, answers) !== undefined;
  const view = await transaction.look(slot, detail, isEnough);
  await transaction.settle(view);
  const content = contentOf(set, slot, detail, view.found, view.answers);
  if (!content) throw tooFewShards(slot);
  return content;
}

/** Undefined when these answers lack too much of the body. */
export function contentOf(
  { context }: ErasureSet,
  slot: Slot,
  detail: Detail,
  found: Found | undefined,
  answers: Answers,
): Content | undefined {
  const record = liveRecord(found);
  const data = record?.data;
  if (found && data?.form === "inline" && detail >= Detail.inlineShard) {
    const { bytes, damaged } = decodeInline(context.codec, data, storedSize(found.record), found.stamp, answers);
    if (damaged && detail === Detail.inlineShard) context.owner.reportDamage(slot);
    return bytes && { record, bytes };
  }
  if (data?.form === "parts" && detail >= Detail.partList) {
    for (const { body } of answers.flatMap((answer) => answer?.rows ?? [])) {
      const parts = unpackParts(data, body);
      if (parts) return { record, parts, partList: body };
    }
    return undefined;
  }
  if (record?.transition && detail >= Detail.partList) {
    const kept = manifestIn(answers, record.transition);
    return kept && { record, manifest: kept.manifest, partList: kept.body };
  }
  return { record };
}
