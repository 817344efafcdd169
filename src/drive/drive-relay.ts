/** A main thread relays between its workers and the network. These keep bulk bytes in shared memory at both ends. */
import { type Arena, type SharedBytes, SLOT_BYTES } from "../codec/arena.ts";
import type { Clock } from "../common/clock.ts";
import { ignore } from "../common/errors.ts";
import { freeReceived } from "../common/memory.ts";
import type { Block, Drive, ShardSink } from "./drive.ts";

/** Blocks under way on the next hop. Fewer than a stream's window, so that each is sent as soon as it is written. */
const RELAY_BLOCKS = 3;
/** Around a block in its frame. A block that is worth freeing never shares a frame with other messages. */
const FRAMING_BYTES = 256;

/** Takes the next block before the last has been written, or every hop would wait for all those after it. */
function pipelined(sink: ShardSink, send: ShardSink["write"]): ShardSink {
  const underWay: Promise<void>[] = [];
  return {
    ...sink,
    async write(block): Promise<void> {
      const written = send(block);
      written.catch(ignore);
      if (underWay.push(written) >= RELAY_BLOCKS) await underWay.shift();
    },
  };
}

/** Frees the frame that both came in, and returns a copy of the checksum. */
function letGo(checksum: Uint8Array, bytes: Uint8Array): Uint8Array {
  const copy = Buffer.from(checksum);
  freeReceived(bytes, FRAMING_BYTES);
  return copy;
}

/** A peer's drive, for this node's workers. */
export function acrossNetwork(drive: Drive, arena: Arena): Drive {
  return {
    ...drive,
    writeShard(opening): ShardSink {
      const sink = drive.writeShard(opening);
      return pipelined(sink, sink.write);
    },
    async readBlock({ into, id, position, length }): Promise<Block<Uint8Array | undefined>> {
      // The bytes are checked after their journey, by the reader.
      const { checksum, bytes } = await drive.readBlock({ id, position, length });
      if (!into || bytes?.length !== into.length) return { checksum, bytes };
      // Otherwise the reader has gone on without it.
      if (arena.retain(into)) {
        arena.view(into).set(bytes);
        arena.release(into);
      }
      return { checksum: letGo(checksum, bytes), bytes: undefined };
    },
  };
}

/** A local drive, for peers. With no buffer to spare, bytes travel in the messages instead. */
export function forNetwork(drive: Drive, arena: Arena, clock: Clock): Drive {
  const spareFor = (length: number): SharedBytes | undefined =>
    length <= SLOT_BYTES ? arena.tryAcquireSpare()?.slice(0, length) : undefined;
  return {
    ...drive,
    writeShard(opening): ShardSink {
      const sink = drive.writeShard(opening);
      return pipelined(sink, ({ checksum, bytes }) => {
        const buffer = bytes instanceof Uint8Array && spareFor(bytes.length);
        if (!buffer) return sink.write({ checksum, bytes });
        arena.view(buffer).set(bytes);
        return sink.write({ checksum: letGo(checksum, bytes), bytes: buffer }).finally(() => arena.release(buffer));
      });
    },
    async readBlock(request): Promise<Block<Uint8Array | undefined>> {
      const into = spareFor(request.length);
      if (!into) return drive.readBlock(request);
      try {
        const { checksum } = await drive.readBlock({ ...request, into });
        return { checksum, bytes: arena.view(into) };
      } finally {
        // By then the reply has been copied into its frame.
        clock.nextTurn(() => arena.release(into));
      }
    },
  };
}
