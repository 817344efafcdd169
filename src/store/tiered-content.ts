/** The content of a version that is in a tier. The tier has it as it was stored, so decrypting it falls to this side. */
import { CHUNK_BYTES, decryptInPlace, PLAIN_CHUNK_BYTES, plainBytes } from "../codec/cipher.ts";
import type { Manifest } from "../drive/manifest.ts";
import type { Transition } from "../drive/record.ts";
import type { Slot } from "../drive/slot.ts";

/** The tiering service, as the store sees it. */
export interface TierKeeper {
  /** Stored bytes, checked against the manifest. A chunk is valid until the next is asked for. */
  read(transition: Transition, manifest: Manifest, offset: number, length: number): AsyncIterable<Uint8Array>;
  /** These two are hints that remote objects may no longer be needed. */
  noteRelease(slot: Slot, transition: Transition): void;
  noteDeletedBucket(bucketId: number): void;
}

/** One chunk of ciphertext, and the stretch of its plaintext that is wanted. */
interface Chunk {
  part: number;
  number: number;
  storedAt: number;
  storedBytes: number;
  from: number;
  to: number;
}

function* chunksOf({ size, parts }: Manifest, offset: number, length: number): Generator<Chunk> {
  let [plainAt, partAt] = [0, 0];
  for (const part of parts ?? [{ number: 0, size }]) {
    const [start, end] = [Math.max(0, offset - plainAt), Math.min(plainBytes(part.size), offset + length - plainAt)];
    for (
      let number = Math.floor(start / PLAIN_CHUNK_BYTES);
      start < end && number * PLAIN_CHUNK_BYTES < end;
      number++
    ) {
      yield {
        part: part.number,
        number,
        storedAt: partAt + number * CHUNK_BYTES,
        storedBytes: Math.min(CHUNK_BYTES, part.size - number * CHUNK_BYTES),
        from: Math.max(0, start - number * PLAIN_CHUNK_BYTES),
        to: end - number * PLAIN_CHUNK_BYTES,
      };
    }
    plainAt += plainBytes(part.size);
    partAt += part.size;
  }
}

/** A range of the plaintext, from one read of the stored bytes however many parts it crosses. */
export async function* decrypting(
  manifest: Manifest,
  { offset, length, key }: { offset: number; length: number; key: Uint8Array },
  readStored: (offset: number, length: number) => AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  const chunks = chunksOf(manifest, offset, length);
  const [last] = chunksOf(manifest, offset + length - 1, 1);
  let chunk: Chunk | undefined = chunks.next().value;
  if (!chunk || !last) return;
  const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
  let filled = 0;
  for await (const bytes of readStored(chunk.storedAt, last.storedAt + last.storedBytes - chunk.storedAt)) {
    for (let rest = bytes; chunk && rest.length > 0; ) {
      const piece = rest.subarray(0, chunk.storedBytes - filled);
      buffer.set(piece, filled);
      filled += piece.length;
      rest = rest.subarray(piece.length);
      if (filled < chunk.storedBytes) continue;
      const plain = decryptInPlace({ key, part: chunk.part }, buffer.subarray(0, filled), chunk.number);
      yield plain.subarray(chunk.from, chunk.to);
      chunk = chunks.next().value;
      filled = 0;
    }
  }
}
