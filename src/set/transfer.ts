/** Moving the bytes of large objects: in to shard files, with no lock held, and out again. */
import type { SharedBytes } from "../codec/arena.ts";
import {
  CHUNK_BYTES,
  decryptInPlace,
  encryptInPlace,
  PLAIN_CHUNK_BYTES,
  plainBytes,
  type RunKey,
} from "../codec/cipher.ts";
import { shardBytes } from "../codec/codec.ts";
import { ignore } from "../common/errors.ts";
import type { Extent } from "../drive/record.ts";
import { bytesInBlock, shardBytesInBlock } from "../drive/shard-layout.ts";
import type { Slot } from "../drive/slot.ts";
import { BlockWindow } from "./block-window.ts";
import { BodyHasher, type Digests, type WantedDigests } from "./digests.ts";
import type { ErasureSet } from "./erasure-set.ts";
import { writeQuorum } from "./geometry.ts";
import { maskOf } from "./member.ts";
import type { StorageClass } from "./objects.ts";
import { ShardReader } from "./shard-reader.ts";
import { ShardWriter } from "./shard-writer.ts";

const READ_AHEAD_BLOCKS = 6;

/** Shards that are synced on a write quorum, and that no row claims yet. */
export interface Staged {
  extent: Extent;
  /** The drives that have them, as a mask. */
  holders: number;
  digests: Digests;
}

/** A block at the start of a whole buffer, which has room for its parity. Only the last may be short. */
export interface FilledBuffer {
  buffer: SharedBytes;
  length: number;
}

export interface StageRequest extends WantedDigests {
  slot: Slot;
  storageClass: StorageClass;
  /** With it, a full block comes in with room left for what encryption adds. */
  cipher?: RunKey;
}

export async function stage(
  set: ErasureSet,
  request: StageRequest,
  blocks: AsyncIterable<FilledBuffer>,
): Promise<Staged> {
  const { arena, codec, md5Lanes } = set.context;
  const coding = set.planCoding(request.slot, request.storageClass);
  const quorum = writeQuorum(coding);
  using lane = md5Lanes.join();
  const hasher = new BodyHasher(codec, request, lane.hasher);
  const writer = new ShardWriter(set, request.slot, coding, set.usable(quorum), quorum);
  let size = 0;
  try {
    for await (const { buffer, length } of blocks) {
      // The sender lets go of its buffers when it cancels.
      if (!arena.retain(buffer)) throw new Error("The upload was cancelled.");
      let written: Promise<void>;
      try {
        const stripe = arena.view(buffer);
        await hasher.update(stripe.subarray(0, length));
        const stored = request.cipher ? encryptInPlace(request.cipher, stripe, length, size / CHUNK_BYTES) : length;
        codec.encode(stripe, coding, stored);
        written = writer.write(buffer, shardBytes(stored, coding.dataShards));
        size += stored;
      } finally {
        arena.release(buffer);
      }
      await written;
    }
    const holders = maskOf(await writer.finish());
    return { extent: { ...coding, size }, holders, digests: hasher.finish() };
  } catch (error) {
    writer.abort();
    throw error;
  }
}

/** Safe whatever became of the commit: a drive that took the row keeps the shard, and the others now refuse it. */
export function discard(set: ErasureSet, { extent, holders }: Staged): void {
  for (const member of set.members) {
    if (holders & member.bit) member.drive.discardShard(extent.id).catch(ignore);
  }
}

export interface RangeRequest {
  slot: Slot;
  /** Laid end to end. Those of a multipart object have their numbers. */
  extents: (Extent & { number?: number })[];
  /** In the content as clients see it. */
  offset: number;
  length: number;
  /** Of an encrypted object. */
  key?: Uint8Array;
}

interface Piece {
  extent: RangeRequest["extents"][number];
  block: number;
  /** Within the block. */
  start: number;
  length: number;
}

/** How much content so many stored bytes hold. */
export function contentBytes(storedBytes: number, key: Uint8Array | undefined): number {
  return key ? plainBytes(storedBytes) : storedBytes;
}

function* piecesOf({ extents, offset, length, key }: RangeRequest): Generator<Piece> {
  let skip = offset;
  let left = length;
  for (const extent of extents) {
    const size = contentBytes(extent.size, key);
    const blockBytes = contentBytes(extent.blockBytes, key);
    while (skip < size && left > 0) {
      const start = skip % blockBytes;
      const taken = Math.min(left, blockBytes - start, size - skip);
      yield { extent, block: Math.floor(skip / blockBytes), start, length: taken };
      skip += taken;
      left -= taken;
    }
    skip -= size;
    if (left === 0) return;
  }
  if (left > 0) throw new RangeError("The range ends after the object.");
}

/** The stored chunks that hold a piece of encrypted content. */
function chunksOf({ extent, block, start, length }: Piece): Piece {
  const first = Math.floor(start / PLAIN_CHUNK_BYTES) * CHUNK_BYTES;
  const end = Math.min(Math.ceil((start + length) / PLAIN_CHUNK_BYTES) * CHUNK_BYTES, bytesInBlock(extent, block));
  return { extent, block, start: first, length: end - first };
}

/** The data shards that hold a piece, as a mask. */
function shardsOf({ extent, block, start, length }: Piece): number {
  const size = shardBytesInBlock(extent, block);
  return (1 << Math.ceil((start + length) / size)) - (1 << Math.floor(start / size));
}

/** Sends verified bytes in order. Each stays valid until its `send` has settled. */
export async function download(
  set: ErasureSet,
  request: RangeRequest,
  send: (bytes: SharedBytes) => Promise<void>,
): Promise<void> {
  const { arena, clock, owner } = set.context;
  const { key } = request;
  using reader = new ShardReader(set, request.slot, request.extents);
  const window = new BlockWindow(arena, clock, READ_AHEAD_BLOCKS, READ_AHEAD_BLOCKS / 2);
  let previousSent: Promise<void> = Promise.resolve();
  try {
    for (const piece of piecesOf(request)) {
      const buffer = await window.nextBuffer();
      const turn = previousSent;
      const sent = Promise.withResolvers<void>();
      const stored = key ? chunksOf(piece) : piece;
      const { extent, block } = piece;
      const job = reader.read(extent, block, shardsOf(stored), buffer, async (stripe) => {
        let bytes = stripe.slice(stored.start, stored.length);
        if (key) {
          const firstChunk = (block * extent.blockBytes + stored.start) / CHUNK_BYTES;
          decryptInPlace({ key, part: extent.number ?? 0 }, arena.view(bytes), firstChunk);
          bytes = bytes.slice(piece.start % PLAIN_CHUNK_BYTES, piece.length);
        }
        await turn;
        const consumed = send(bytes);
        sent.resolve();
        await consumed;
      });
      job.catch(sent.reject);
      previousSent = sent.promise;
      previousSent.catch(ignore);
      window.add(buffer, job);
    }
    await window.drain();
  } finally {
    if (reader.damaged !== 0) owner.reportDamage(request.slot);
  }
}
