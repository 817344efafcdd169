/** Streams the shards of one extent to their drives, leaving behind any drive that fails or holds the others up. */
import type { SharedBytes } from "../codec/arena.ts";
import { ignore } from "../common/errors.ts";
import { blockSeed, checksumOf } from "../drive/bitrot.ts";
import type { ShardSink } from "../drive/drive.ts";
import { type Coding, shardIndexOn } from "../drive/record.ts";
import { shardHeader } from "../drive/shard-layout.ts";
import type { Slot } from "../drive/slot.ts";
import { type ErasureSet, noQuorum, noWriteQuorum } from "./erasure-set.ts";
import type { Member } from "./member.ts";

/** Blocks that may still be on their way to the drives while the next is prepared. */
const BLOCKS_BEHIND = 2;
const TICK_MS = 100;
const GIVE_UP_MS = 60_000;
/** A drive may be what the quorum waits for this share of the time; beyond it, it runs up a debt. */
const TOLERATED_SHARE = 0.8;
const MAX_DEBT_MS = 400;
const MAX_DEBT_WHEN_SLOW_MS = 20;

interface Lane {
  member: Member;
  sink: ShardSink;
  /** Blocks written, plus one once the file is synced. */
  steps: number;
  debtMs: number;
}

export class ShardWriter {
  #lanes: Lane[];
  readonly #errors: unknown[] = [];
  /** The stripes that some drive has yet to write, oldest first. */
  readonly #held: SharedBytes[] = [];
  readonly #spare: number;
  #blocks = 0;
  #accountedAt: number;
  #wake: () => void = ignore;

  constructor(
    private readonly set: ErasureSet,
    slot: Slot,
    private readonly coding: Coding,
    members: Member[],
    private readonly quorum: number,
  ) {
    this.#spare = members.length - quorum;
    this.#accountedAt = set.context.clock.monotonic();
    this.#lanes = members.map((member) => {
      const header = shardHeader(slot, coding, shardIndexOn(member.index, coding));
      return { member, sink: member.drive.writeShard({ id: coding.id, header }), steps: 0, debtMs: 0 };
    });
  }

  /** Takes its own reference to the stripe. Resolves when there is room for the next. */
  async write(stripe: SharedBytes, shardBytes: number): Promise<void> {
    const { arena } = this.set.context;
    if (!arena.retain(stripe)) throw new Error("The stripe was released before it was written.");
    this.#held.push(stripe);
    const block = this.#blocks++;
    for (const lane of this.#lanes) {
      const shard = shardIndexOn(lane.member.index, this.coding);
      const bytes = stripe.slice(shard * shardBytes, shardBytes);
      const checksum = checksumOf(arena.view(bytes), blockSeed(this.coding.id, shard, block));
      this.#follow(lane, lane.sink.write({ checksum, bytes }));
    }
    // With no lane left, nothing else would let go of the stripe.
    if (this.#lanes.length === 0) this.#progressed();
    // With buffers scarce, the caller may be waiting for this very one.
    const isScarce = arena.slotsInUse * 2 >= arena.slotCount;
    await this.#reach(this.#blocks - (isScarce ? 0 : BLOCKS_BEHIND));
  }

  /** Resolves to the drives that have synced the whole shard. */
  async finish(): Promise<Member[]> {
    for (const lane of this.#lanes) this.#follow(lane, lane.sink.finish());
    await this.#reach(this.#blocks + 1);
    return this.#lanes.map((lane) => lane.member);
  }

  abort(): void {
    for (const lane of this.#lanes) this.#drop(lane);
  }

  #follow(lane: Lane, step: Promise<void>): void {
    step.then(
      () => {
        lane.steps++;
        this.#progressed();
      },
      (error) => {
        this.#errors.push(error);
        this.#drop(lane);
      },
    );
  }

  #drop(lane: Lane): void {
    if (!this.#lanes.includes(lane)) return;
    this.#lanes = this.#lanes.filter((other) => other !== lane);
    lane.sink.abort();
    if (lane.steps > this.#blocks) lane.member.drive.discardShard(this.coding.id).catch(ignore);
    this.#progressed();
  }

  #progressed(): void {
    const written = Math.min(this.#blocks, ...this.#lanes.map((lane) => lane.steps));
    const done = this.#held.splice(0, written - (this.#blocks - this.#held.length));
    for (const stripe of done) this.set.context.arena.release(stripe);
    this.#wake();
  }

  async #reach(steps: number): Promise<void> {
    const { clock } = this.set.context;
    const startedAt = clock.monotonic();
    this.#account([]);
    for (;;) {
      if (this.#lanes.length < this.quorum) throw noWriteQuorum(this.#errors, this.#spare);
      const behind = this.#lanes.filter((lane) => lane.steps < steps);
      if (behind.length === 0) return;
      if (clock.monotonic() - startedAt > GIVE_UP_MS) throw noQuorum("write");
      const holdUpQuorum = this.#lanes.length - behind.length >= this.quorum;
      await new Promise<void>((resolve) => {
        const cancel = clock.after(TICK_MS, resolve);
        this.#wake = (): void => {
          cancel();
          resolve();
        };
      });
      this.#account(holdUpQuorum ? behind : []);
    }
  }

  /** Charges the time since the last call to the lanes that alone kept the others waiting. */
  #account(blamed: Lane[]): void {
    const now = this.set.context.clock.monotonic();
    const elapsedMs = now - this.#accountedAt;
    this.#accountedAt = now;
    for (const lane of this.#lanes) {
      // More than a tick means that this thread was held up, not the drive.
      const chargeMs = blamed.includes(lane) ? Math.min(elapsedMs, 1.1 * TICK_MS) : 0;
      lane.debtMs = Math.max(0, lane.debtMs + chargeMs - TOLERATED_SHARE * elapsedMs);
      const { member } = lane;
      if (chargeMs === 0 || lane.debtMs <= (member.slow ? MAX_DEBT_WHEN_SLOW_MS : MAX_DEBT_MS)) continue;
      if (this.#lanes.length <= this.quorum) continue;
      this.#drop(lane);
      member.markSlow();
      member.leaveBehind(member.drive.ping());
    }
  }
}
