/** A drive over the call layer. The subroute is the drive's id, so a call cannot reach another drive. */
import type { SharedBytes } from "../codec/arena.ts";
import { ignore } from "../common/errors.ts";
import type { Caller } from "../grid/caller.ts";
import { defineStream } from "../grid/definitions.ts";
import type { Router } from "../grid/router.ts";
import { clientOf, forwardTo, serve } from "../grid/service.ts";
import { type Block, type Drive, driveCalls, type ShardOpening, type ShardSink } from "./drive.ts";

const writeShard = defineStream<ShardOpening, Block<Uint8Array | SharedBytes>, never, void>(40, "drive.writeShard", 4);
const pin = defineStream<string[], never, never, void>(41, "drive.pin", 1);

export function linkDrive(caller: Caller, driveId: string): Drive {
  // The set stops waiting for a hung drive by itself. The call stays open, and its answer shows that the drive is back.
  const options = { subroute: driveId, timeoutMs: Number.POSITIVE_INFINITY };
  return {
    ...clientOf(driveCalls, caller, options),
    writeShard(opening: ShardOpening): ShardSink {
      const stream = caller.open(writeShard, opening, options);
      return {
        write: (block) => stream.send(block),
        finish(): Promise<void> {
          stream.end();
          return stream.result;
        },
        abort: () => stream.cancel(),
      };
    },
    pin(ids: string[]): () => void {
      const stream = caller.open(pin, ids, options);
      return () => stream.cancel();
    },
  };
}

export function serveDrive(router: Router, driveId: string, drive: Drive): void {
  serve(router, driveCalls, drive, driveId);
  router.onStream(
    writeShard,
    async (opening, blocks, { signal }) => {
      const sink = drive.writeShard(opening);
      // A relay may be waiting on the next hop when its own caller gives up.
      signal.addEventListener("abort", sink.abort);
      try {
        for await (const block of blocks) await sink.write(block);
        await sink.finish();
      } catch (error) {
        sink.abort();
        throw error;
      } finally {
        signal.removeEventListener("abort", sink.abort);
      }
    },
    driveId,
  );
  router.onStream(
    pin,
    async (ids, stream) => {
      const unpin = drive.pin(ids);
      await stream[Symbol.asyncIterator]().next().catch(ignore);
      unpin();
    },
    driveId,
  );
}

/** A drive that stands for whichever drive `current` returns, or fails with what it throws. */
export function switchableDrive(current: () => Drive): Drive {
  return {
    ...forwardTo(driveCalls, current),
    writeShard(opening: ShardOpening): ShardSink {
      try {
        return current().writeShard(opening);
      } catch (error) {
        const fail = (): Promise<void> => Promise.reject(error);
        return { write: fail, finish: fail, abort: ignore };
      }
    },
    pin(ids: string[]): () => void {
      try {
        return current().pin(ids);
      } catch {
        return ignore;
      }
    },
  };
}
