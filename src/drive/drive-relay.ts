/** A main thread relays between its workers and the network. These keep bulk bytes in shared memory at both ends. */
import { type Arena, type SharedBytes, SLOT_BYTES } from "../codec/arena.ts";
import type { Clock } from "../common/clock.ts";
import { ignore } from "../common/errors.ts";
import type { Block, Drive, ShardSink } from "./drive.ts";

/** Blocks under way on the next hop. Fewer than a stream's window, so that each is sent as soon as it is written. */
const RELAY_BLOCKS = 3;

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
      if (!into || bytes?.length !== into.length || !arena.retain(into)) return { checksum, bytes };
      arena.view(into).set(bytes);
      arena.release(into);
      return { checksum, bytes: undefined };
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
        return sink.write({ checksum, bytes: buffer }).finally(() => arena.release(buffer));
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
