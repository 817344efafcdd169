import type { Arena } from "../../codec/arena.ts";
import type { CacheDrive } from "./cache-drive.ts";
import { cacheCalls, spanOf } from "./protocol.ts";
import { SegmentWriter } from "./segment-writer.ts";

/** Keeps the bytes of an upload as they pass. They have no name until the upstream has accepted them. */
export class Staging {
  /** Set once every byte is on the drive. */
  id: string | undefined;

  constructor(
    readonly drive: CacheDrive,
    readonly size: number,
    private readonly arena: Arena,
  ) {}

  /** Passes every chunk on, whatever becomes of the drive. */
  async *tee(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    const { drive, size } = this;
    const id = await drive.ask(cacheCalls.stage, { size });
    using writer = id === undefined ? undefined : SegmentWriter.open({ drive, id, size }, 0, this.arena);
    let isKeeping = writer !== undefined;
    for await (const chunk of chunks) {
      if (writer && isKeeping) isKeeping = await writer.push(chunk);
      yield chunk;
    }
    if (writer?.segment === spanOf(0, size).end) this.id = id;
  }
}
