/**
 * The latest version of a key: the newer of its null version and the first live slot after that. Each slot is a
 * register of its own, so an answer also needs the key to have held still while they were read. Every change to such a
 * key starts with a promise, and drives report their last one: that is how a reader with no lock can tell.
 */
import { justAfter } from "../common/key-order.ts";
import type { Answer, Detail, HeadAnswer } from "../drive/drive.ts";
import { keyName, NULL_VERSION, objectSlot, type Slot } from "../drive/slot.ts";
import { rankOf } from "../drive/version-ids.ts";
import { type ErasureSet, noQuorum, type Version } from "./erasure-set.ts";
import { gather } from "./gather.ts";
import { isVersion, type ListEntry, type ListSource, listKey, listRange } from "./listing.ts";
import { type Content, contentOf, drivesToAskFirst, holds, readDecided, readSettling } from "./read-slot.ts";
import { type Transaction, transact } from "./transaction.ts";
import { type Found, judge } from "./verdict.ts";

type Heads = readonly (HeadAnswer | undefined)[];

/** With no record, the key has no version at all. */
export interface LatestContent extends Content {
  version: string;
}

const NO_VERSION: LatestContent = { version: NULL_VERSION };
const FIRST_ID = justAfter(NULL_VERSION);

class NeedsSettling extends Error {}

export function latestOf(candidates: ListEntry[]): Version | undefined {
  return candidates
    .filter(isVersion)
    .reduce<Version | undefined>((a, b) => (a && rankOf(a) < rankOf(b) ? a : b), undefined);
}

/** Fences the key. What is then listed through the result stays true for the rest of the transaction. */
export async function promisedSource(transaction: Transaction, { bucket, key }: Slot): Promise<ListSource> {
  const { answers } = await transaction.look(objectSlot(bucket, key));
  const members = transaction.set.members.filter((member) => answers[member.index]);
  return { members, settle: (slot) => transaction.current(slot) };
}

async function listLatest(set: ErasureSet, slot: Slot, source: ListSource): Promise<Version | undefined> {
  const { bucket, space, key } = slot;
  const nullVersion = { bucket, space, from: { key, version: NULL_VERSION }, to: { key, version: FIRST_ID }, limit: 1 };
  const both = [listRange(set, nullVersion, source), listKey(set, { ...slot, version: FIRST_ID }, 1, source)];
  return latestOf((await Promise.all(both)).flat());
}

export async function latestIn(transaction: Transaction, slot: Slot): Promise<Version | undefined> {
  return listLatest(transaction.set, slot, await promisedSource(transaction, slot));
}

/** `slot` is the key's null version. The usual case is one call to as few drives as a plain read asks. */
export async function readLatest(set: ErasureSet, slot: Slot, detail: Detail): Promise<LatestContent> {
  const locks = set.context.locksFor(slot.key);
  return (
    (await readHeads(set, slot, detail)).content ??
    (await locks.withLock(keyName(slot), "read", () => readUnchanged(set, slot, detail))) ??
    (await transact(set, slot, async (transaction) => {
      const { version } = (await latestIn(transaction, slot)) ?? NO_VERSION;
      const content = await readSettling(transaction, { ...slot, version }, detail);
      // Only a later ballot can have changed the key meanwhile, and the promise in that read would have met it.
      return { ...content, version };
    }))
  );
}

function sureOnes(heads: Heads): HeadAnswer[] {
  return heads.filter((head): head is HeadAnswer => head?.nullVersion.sure === true);
}

async function readHeads(
  set: ErasureSet,
  slot: Slot,
  detail: Detail,
): Promise<{ heads: Heads; content?: LatestContent }> {
  let content: LatestContent | undefined;
  const { replies: heads } = await gather(
    set.context.clock,
    set.inReadOrder(set.rotationOf(slot.key)),
    (member) => member.drive.readHead({ slot, detail }),
    {
      first: drivesToAskFirst(set, slot, detail),
      satisfied({ replies }): boolean {
        content = agreedContent(set, slot, detail, replies);
        return content !== undefined;
      },
      sufficient: ({ replies }) => sureOnes(replies).length >= set.readQuorum,
    },
  );
  if (sureOnes(heads).length < set.readQuorum) throw noQuorum("read");
  for (const { index, filling } of set.members) {
    const { nullVersion, newest } = heads[index] ?? {};
    if (nullVersion?.sure === false && !filling) set.context.owner.reportDamage(slot);
    if (newest?.sure === false && !filling) set.context.owner.reportDamage({ ...slot, version: newest.version });
  }
  return { heads, content };
}

/** Undefined unless every drive that is sure tells the same story. */
function agreedContent(set: ErasureSet, slot: Slot, detail: Detail, heads: Heads): LatestContent | undefined {
  const [first, ...others] = sureOnes(heads);
  const newest = first?.newest?.version;
  if (!first || others.some((head) => head.fence !== first.fence || head.newest?.version !== newest)) return undefined;
  const slots: [string, (Answer | undefined)[]][] = [[NULL_VERSION, heads.map((head) => head?.nullVersion)]];
  if (newest) slots.push([newest, heads.map((head) => (head?.newest?.version === newest ? head.newest : undefined))]);

  const candidates: (Version & { found: Found; answers: (Answer | undefined)[] })[] = [];
  for (const [version, answers] of slots) {
    const { state, found } = judge(answers, set.driveCount);
    const isLive = found !== undefined && found.record.kind !== "tombstone";
    if (state !== "decided" || (!isLive && version !== NULL_VERSION)) return undefined;
    if (!isLive) continue;
    if (answers.some((answer) => answer?.sure && !holds(answer, found.stamp))) return undefined;
    candidates.push({ key: slot.key, version, record: found.record, found, answers });
  }
  const newer = latestOf(candidates);
  const latest = candidates.find((candidate) => candidate === newer);
  if (!latest) return NO_VERSION;
  const content = contentOf(set, { ...slot, version: latest.version }, detail, latest.found, latest.answers);
  return content && { ...content, version: latest.version };
}

/** For drives that differ because some were away. It needs no more of them than a read quorum. */
async function readUnchanged(set: ErasureSet, slot: Slot, detail: Detail): Promise<LatestContent | undefined> {
  const before = await readHeads(set, slot, detail);
  if (before.content) return before.content;
  let latest: Version | undefined;
  try {
    latest = await listLatest(set, slot, { settle: () => Promise.reject(new NeedsSettling()) });
  } catch (error) {
    if (error instanceof NeedsSettling) return undefined;
    throw error;
  }
  const content = latest && (await readDecided(set, { ...slot, version: latest.version }, detail));
  const after = await readHeads(set, slot, detail);
  if (after.content) return after.content;
  const witnesses = sureOnes(after.heads.map((head, at) => (before.heads[at]?.nullVersion.sure ? head : undefined)));
  const hasChanged = after.heads.some(
    (head, at) => head?.fence && before.heads[at] && head.fence !== before.heads[at].fence,
  );
  if (hasChanged || witnesses.length < set.readQuorum) return undefined;
  if (!latest) return NO_VERSION;
  return content?.record && { ...content, version: latest.version };
}
