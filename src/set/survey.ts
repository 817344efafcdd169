/** Compares what the drives of a set hold, to find the slots that need repair. */
import { RowFlag, type ScanPage } from "../drive/drive.ts";
import { unpackRecord } from "../drive/record.ts";
import { type Position, positionAfter, type Space } from "../drive/slot.ts";
import { type ErasureSet, noQuorum } from "./erasure-set.ts";
import { gather } from "./gather.ts";
import { maskOf } from "./member.ts";
import { mergePages } from "./merge-pages.ts";
import { countSure } from "./verdict.ts";

export interface SurveyRequest {
  bucket: number;
  space: Space;
  from: Position;
  limit: number;
}

export interface SurveyedSlot extends Position {
  /** Every drive that answered has the same confirmed value. It says nothing of bodies and shard files. */
  agreed: boolean;
  size: number;
}

export interface Survey {
  slots: SurveyedSlot[];
  /** The drives that answered, as a mask. */
  answered: number;
  /** Where to go on, if there is more. */
  next?: Position;
}

export async function survey(set: ErasureSet, request: SurveyRequest): Promise<Survey> {
  const { replies } = await gather(set.context.clock, set.usable(set.readQuorum), ({ drive }) => drive.scan(request), {
    sufficient: (gathered) => countSure(gathered.replies) >= set.readQuorum,
  });
  if (countSure(replies) < set.readQuorum) throw noQuorum("read");
  const pages = replies.filter((page): page is ScanPage => page !== undefined);
  const merged = mergePages(pages);
  const slots = merged.slots.map(({ key, version, record, confirmed, holders, flags }) => {
    const value = holders > 0 ? unpackRecord(record) : undefined;
    const agreed = confirmed && holders === pages.length && !(flags & RowFlag.damaged) && value?.kind !== "tombstone";
    return { key, version, agreed, size: value?.size ?? 0 };
  });
  const last = merged.more ? slots.at(-1) : undefined;
  return {
    slots,
    answered: maskOf(set.members.filter((member) => replies[member.index])),
    next: last && positionAfter(last),
  };
}
