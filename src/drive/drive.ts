/** A drive, local or remote. It keeps rows and shards; deciding what they mean is the set's job. */
import type { SharedBytes } from "../codec/arena.ts";
import { defineCall } from "../grid/definitions.ts";
import type { Service } from "../grid/service.ts";
import type { Changes } from "./change-log.ts";
import type { Extent, Transition } from "./record.ts";
import type { Position, Slot, Space } from "./slot.ts";

export interface Row {
  stamp: string;
  /** The drive was told that this row is on a write quorum. */
  confirmed: boolean;
  record: Uint8Array;
  /** The inline shard or the part list, when asked for. */
  body?: Uint8Array;
  /** When asked for: the body is intact and every shard file is there with the right size. */
  whole?: boolean;
}

export interface Answer {
  /** Newest first. */
  rows: Row[];
  /** False when the drive may have lost rows of this slot, so that what it lacks proves nothing. */
  sure: boolean;
  /** The drive still has the slot down for settling or repair. */
  pending: boolean;
}

/** Each level includes the ones before it. */
export const Detail = { record: 0, partList: 1, inlineShard: 2, wholeness: 3 } as const;
export type Detail = (typeof Detail)[keyof typeof Detail];

export interface ReadRequest {
  slot: Slot;
  detail: Detail;
}

/** What a drive has at the head of a key, as of one moment. */
export interface HeadAnswer {
  nullVersion: Answer;
  /** The first slot with a version id, whatever it holds. */
  newest?: Answer & { version: string };
  /** The key's last promise, if that is recent. Every change to a key with versions starts with one. */
  fence?: string;
}

export interface AcceptRequest {
  slot: Slot;
  stamp: string;
  record: Uint8Array;
  /** Without one, the body of an earlier row of the same version is kept. */
  body?: Uint8Array;
  /** A repair writes a row with an old stamp under this later ballot. */
  ballot?: string;
  /** New data names the epoch of its bucket, and is refused once that epoch is sealed. */
  epoch?: number;
}

export interface Accepted {
  sure: boolean;
  whole: boolean;
  /** The row before referred to this remote object, and the new one does not. */
  released?: Transition;
}

export interface ConfirmRequest {
  slot: Slot;
  stamp: string;
  /** Every drive has the row, whole. Nothing is left to repair, and a tombstone can go. */
  everywhere: boolean;
  /** With an upload's tombstone: its parts can go too. */
  dropParts?: boolean;
}

export interface ScanRequest {
  bucket: number;
  space: Space;
  from: Position;
  /** Exclusive. */
  to?: Position;
  /** In slots. */
  limit: number;
  /** Stop reading a common prefix at its first settled value. */
  rollUp?: { prefix: string; delimiter: string };
  /** Seal the bucket up to this epoch first. */
  seal?: number;
}

export const RowFlag = { confirmed: 1, damaged: 2, skipsPrefix: 4 } as const;
export type ScanRow = [key: string, version: string, stamp: string, flags: number, record: Uint8Array];

export interface ScanPage {
  /** By position, then oldest first. A slot is never split between pages. */
  rows: ScanRow[];
  more: boolean;
  sure: boolean;
}

/** A run of rows in three pieces, which costs far less than a value for each. */
export interface PackedRows {
  /** JSON arrays. */
  keys: string;
  versions: string;
  /** End to end, without their checksums. */
  records: Uint8Array;
}

export interface SettledPage {
  digest: string;
  rows?: PackedRows;
}

export interface BlockRequest {
  id: string;
  position: number;
  length: number;
  /** Where to put the bytes. A drive that cannot reach it returns them instead. */
  into?: SharedBytes;
  /** With `into`: has the drive check the bytes while they are still in its core's cache. */
  seed?: number;
}

export interface Block<Bytes = Uint8Array> {
  checksum: Uint8Array;
  bytes: Bytes;
  /** The bytes in `into` have passed their checksum. */
  isVerified?: boolean;
}

export interface PendingRequest {
  after?: Slot;
  /** Younger entries belong to writes that are probably still under way. */
  minimumAgeMs: number;
  /** Leave out slots that only wait for a missing drive. */
  unconfirmedOnly: boolean;
  limit: number;
}

export interface PendingSlot {
  slot: Slot;
  /** Of its newest row. */
  size?: number;
}

export const driveCalls = {
  read: defineCall<ReadRequest, Answer>(20, "drive.read"),
  /** A read that also refuses every earlier stamp for the key from now on. */
  promise: defineCall<ReadRequest & { ballot: string }, Answer>(21, "drive.promise"),
  /** Adds a row beside the others, durably. */
  accept: defineCall<AcceptRequest, Accepted>(22, "drive.accept"),
  /** Says that a row is on a write quorum, which drops the rows before it. */
  confirm: defineCall<ConfirmRequest, void>(23, "drive.confirm"),
  scan: defineCall<ScanRequest, ScanPage>(24, "drive.scan"),
  readBlock: defineCall<BlockRequest, Block<Uint8Array | undefined>>(25, "drive.readBlock"),
  /** Whether the file is there with the right size, and a run of its blocks passes their checksums. */
  verifyBlocks: defineCall<{ extent: Extent; first: number; count: number }, boolean>(26, "drive.verifyBlocks"),
  /** Removes a shard that was written but that no row has claimed. */
  discardShard: defineCall<string, void>(27, "drive.discardShard"),
  /** Slots whose last write is not known to be whole on every drive. */
  pending: defineCall<PendingRequest, PendingSlot[]>(28, "drive.pending"),
  /** Records that the drive may have lost rows of this slot for good. */
  doubt: defineCall<Slot, void>(29, "drive.doubt"),
  buckets: defineCall<void, { stored: number[]; sealed: number[] }>(30, "drive.buckets"),
  /** Drops some of the rows of a deleted bucket, and says whether any are left. */
  dropBucket: defineCall<number, boolean>(31, "drive.dropBucket"),
  ping: defineCall<void, void>(32, "drive.ping"),
  /** The folders with a write confirmed after the given number. */
  changes: defineCall<number, Changes>(33, "drive.changes"),
  /** Undefined unless every row of the page is confirmed everywhere. It neither rolls up nor seals. */
  scanSettled: defineCall<ScanRequest & { withRows: boolean }, SettledPage | undefined>(34, "drive.scanSettled"),
  readHead: defineCall<ReadRequest, HeadAnswer>(35, "drive.readHead"),
  /** Only the head of each key. `limit` counts keys, and a common prefix is left at its first settled object. */
  scanLatest: defineCall<ScanRequest, ScanPage>(36, "drive.scanLatest"),
};

export interface ShardOpening {
  id: string;
  header: Uint8Array;
}

export interface ShardSink {
  /** Settles when the drive is done with the bytes. */
  write(block: Block<Uint8Array | SharedBytes>): Promise<void>;
  /** Resolves once the file and its name are synced. */
  finish(): Promise<void>;
  abort(): void;
}

export interface Drive extends Service<typeof driveCalls> {
  writeShard(opening: ShardOpening): ShardSink;
  /** Keeps these shard files, even if they are replaced, until the returned function is called. */
  pin(ids: string[]): () => void;
}
