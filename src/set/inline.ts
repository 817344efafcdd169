/** Objects of one small block, whose shards travel and rest with their rows. */
import { type Codec, shardBytes } from "../codec/codec.ts";
import { blockSeed, seal, unseal } from "../drive/bitrot.ts";
import { type Coding, shardIndexOn } from "../drive/record.ts";
import { countBits } from "./member.ts";
import type { Answers } from "./verdict.ts";

/** The row bodies of `bytes`, by drive. */
export function encodeInline(codec: Codec, coding: Coding, bytes: Uint8Array): Uint8Array[] {
  const length = shardBytes(bytes.length, coding.dataShards);
  codec.scratch.set(bytes);
  codec.encode(codec.scratch, coding, bytes.length);
  return Array.from({ length: coding.dataShards + coding.parityShards }, (_, drive) => {
    const shard = shardIndexOn(drive, coding);
    return seal(codec.scratch.subarray(shard * length, (shard + 1) * length), blockSeed(coding.id, shard, 0));
  });
}

export interface Decoded {
  /** Absent when too few shards are intact. */
  bytes?: Uint8Array;
  /** A drive that has the row has no good shard for it. */
  damaged: boolean;
}

export function decodeInline(codec: Codec, coding: Coding, size: number, stamp: string, answers: Answers): Decoded {
  const length = shardBytes(size, coding.dataShards);
  let present = 0;
  let damaged = false;
  answers.forEach((answer, drive) => {
    const shard = shardIndexOn(drive, coding);
    // The seed names the write, so whichever row of the slot passes has the right bytes.
    for (const { body } of answer?.rows ?? []) {
      const bytes = body && unseal(body, blockSeed(coding.id, shard, 0));
      if (bytes?.length !== length) continue;
      codec.scratch.set(bytes, shard * length);
      present |= 1 << shard;
      return;
    }
    damaged ||= answer?.rows.some((row) => row.stamp === stamp) ?? false;
  });
  if (countBits(present) < coding.dataShards) return { damaged };
  codec.reconstruct(codec.scratch, coding, length, present, (1 << coding.dataShards) - 1);
  const bytes = Buffer.allocUnsafe(size);
  bytes.set(codec.scratch.subarray(0, size));
  return { bytes, damaged };
}
