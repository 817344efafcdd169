/**
 * Brings one slot to the same whole state on every drive that answers. Rows are mended under the key's lock.
 * Shard files are rebuilt after it is released: a drive keeps one only while a row claims it.
 */
import { ignore } from "../common/errors.ts";
import { Detail } from "../drive/drive.ts";
import { type Extent, extentsOf, packRecord, shardIndexOn, tombstone } from "../drive/record.ts";
import { blockCount, shardBytesInBlock } from "../drive/shard-layout.ts";
import { type Slot, Space, uploadOfPart } from "../drive/slot.ts";
import { BlockWindow } from "./block-window.ts";
import type { ErasureSet } from "./erasure-set.ts";
import { gather } from "./gather.ts";
import { encodeInline } from "./inline.ts";
import { type Member, maskOf } from "./member.ts";
import { type Content, contentOf } from "./read-slot.ts";
import { ShardReader } from "./shard-reader.ts";
import { ShardWriter } from "./shard-writer.ts";
import { restart, type Transaction, transact, type View } from "./transaction.ts";
import { closeUpload, drivesDoneWithParts } from "./upload-closing.ts";
import type { Found } from "./verdict.ts";

/** Few enough blocks per call that a drive's other work is not held up. */
const VERIFY_BLOCKS = 8;
/** Clients of the key wait meanwhile. */
const LOCKED_PATIENCE_MS = 2000;

export interface RepairOutcome {
  /** The drives that now have the slot whole, as a mask. */
  whole: number;
  /** Something was written to some drive. */
  changed: boolean;
  /** The object's size, when something was. */
  bytes: number;
  /** Every drive answered, and together they have too little to rebuild it. */
  lost: boolean;
}

interface MendedRows extends RepairOutcome {
  stamp?: string;
  /** The drives that have the row. */
  holders: Member[];
  extents: Extent[];
}

/** With `deep`, every block of every shard file is read and checked. */
export async function repair(set: ErasureSet, slot: Slot, deep: boolean): Promise<RepairOutcome> {
  const { stamp, holders, extents, ...outcome } = await transact(set, slot, (transaction) =>
    mendRows(transaction, slot, deep),
  );
  if (stamp === undefined || extents.length === 0) return outcome;

  using reader = new ShardReader(set, slot, extents);
  let whole = maskOf(holders);
  for (const extent of extents) {
    const intact = await Promise.all(holders.map((member) => hasShard(set, member, extent, deep)));
    const needy = holders.filter((_, at) => intact[at] === false);
    whole &= maskOf(holders.filter((_, at) => intact[at] !== undefined));
    if (needy.length === 0) continue;
    const { rebuilt, lost } = await rebuild(set, reader, slot, extent, needy);
    whole &= ~maskOf(needy) | rebuilt;
    outcome.lost ||= lost;
    outcome.changed ||= rebuilt !== 0;
    if (rebuilt !== 0) outcome.bytes += extent.size;
  }
  await confirm(set, holders, { slot, stamp, everywhere: whole === set.everyDrive });
  return { ...outcome, whole };
}

async function mendRows(transaction: Transaction, slot: Slot, deep: boolean): Promise<MendedRows> {
  const { set, ballot } = transaction;
  const view = await transaction.look(slot, Detail.wholeness);
  const answering = set.members.filter((member) => view.answers[member.index]);
  const nothing = { whole: maskOf(answering), changed: false, bytes: 0, lost: false, holders: [], extents: [] };
  if (view.state !== "decided") {
    await transaction.settle(view);
    restart();
  }
  const { found } = view;
  if (!found) {
    // A tombstone clears what a damaged row left behind.
    if (answering.every((member) => member.filling || view.answers[member.index]?.sure)) return nothing;
    const record = packRecord(slot, ballot, tombstone(ballot, set.context.clock.now()));
    return { ...nothing, changed: true, whole: await transaction.propose(slot, { record, quorum: set.majority }) };
  }
  if (slot.space === Space.parts && !(await transaction.current(uploadOfPart(slot)))) {
    await closeUpload(transaction, uploadOfPart(slot));
    return nothing;
  }

  const content = contentOf(set, slot, Detail.wholeness, found, view.answers);
  const { holders, whole, changed } = await copyRow(transaction, view, found, content);
  const endsUpload = slot.space === Space.uploads && found.record.kind === "tombstone";
  const dropPartsOn = endsUpload ? await drivesDoneWithParts(transaction, slot, found.record) : 0;
  const isSettled = (member: Member): boolean => {
    const answer = view.answers[member.index];
    return !(changed & member.bit) && answer?.sure === true && !answer.pending;
  };
  const { stamp, record } = found;
  const everywhere = whole === set.everyDrive;
  const toTell = everywhere ? holders.filter((member) => !isSettled(member)) : holders;
  await confirm(set, toTell, { slot, stamp, everywhere }, dropPartsOn);

  const files = extentsOf(record, content?.partList) ?? [];
  const extents = deep || whole !== maskOf(holders) ? files : [];
  const bytes = changed !== 0 && record.data?.form === "inline" ? record.size : 0;
  const lost = !content && answering.length === set.driveCount;
  return { stamp, holders, extents, whole, changed: changed !== 0, bytes, lost };
}

/** Gives the row and its body to the drives that lack either. If the body is lost they still get the row. */
async function copyRow(
  { set, ballot }: Transaction,
  { slot, answers }: View,
  { stamp, bytes: record, record: { data } }: Found,
  content: Content | undefined,
): Promise<{ holders: Member[]; whole: number; changed: number }> {
  const rowOn = ({ index }: Member): { whole?: boolean } | undefined =>
    answers[index]?.rows.find((row) => row.stamp === stamp);
  const answering = set.members.filter((member) => answers[member.index]);
  const hasBody = content?.bytes !== undefined || content?.partList !== undefined;
  const needy = answering.filter((member) => !rowOn(member) || (hasBody && !rowOn(member)?.whole));
  const shards = needy.length > 0 && data && content?.bytes && encodeInline(set.context.codec, data, content.bytes);
  const { replies } = await gather(
    set.context.clock,
    needy,
    ({ drive, index }) =>
      drive.accept({ slot, stamp, ballot, record, body: shards ? shards[index] : content?.partList }),
    { sufficient: () => false, patienceMs: LOCKED_PATIENCE_MS },
  );
  return {
    // A drive that still lacks the list of parts is not made whole by having their files.
    holders: answering.filter((member) => replies[member.index] ?? !needy.includes(member)),
    whole: maskOf(answering.filter((member) => (replies[member.index] ?? rowOn(member))?.whole)),
    changed: maskOf(needy.filter((member) => replies[member.index])),
  };
}

async function confirm(
  set: ErasureSet,
  members: Member[],
  request: { slot: Slot; stamp: string; everywhere: boolean },
  dropPartsOn = 0,
): Promise<void> {
  const tell = (member: Member): Promise<void> =>
    member.drive.confirm({ ...request, dropParts: (dropPartsOn & member.bit) !== 0 });
  await gather(set.context.clock, members, tell, { sufficient: () => true });
}

/** Undefined when the drive does not answer. */
async function hasShard(set: ErasureSet, member: Member, extent: Extent, deep: boolean): Promise<boolean | undefined> {
  const blocks = deep ? blockCount(extent) : 0;
  for (let first = 0; first === 0 || first < blocks; first += VERIFY_BLOCKS) {
    const request = { extent, first, count: Math.min(VERIFY_BLOCKS, blocks - first) };
    const { replies } = await gather(
      set.context.clock,
      set.usable(0, [member]),
      () => member.drive.verifyBlocks(request),
      {
        sufficient: () => false,
      },
    );
    if (!replies[member.index]) return replies[member.index];
  }
  return true;
}

/** A corrupt file may still have good blocks, so the needy drives are read too, last. */
async function rebuild(
  set: ErasureSet,
  reader: ShardReader,
  slot: Slot,
  extent: Extent,
  needy: Member[],
): Promise<{ rebuilt: number; lost: boolean }> {
  const { arena, clock } = set.context;
  const wanted = needy.reduce((mask, { index }) => mask | (1 << shardIndexOn(index, extent)), 0);
  const writer = new ShardWriter(set, slot, extent, needy, 1);
  const window = new BlockWindow(arena, clock, 1);
  let isReading = false;
  reader.avoid |= maskOf(needy);
  try {
    for (let block = 0; block < blockCount(extent); block++) {
      const buffer = await window.nextBuffer();
      isReading = true;
      const written = reader.read(extent, block, wanted, buffer, (stripe) => {
        isReading = false;
        return writer.write(stripe, shardBytesInBlock(extent, block));
      });
      window.add(buffer, written);
    }
    await window.drain();
    return { rebuilt: maskOf(await writer.finish()), lost: false };
  } catch {
    writer.abort();
    await window.drain().catch(ignore);
    const unreachable = reader.avoid & ~reader.damaged & ~maskOf(needy);
    return { rebuilt: 0, lost: isReading && unreachable === 0 && set.members.every((member) => member.online) };
  }
}
