/**
 * Reed-Solomon coding, CRCs and MD5 on an arena's memory. A codec is synchronous and belongs to one thread.
 *
 * - A stripe is its data shards and then its parity shards, contiguous, of any length and alignment.
 * - A call writes only to the shards it computes, to padding and to its own workspace. A refused call writes nothing.
 */

import type { Arena } from "./arena.ts";
import { instantiateKernels, type Kernels } from "./kernels.ts";
import { isRangeWithin } from "./layout.ts";

export type Geometry = { dataShards: number; parityShards: number };

export type Md5Lane = { state: Uint32Array; bytes: Uint8Array };

export const MAX_SHARDS = 16;
export const MD5_LANES = 4;

// A workspace holds these in order, and the plans in what is left.
const STACK_BYTES = 32 * 1024;
const STAGING_BYTES = 64 * 1024;
const SCRATCH_BYTES = 320 * 1024;

export function shardBytes(blockBytes: number, dataShards: number): number {
  return Math.ceil(blockBytes / dataShards);
}

export class Codec {
  /** Room for a small stripe, for use within one synchronous step. The codec never writes to it unasked. */
  readonly scratch: Uint8Array;
  private readonly kernels: Kernels;
  /** Where bytes from outside the arena are copied to be checksummed. */
  private readonly staging: Uint8Array;
  /** The start of the staging area, as four words of state for each lane and then an address for each. */
  private readonly md5Job: Uint32Array;
  /** A plan is the multiplication tables that lead from one set of shards to another. */
  private readonly planSpace: Uint8Array;
  private readonly planAddresses = new Map<number, number>();

  constructor(private readonly arena: Arena) {
    const workspace = arena.claimWorkspace();
    const scratchStart = STACK_BYTES + STAGING_BYTES;
    this.kernels = instantiateKernels(arena.memory, workspace.byteOffset + STACK_BYTES);
    this.staging = workspace.subarray(STACK_BYTES, scratchStart);
    this.md5Job = new Uint32Array(this.staging.buffer, this.staging.byteOffset, 5 * MD5_LANES);
    this.scratch = workspace.subarray(scratchStart, scratchStart + SCRATCH_BYTES);
    this.planSpace = workspace.subarray(scratchStart + SCRATCH_BYTES);
  }

  /** Takes the first `blockBytes` of the stripe as data, pads the data shards with zeros and writes the parity. */
  encode(stripe: Uint8Array, geometry: Geometry, blockBytes: number): void {
    checkGeometry(geometry);
    checkByteCount(blockBytes);
    const bytesPerShard = shardBytes(blockBytes, geometry.dataShards);
    this.checkStripe(stripe, geometry, bytesPerShard);
    stripe.fill(0, blockBytes, bytesPerShard * geometry.dataShards);
    const parityMask = firstShards(geometry.parityShards) << geometry.dataShards;
    this.compute(stripe, bytesPerShard, firstShards(geometry.dataShards), parityMask);
  }

  /**
   * Computes the `wanted` shards that are not `present`, data or parity. Bit `i` of a mask stands for shard `i`.
   * Throws if there is one to compute and fewer than `dataShards` are present.
   */
  reconstruct(stripe: Uint8Array, geometry: Geometry, bytesPerShard: number, present: number, wanted: number): void {
    checkGeometry(geometry);
    checkByteCount(bytesPerShard);
    checkMask(present, geometry);
    checkMask(wanted, geometry);
    this.checkStripe(stripe, geometry, bytesPerShard);
    const missing = wanted & ~present;
    if (missing !== 0) this.compute(stripe, bytesPerShard, chooseSources(present, geometry.dataShards), missing);
  }

  /** Given the CRC of some bytes (0 for none), returns the CRC of those followed by `bytes`, which may lie anywhere. */
  extendCrc(kernel: "crc32c" | "crc64nvme", crc: bigint, bytes: Uint8Array): bigint {
    const extend = this.kernels[kernel];
    if (this.arena.contains(bytes)) return BigInt.asUintN(64, extend(crc, bytes.byteOffset, bytes.length));
    let extended = crc;
    for (let start = 0; start < bytes.length; start += STAGING_BYTES) {
      const piece = bytes.subarray(start, start + STAGING_BYTES);
      this.staging.set(piece);
      extended = extend(extended, this.staging.byteOffset, piece.length);
    }
    return BigInt.asUintN(64, extended);
  }

  /** Extends up to four MD5 states at once, each by `length` of its bytes. That must be whole blocks, in the arena. */
  extendMd5(lanes: readonly Md5Lane[], length: number): void {
    const { md5Job } = this;
    if (lanes.length > MD5_LANES || lanes.some(({ bytes }) => !this.arena.contains(bytes) || bytes.length < length)) {
      throw new RangeError(`At most ${MD5_LANES} runs of ${length} bytes in the arena's memory are hashed at once`);
    }
    for (const [lane, { state, bytes }] of lanes.entries()) {
      md5Job.set(state, 4 * lane);
      md5Job[4 * MD5_LANES + lane] = bytes.byteOffset;
    }
    this.kernels.md5Extend(md5Job.byteOffset, lanes.length, length);
    for (const [lane, { state }] of lanes.entries()) state.set(md5Job.subarray(4 * lane, 4 * lane + 4));
  }

  private compute(stripe: Uint8Array, bytesPerShard: number, sourceMask: number, targetMask: number): void {
    if (targetMask === 0 || bytesPerShard === 0) return;
    this.kernels.applyPlan(this.planAddress(sourceMask, targetMask), stripe.byteOffset, stripe.length, bytesPerShard);
  }

  private planAddress(sourceMask: number, targetMask: number): number {
    const key = (sourceMask << MAX_SHARDS) | targetMask;
    const cached = this.planAddresses.get(key);
    if (cached !== undefined) return cached;
    const planBytes = this.kernels.planBytes();
    // A plan takes microseconds to make, so a full cache simply starts over.
    if ((this.planAddresses.size + 1) * planBytes > this.planSpace.length) this.planAddresses.clear();
    const address = this.planSpace.byteOffset + this.planAddresses.size * planBytes;
    this.kernels.makePlan(address, sourceMask, targetMask);
    this.planAddresses.set(key, address);
    return address;
  }

  private checkStripe(stripe: Uint8Array, { dataShards, parityShards }: Geometry, bytesPerShard: number): void {
    if (!this.arena.contains(stripe)) throw new RangeError("The stripe is outside the arena's memory");
    if ((dataShards + parityShards) * bytesPerShard > stripe.length) {
      throw new RangeError(
        `${dataShards}+${parityShards} shards of ${bytesPerShard} bytes do not fit a stripe of ${stripe.length}`,
      );
    }
  }
}

function firstShards(count: number): number {
  return (1 << count) - 1;
}

/** The lowest `dataShards` bits of `present`. */
function chooseSources(present: number, dataShards: number): number {
  let unused = present;
  for (let count = 0; count < dataShards; count++) {
    if (unused === 0) throw new RangeError(`Too few shards to reconstruct: ${count} present, ${dataShards} needed`);
    unused &= unused - 1;
  }
  return present ^ unused;
}

function checkGeometry({ dataShards, parityShards }: Geometry): void {
  if (dataShards < 1 || !isRangeWithin(dataShards, parityShards, MAX_SHARDS)) {
    throw new RangeError(
      `A geometry has at least 1 data shard and at most ${MAX_SHARDS} shards, not ${dataShards}+${parityShards}`,
    );
  }
}

function checkByteCount(count: number): void {
  if (!Number.isInteger(count) || count < 0) throw new RangeError(`${count} is not a number of bytes`);
}

function checkMask(mask: number, { dataShards, parityShards }: Geometry): void {
  if (!isRangeWithin(0, mask, firstShards(dataShards + parityShards))) {
    throw new RangeError(`${mask} is not a mask of ${dataShards}+${parityShards} shards`);
  }
}
