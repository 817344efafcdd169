/** Bytes between the main thread and the set workers, through shared buffers. */
import type { Arena } from "../codec/arena.ts";
import type { RunKey } from "../codec/cipher.ts";
import type { Clock } from "../common/clock.ts";
import { ignore } from "../common/errors.ts";
import { BlockWindow } from "../set/block-window.ts";
import { checkDigests, type WantedDigests } from "../set/digests.ts";
import { BLOCK_BYTES, noQuorum } from "../set/erasure-set.ts";
import { StoreError } from "../set/errors.ts";
import type { StorageClass } from "../set/objects.ts";
import { downloadStream, type Located, stageStream } from "../set/protocol.ts";
import { contentBytes, type FilledBuffer, type RangeRequest, type Staged } from "../set/transfer.ts";
import { Admission } from "./admission.ts";
import type { Dispatcher } from "./dispatcher.ts";
import type { Body } from "./object-store.ts";

const MAX_BODY_BYTES = 5 * 2 ** 30;
/** One block is filled while the worker hashes the one before. */
const UPLOAD_BLOCKS = 2;
const FOREVER = { timeoutMs: Number.POSITIVE_INFINITY };

type Range = Omit<RangeRequest, "slot">;

function checkSize(receivedBytes: number, { size }: Body, ended: boolean): void {
  if (size !== undefined && (ended ? receivedBytes !== size : receivedBytes > size)) {
    throw new StoreError("IncompleteBody", "You did not provide the number of bytes specified by the Content-Length.");
  }
  if (receivedBytes > Math.max(MAX_BODY_BYTES, size ?? 0)) {
    throw new StoreError("EntityTooLarge", "Your proposed upload exceeds the maximum allowed size", {
      MaxSizeAllowed: MAX_BODY_BYTES,
    });
  }
}

export function wantedDigests({ expected, checksumAlgorithm }: Body): WantedDigests {
  return { sha256: expected.sha256 !== undefined, checksumAlgorithm };
}

/** The whole body if it has at most `limit` bytes, and otherwise a body that still has all of them. */
export async function readIfSmall(body: Body, limit: number): Promise<Uint8Array | Body> {
  if (body.size !== undefined && body.size > limit) return body;
  const { chunks } = body;
  const iterator = Symbol.asyncIterator in chunks ? chunks[Symbol.asyncIterator]() : chunks[Symbol.iterator]();
  const start = Buffer.allocUnsafe(body.size ?? limit);
  let length = 0;
  for (let next = await iterator.next(); !next.done; next = await iterator.next()) {
    const chunk = next.value;
    if (length + chunk.length > start.length) {
      const resumed = async function* (): AsyncGenerator<Uint8Array> {
        try {
          yield start.subarray(0, length);
          yield chunk;
          for (let rest = await iterator.next(); !rest.done; rest = await iterator.next()) yield rest.value;
        } finally {
          await iterator.return?.();
        }
      };
      return { ...body, chunks: resumed() };
    }
    start.set(chunk, length);
    length += chunk.length;
  }
  checkSize(length, body, true);
  return start.subarray(0, length);
}

export class Transfers {
  readonly #admission: Admission;

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly arena: Arena,
    private readonly clock: Clock,
  ) {
    this.#admission = new Admission(arena.slotCount, clock);
  }

  /** Writes and syncs the body's shards, and checks its digests. Commit the result, or discard it. */
  async stage(located: Located, storageClass: StorageClass, body: Body, cipher?: RunKey): Promise<Staged> {
    const { arena } = this;
    using _admitted = await this.#admission.enter("upload");
    const opening = { ...located, ...wantedDigests(body), storageClass, cipher };
    const blockBytes = contentBytes(BLOCK_BYTES, cipher?.key);
    const stream = this.dispatcher.mover(located.slot).caller.open(stageStream, opening, FOREVER);
    const window = new BlockWindow(arena, this.clock, UPLOAD_BLOCKS);
    let block: (FilledBuffer & { view: Uint8Array }) | undefined;
    const send = (): void => {
      if (!block) return;
      const { buffer, length } = block;
      block = undefined;
      window.add(buffer, stream.send({ buffer, length }));
    };
    let receivedBytes = 0;
    try {
      for await (const chunk of body.chunks) {
        receivedBytes += chunk.length;
        checkSize(receivedBytes, body, false);
        for (let copied = 0; copied < chunk.length; ) {
          if (!block) {
            const buffer = await window.nextBuffer();
            block = { buffer, view: arena.view(buffer), length: 0 };
          }
          const piece = chunk.subarray(copied, copied + blockBytes - block.length);
          block.view.set(piece, block.length);
          block.length += piece.length;
          copied += piece.length;
          if (block.length === blockBytes) send();
        }
      }
      checkSize(receivedBytes, body, true);
    } catch (error) {
      if (block) arena.release(block.buffer);
      stream.cancel();
      throw error;
    }
    send();
    stream.end();
    const staged = await stream.result;
    try {
      checkDigests(staged.digests, body.expected);
    } catch (error) {
      this.discard(located, staged);
      throw error;
    }
    return staged;
  }

  discard(located: Located, staged: Staged): void {
    this.dispatcher
      .mover(located.slot)
      .discard({ ...located, staged })
      .catch(ignore);
  }

  async *download(located: Located, range: Range): AsyncGenerator<Uint8Array> {
    const { arena } = this;
    using _admitted = await this.#admission.enter("download");
    const opening = { ...located, ...narrowed(range) };
    // Decrypting is work for another core.
    const sender = (range.key ? undefined : this.dispatcher.shortcut) ?? this.dispatcher.mover(located.slot);
    const stream = sender.caller.open(downloadStream, opening, FOREVER);
    for await (const bytes of stream) {
      // The worker has let go of its buffers if it failed meanwhile.
      if (!arena.retain(bytes)) throw noQuorum("read");
      try {
        yield arena.view(bytes);
      } finally {
        arena.release(bytes);
      }
    }
    await stream.result;
  }
}

/** Only the extents that the range touches are pinned and sent to the worker, which matters for a small range of 10,000 parts. */
function narrowed({ extents, offset, length, key }: Range): Range {
  let end = 0;
  let skippedBytes = 0;
  const touched = extents.filter((extent) => {
    const size = contentBytes(extent.size, key);
    end += size;
    if (end <= offset) skippedBytes = end;
    return end > offset && end - size < offset + length;
  });
  return { extents: touched, offset: offset - skippedBytes, length, key };
}
