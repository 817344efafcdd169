import type { Arena } from "../codec/arena.ts";
import type { Codec } from "../codec/codec.ts";
import type { Md5Lanes } from "../codec/md5-lanes.ts";
import type { Clock } from "../common/clock.ts";
import { errorCode } from "../common/errors.ts";
import type { Coding, Transition, VersionRecord } from "../drive/record.ts";
import { type Position, type Slot, SYSTEM_BUCKET } from "../drive/slot.ts";
import type { StampSource } from "../drive/stamps.ts";
import type { Locks } from "../lock/locks.ts";
import { StoreError } from "./errors.ts";
import { maxParity, type ParitySettings, parityFor, writeQuorum } from "./geometry.ts";
import type { Member } from "./member.ts";
import type { StorageClass } from "./objects.ts";

export const BLOCK_BYTES = 2 ** 20;
/** Objects up to this size keep their shards in the index. */
export const INLINE_BYTES = 128 * 1024;

export interface Version extends Position {
  record: VersionRecord;
}

/** One thread of a node takes a key's lock. Work that finds a key in need hands it to that thread. */
export interface KeyOwner {
  /** The slot's value, decided under the lock. */
  settle(slot: Slot): Promise<VersionRecord | undefined>;
  /** The latest version of the slot's key, which may be a delete marker. */
  latest(slot: Slot): Promise<Version | undefined>;
  /** A read met a missing or corrupt shard. */
  reportDamage(slot: Slot): void;
  /** A write has replaced a row that referred to this remote object. */
  reportRelease(slot: Slot, transition: Transition): void;
}

export interface SetContext {
  clock: Clock;
  stamps: StampSource;
  arena: Arena;
  codec: Codec;
  md5Lanes: Md5Lanes;
  parity: ParitySettings;
  locksFor(key: string): Locks;
  owner: KeyOwner;
}

/** One thread's view of an erasure set: its drives, and the numbers that follow from how many there are. */
export class ErasureSet {
  readonly driveCount: number;
  /** The least that any write reaches. */
  readonly majority: number;
  /** This many drives meet every majority. */
  readonly readQuorum: number;
  readonly everyDrive: number;

  constructor(
    readonly members: Member[],
    readonly context: SetContext,
  ) {
    this.driveCount = members.length;
    this.majority = majorityOf(members.length);
    this.readQuorum = readQuorumOf(members.length);
    this.everyDrive = (1 << members.length) - 1;
  }

  /** The drives to ask when `needed` must answer. Stalled ones are asked only if there are too few without them. */
  usable(needed: number, among: Member[] = this.members): Member[] {
    const responsive = among.filter((member) => member.online && !member.stalled);
    return responsive.length >= needed ? responsive : among.filter((member) => member.online && !member.swamped);
  }

  /** Online drives: this node's, since decoding costs less than the network; then data before parity; doubtful ones last. */
  inReadOrder(rotation: number, avoid = 0): Member[] {
    const local: Member[] = [];
    const good: Member[] = [];
    const doubtful: Member[] = [];
    for (let shard = 0; shard < this.driveCount; shard++) {
      const member = this.members[(shard + this.driveCount - rotation) % this.driveCount];
      if (!member?.online || member.swamped) continue;
      (member.slow || member.filling || member.bit & avoid ? doubtful : member.isLocal ? local : good).push(member);
    }
    return good.length + doubtful.length === 0 ? local : [...local, ...good, ...doubtful];
  }

  /** Spreads data shards, and so reads, over all drives. */
  rotationOf(key: string): number {
    return Bun.hash.crc32(key) % this.driveCount;
  }

  parityOf(slot: Slot, storageClass: StorageClass): number {
    if (slot.bucket === SYSTEM_BUCKET) return maxParity(this.driveCount);
    return parityFor(storageClass, this.driveCount, this.context.parity);
  }

  /** Each drive that is away adds a parity shard, so that a new object can lose as many as an old one could. */
  planCoding(slot: Slot, storageClass: StorageClass): Coding {
    const away = this.driveCount - this.usable(this.majority).length;
    const parityShards = Math.min(this.parityOf(slot, storageClass) + away, maxParity(this.driveCount));
    const coding: Coding = {
      id: this.context.stamps.next(),
      dataShards: this.driveCount - parityShards,
      parityShards,
      blockBytes: BLOCK_BYTES,
      rotation: this.rotationOf(slot.key),
    };
    if (this.driveCount - away < writeQuorum(coding)) throw noQuorum("write");
    return coding;
  }
}

export function majorityOf(driveCount: number): number {
  return Math.floor(driveCount / 2) + 1;
}

export function readQuorumOf(driveCount: number): number {
  return Math.ceil(driveCount / 2);
}

export function noQuorum(purpose: "read" | "write"): StoreError {
  return new StoreError("ServiceUnavailable", `Too few drives are available to ${purpose} safely. Try again.`);
}

/** `spare` is how many of the drives asked the write could have done without. */
export function noWriteQuorum(errors: unknown[], spare: number): StoreError {
  if (errors.filter((error) => errorCode(error) === "DriveFull").length <= spare) return noQuorum("write");
  return new StoreError("StorageFull", "The drives are full. Delete some objects or add capacity.");
}
