/**
 * Which write of a slot to recover. Where a server could decide, this decides alike. Where a server would answer 503,
 * it takes the newest write that may be current, and says that it is not sure.
 *
 * A delete leaves no trace once every drive has it. So an old row on a drive that has been set back in time is told
 * from a live one only by the other drives, which are sure that they lack it.
 */
import { BunkerError } from "../../common/errors.ts";
import type { Answer } from "../../drive/drive.ts";
import { unpackRecord, type VersionRecord } from "../../drive/record.ts";
import { majorityOf } from "../../set/erasure-set.ts";
import { writeQuorum } from "../../set/geometry.ts";
import { judge } from "../../set/verdict.ts";
import { countPlaces, type SetView, type Sighting, type Witness } from "./survey.ts";

export interface Write {
  stamp: string;
  record: VersionRecord;
}

export interface Choice {
  view: SetView;
  /** The current value, then those before it back to the last delete. Empty for a slot without a value. */
  values: Write[];
  /** The slot holds a delete marker, and so no `values`. */
  marker?: Write;
  /** Why the drives do not prove this. */
  doubt?: string;
  /** Why there are no `values`, although the slot may have one. */
  unreadable?: string;
}

const TOO_FEW = "Too few intact indexes were given to rule out a later write or delete.";
const DAMAGED = "Its record is damaged on too many drives.";
const CONTRADICTED = "Other drives have no trace of it, so it may have been deleted.";

/** Newest first. */
function writesIn({ witnesses }: SetView): Write[] {
  const rows = new Map(witnesses.flatMap(({ holding }) => holding?.rows ?? []).map((row) => [row.stamp, row.record]));
  return [...rows]
    .map(([stamp, bytes]) => ({ stamp, record: unpackRecord(bytes) }))
    .sort((a, b) => (a.stamp < b.stamp ? 1 : -1));
}

/** By place, as a server would hear them. Two copies of a drive answer as one. */
function answersOf(witnesses: Witness[]): (Answer | undefined)[] {
  const answers: (Answer | undefined)[] = [];
  for (const { source, holding, sure } of witnesses) {
    const place = source.drive.place?.index;
    if (place === undefined || source.standing === "outdated") continue;
    const twin = answers[place];
    const rows = [...(twin?.rows ?? []), ...(holding?.rows ?? [])].sort((a, b) => (a.stamp < b.stamp ? 1 : -1));
    answers[place] = { rows, sure: sure || twin?.sure === true, pending: false };
  }
  return answers;
}

/** What follows if so many drives are sure to lack a write that it is not on its quorum. */
function fateOf({ stamp, record }: Write, { set, witnesses }: SetView): "possible" | "cutOff" | "deleted" | "disputed" {
  const { driveCount } = set;
  if (driveCount === undefined || record.kind === "tombstone") return "possible";
  const rowOf = ({ holding }: Witness): Answer["rows"][number] | undefined =>
    holding?.rows.find((row) => row.stamp === stamp);
  const lacking = countPlaces(witnesses.flatMap((witness) => (witness.sure && !rowOf(witness) ? witness.source : [])));
  const isOriginal = record.born === stamp;
  const quorum = isOriginal && record.data ? writeQuorum(record.data) : majorityOf(driveCount);
  if (lacking <= driveCount - quorum) return "possible";
  const confirming = witnesses.filter((witness) => rowOf(witness)?.confirmed);
  if (confirming.length === 0) return "cutOff";
  return confirming.some(({ sure }) => sure) ? "disputed" : "deleted";
}

function chooseInSet(view: SetView): Choice {
  const { driveCount } = view.set;
  const verdict = driveCount === undefined ? undefined : judge(answersOf(view.witnesses), driveCount);
  const isKnown = verdict !== undefined && verdict.state !== "unknown";
  const candidates = writesIn(view).filter(({ stamp }) => !isKnown || stamp <= (verdict.found?.stamp ?? ""));
  const fates = candidates.map((write) => fateOf(write, view));
  const head = fates.findIndex((fate) => fate !== "cutOff");
  const writes = head < 0 || fates[head] === "deleted" ? [] : candidates.slice(head);
  const lastDelete = writes.findIndex(({ record }) => record.kind !== "value");
  // A row that restates a value is the same value.
  const values = (lastDelete < 0 ? writes : writes.slice(0, lastDelete)).filter(
    ({ record }, at, all) => all.findIndex((other) => other.record.born === record.born) === at,
  );
  const marker = writes[0]?.record.kind === "deleteMarker" ? writes[0] : undefined;
  if (fates[head] === "disputed") return { view, values, marker, doubt: CONTRADICTED };
  if (isKnown) return { view, values, marker };
  const isHidden = values.length === 0 && !marker && view.witnesses.some(({ holding }) => holding?.hasDamagedRow);
  return { view, values, marker, doubt: TOO_FEW, unreadable: isHidden ? DAMAGED : undefined };
}

/** A record from a newer release costs its own object, and not the whole recovery. */
function chooseUnlessNewer(view: SetView): Choice {
  try {
    return chooseInSet(view);
  } catch (error) {
    if (!(error instanceof BunkerError)) throw error;
    return { view, values: [], unreadable: error.message };
  }
}

export function headOf({ values, marker }: Choice): Write | undefined {
  return values[0] ?? marker;
}

/** Undefined when the slot has neither a value nor a delete marker, as far as the drives show. */
export function choose({ views }: Sighting): Choice | undefined {
  const choices = views.map(chooseUnlessNewer);
  // A key lives in one pool at a time, so a pool that is sure of it speaks for all.
  const rank = (choice: Choice): string => `${choice.doubt ? 0 : 1}${headOf(choice)?.record.born}`;
  const [best] = choices.filter(headOf).sort((a, b) => (rank(a) < rank(b) ? 1 : -1));
  return best ?? choices.find(({ unreadable }) => unreadable);
}
