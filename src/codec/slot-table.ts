/**
 * Which slots are in use, in which generation, and by how many references. Every thread works on the same table.
 *
 * - No operation takes a lock, so a thread that hangs or dies stalls no other.
 * - Setting a slot's bit in `used` makes it the caller's; the bit is cleared after the last reference is gone.
 * - Generation and count share one word, so a reference can be added only to the generation a ticket names.
 */

const TICKETS_PER_GENERATION = 2 ** 11;
/** With the slot's 11 bits this fills a safe integer. A slot reused 10,000 times a second wraps after 13 years. */
const GENERATIONS = 2 ** 42;
const COUNT_BITS = 22n;
const COUNT_MASK = (1n << COUNT_BITS) - 1n;

export function slotOf(ticket: number): number {
  return ticket % TICKETS_PER_GENERATION;
}

export class SlotTable {
  private readonly states: BigUint64Array;
  private readonly used: Int32Array;
  /** One counter, which waiting threads sleep on. */
  private readonly frees: Int32Array<SharedArrayBuffer>;

  static allocate(slotCount: number): SharedArrayBuffer {
    return new SharedArrayBuffer(slotCount * 8 + 4 + Math.ceil(slotCount / 32) * 4);
  }

  constructor(
    buffer: SharedArrayBuffer,
    private readonly slotCount: number,
  ) {
    this.states = new BigUint64Array(buffer, 0, slotCount);
    this.frees = new Int32Array(buffer, slotCount * 8, 1);
    this.used = new Int32Array(buffer, slotCount * 8 + 4);
  }

  get slotsInUse(): number {
    let count = 0;
    for (let word = 0; word < this.used.length; word++) {
      for (let bits = Atomics.load(this.used, word); bits !== 0; bits &= bits - 1) count++;
    }
    return count;
  }

  /** Takes the lowest free slot with one reference, and returns its new ticket. */
  take(): number | undefined {
    const slot = this.markLowestFree();
    if (slot === undefined) return undefined;
    const generation = (Number(Atomics.load(this.states, slot) >> COUNT_BITS) + 1) % GENERATIONS;
    Atomics.store(this.states, slot, (BigInt(generation) << COUNT_BITS) | 1n);
    return generation * TICKETS_PER_GENERATION + slot;
  }

  isLive(ticket: number): boolean {
    return this.liveState(ticket) !== undefined;
  }

  addReference(ticket: number): boolean {
    for (let state = this.liveState(ticket); state !== undefined; state = this.liveState(ticket)) {
      if ((state & COUNT_MASK) === COUNT_MASK) throw new RangeError(`A slot takes at most ${COUNT_MASK} references`);
      if (Atomics.compareExchange(this.states, slotOf(ticket), state, state + 1n) === state) return true;
    }
    return false;
  }

  /** The caller vouches that it holds that many references. */
  dropReferences(slot: number, count: number): void {
    const dropped = BigInt(count);
    if ((Atomics.sub(this.states, slot, dropped) & COUNT_MASK) !== dropped) return;
    Atomics.and(this.used, slot >> 5, ~(1 << (slot & 31)));
    Atomics.add(this.frees, 0, 1);
    Atomics.notify(this.frees, 0);
  }

  /** Read this before looking for a slot and pass it to `freedSince`, so that no free in between is missed. */
  get freeCount(): number {
    return Atomics.load(this.frees, 0);
  }

  async freedSince(freeCount: number): Promise<void> {
    await Atomics.waitAsync(this.frees, 0, freeCount).value;
  }

  private liveState(ticket: number): bigint | undefined {
    if (!Number.isSafeInteger(ticket) || ticket < 0 || slotOf(ticket) >= this.slotCount) return undefined;
    const state = Atomics.load(this.states, slotOf(ticket));
    const isCurrent = Number(state >> COUNT_BITS) === Math.floor(ticket / TICKETS_PER_GENERATION);
    return isCurrent && (state & COUNT_MASK) !== 0n ? state : undefined;
  }

  private markLowestFree(): number | undefined {
    for (let word = 0; word < this.used.length; word++) {
      for (let bits = Atomics.load(this.used, word); bits !== -1; bits = Atomics.load(this.used, word)) {
        const lowestClear = ~bits & (bits + 1);
        const slot = word * 32 + 31 - Math.clz32(lowestClear);
        if (slot >= this.slotCount) return undefined;
        if ((Atomics.or(this.used, word, lowestClear) & lowestClear) === 0) return slot;
      }
    }
    return undefined;
  }
}
