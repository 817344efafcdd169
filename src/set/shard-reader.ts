/** Reads blocks of shard files: only the shards that are wanted, unless one is missing, corrupt or late. */
import type { SharedBytes } from "../codec/arena.ts";
import { errorCode, ignore } from "../common/errors.ts";
import { blockSeed, matches } from "../drive/bitrot.ts";
import { DriveError } from "../drive/errors.ts";
import { REPLACED_SHARD_MS } from "../drive/housekeeper.ts";
import { type Extent, shardIndexOn } from "../drive/record.ts";
import { blockPosition, shardBytesInBlock } from "../drive/shard-layout.ts";
import type { Slot } from "../drive/slot.ts";
import { acquireBuffer } from "./block-window.ts";
import type { ErasureSet } from "./erasure-set.ts";
import { gather } from "./gather.ts";
import { countBits, type Member, maskOf } from "./member.ts";
import { tooFewShards } from "./read-slot.ts";

const BUSY_WITHIN_MS = 100;
const PIN_AFTER_MS = REPLACED_SHARD_MS / 10;

export class ShardReader implements Disposable {
  /** Drives that have failed this reader, as a mask. They are asked last. */
  avoid = 0;
  /** Drives that answered that a shard is missing, or sent a corrupt one. */
  damaged = 0;
  #unpin: () => void;

  /** Keeps the extents from being deleted, until it is disposed of. */
  constructor(
    private readonly set: ErasureSet,
    private readonly slot: Slot,
    extents: Extent[],
  ) {
    this.#unpin = set.context.clock.after(PIN_AFTER_MS, () => {
      const ids = extents.map((extent) => extent.id);
      const pins = set.members.map((member) => (member.swamped ? ignore : member.drive.pin(ids)));
      this.#unpin = (): void => {
        for (const unpin of pins) unpin();
      };
    });
  }

  [Symbol.dispose](): void {
    this.#unpin();
  }

  /** Puts the `wanted` shards of a block into `buffer`, or into a buffer of its own, and lends that to `use`. */
  async read(
    extent: Extent,
    block: number,
    wanted: number,
    buffer: SharedBytes,
    use: (stripe: SharedBytes) => Promise<void>,
  ): Promise<void> {
    const { arena, codec, clock } = this.set.context;
    const length = shardBytesInBlock(extent, block);
    const { present, unanswered } = await this.#fetch(extent, block, wanted, buffer);
    const missing = wanted & ~present;
    if (missing !== 0 && countBits(present) < extent.dataShards) throw tooFewShards(this.slot);
    if ((missing & unanswered) === 0) {
      codec.reconstruct(arena.view(buffer), extent, length, present, wanted);
      return use(buffer);
    }
    // A late drive may yet write unchecked bytes just where the rebuilt shard would go.
    const safe = await acquireBuffer(arena, clock);
    try {
      arena.view(safe).set(arena.view(buffer.slice(0, length * this.set.driveCount)));
      codec.reconstruct(arena.view(safe), extent, length, present, wanted);
      await use(safe);
    } finally {
      arena.release(safe);
    }
  }

  async #fetch(
    extent: Extent,
    block: number,
    wanted: number,
    buffer: SharedBytes,
  ): Promise<{ present: number; unanswered: number }> {
    const { arena, clock } = this.set.context;
    const length = shardBytesInBlock(extent, block);
    const position = blockPosition(extent, block);
    let present = 0;
    let unanswered = 0;
    let finished = false;

    const ask = async (member: Member): Promise<void> => {
      const shard = shardIndexOn(member.index, extent);
      const into = buffer.slice(shard * length, length);
      unanswered |= 1 << shard;
      try {
        const seed = blockSeed(extent.id, shard, block);
        const { checksum, bytes, isVerified } = await member.drive.readBlock({
          id: extent.id,
          position,
          length,
          into,
          seed,
        });
        member.lastBlockAt = clock.monotonic();
        if (finished) return;
        unanswered &= ~(1 << shard);
        if (bytes?.length === length) arena.view(into).set(bytes);
        if (!isVerified && !matches(checksum, arena.view(into), seed)) {
          throw new DriveError("ShardMissing", "The shard is corrupt.");
        }
        present |= 1 << shard;
      } catch (error) {
        this.avoid |= member.bit;
        if (errorCode(error) === "ShardMissing") {
          unanswered &= ~(1 << shard);
          if (!member.filling) this.damaged |= member.bit;
        }
        throw error;
      }
    };

    const order = this.set.inReadOrder(extent.rotation, this.avoid);
    const isDirect = (member: Member): boolean =>
      (wanted & (1 << shardIndexOn(member.index, extent))) !== 0 &&
      !(member.slow || member.filling || member.bit & this.avoid);
    // Any shards will do for a whole block.
    const direct = countBits(wanted) >= extent.dataShards ? [] : order.filter(isDirect);
    const isDone = (): boolean => (wanted & ~present) === 0 || countBits(present) >= extent.dataShards;
    await gather(clock, [...direct, ...order.filter((member) => !direct.includes(member))], ask, {
      first: direct.length === countBits(wanted) ? direct.length : extent.dataShards,
      // On a full network, asking others as well would only fill it further.
      isBusy: (member) => !member.isLocal && clock.monotonic() - member.lastBlockAt < BUSY_WITHIN_MS,
      satisfied: isDone,
      sufficient: isDone,
    });
    finished = true;
    // A drive that was offline or silent has failed this reader too, and may have the shard all the same.
    const lacking = isDone()
      ? []
      : this.set.members.filter(({ index }) => !(present & (1 << shardIndexOn(index, extent))));
    this.avoid |= maskOf(lacking);
    return { present, unanswered };
  }
}
