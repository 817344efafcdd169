/**
 * One WASM memory that all threads of a process share, cut into reference-counted slots.
 *
 * - A slot is not reused while a reference to it exists, and a ticket of a freed slot never passes again.
 * - The lowest free slot goes first, so resident memory follows the most slots ever in use at once.
 * - A reference is released by the thread that took it, or by `reclaim` once that thread has stopped.
 * - A thread's own count is raised last and lowered first. One that is killed inside a call can therefore
 *   leak that call's slot, but can never free another thread's.
 *
 * A thread that holds an arena must also call `paceGarbageCollection`; `garbage.ts` says why.
 */

import type { Clock } from "../common/clock.ts";
import { preferHugePages } from "../common/kernel-hints.ts";
import {
  FIRST_SLOT_OFFSET,
  isRangeWithin,
  MAX_SLOTS,
  MODULE_BYTES,
  PAGE_BYTES,
  SLOT_BYTES,
  WORKSPACE_BYTES,
} from "./layout.ts";
import { SlotTable, slotOf } from "./slot-table.ts";
import { ThreadTable } from "./thread-table.ts";

export { SLOT_BYTES };
export const MAX_ARENA_BYTES = MAX_SLOTS * SLOT_BYTES;

/** Names bytes in a slot. It is only a name: making or slicing one adds no reference. */
export class SharedBytes {
  constructor(
    /** The slot and its generation. */
    readonly ticket: number,
    /** From the start of the memory. */
    readonly offset: number,
    readonly length: number,
  ) {}

  slice(start: number, length: number): SharedBytes {
    if (!isRangeWithin(start, length, this.length)) {
      throw new RangeError(`Cannot slice ${length} bytes at ${start} out of ${this.length}`);
    }
    return new SharedBytes(this.ticket, this.offset + start, length);
  }
}

/** What one thread needs to attach. It survives `postMessage` and `workerData`. */
export interface ArenaHandle {
  readonly threadId: number;
  readonly slotCount: number;
  readonly memory: WebAssembly.Memory;
  readonly slotTable: SharedArrayBuffer;
  readonly threadTable: SharedArrayBuffer;
}

type Waiter = (bytes: SharedBytes) => void;

export class Arena {
  readonly slotCount: number;
  readonly memory: WebAssembly.Memory;
  private readonly buffer: ArrayBufferLike;
  private readonly slots: SlotTable;
  private readonly threads: ThreadTable;
  /** This thread's references per slot. */
  private readonly held: Int32Array;
  /** In order of arrival. */
  private readonly waiters = new Set<Waiter>();
  private isWatching = false;

  /** Makes an arena of as many whole slots as fit into the capacity. */
  static create(capacityBytes: number): Arena {
    if (!(capacityBytes >= SLOT_BYTES && capacityBytes <= MAX_ARENA_BYTES)) {
      throw new RangeError(`An arena holds ${SLOT_BYTES} to ${MAX_ARENA_BYTES} bytes, not ${capacityBytes}`);
    }
    const slotCount = Math.floor(capacityBytes / SLOT_BYTES);
    const pages = slotOffset(slotCount) / PAGE_BYTES;
    const memory = new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true });
    preferHugePages(new Uint8Array(memory.buffer, FIRST_SLOT_OFFSET));
    const threadTable = ThreadTable.allocate(slotCount);
    const threadId = new ThreadTable(threadTable, slotCount).add();
    return new Arena({ threadId, slotCount, memory, slotTable: SlotTable.allocate(slotCount), threadTable });
  }

  static attach(handle: ArenaHandle): Arena {
    return new Arena(handle);
  }

  private constructor(private readonly handle: ArenaHandle) {
    this.slotCount = handle.slotCount;
    this.memory = handle.memory;
    this.buffer = handle.memory.buffer;
    this.slots = new SlotTable(handle.slotTable, handle.slotCount);
    this.threads = new ThreadTable(handle.threadTable, handle.slotCount);
    this.held = this.threads.referencesOf(handle.threadId);
  }

  get slotsInUse(): number {
    return this.slots.slotsInUse;
  }

  /** Changes whenever any thread frees a slot. */
  get freeCount(): number {
    return this.slots.freeCount;
  }

  /** A handle for one more thread. Keep it, to `reclaim` it when that thread ends. */
  share(): ArenaHandle {
    return { ...this.handle, threadId: this.threads.add() };
  }

  /** Frees the references and codec workspaces of a thread. It must have exited; a second call does nothing. */
  reclaim(handle: ArenaHandle): void {
    this.threads.remove(handle.threadId, (slot, count) => this.slots.dropReferences(slot, count));
  }

  /** A whole slot with one reference and arbitrary content. It never overtakes this thread's `acquire` calls. */
  tryAcquire(): SharedBytes | undefined {
    this.serveWaiters();
    return this.waiters.size === 0 ? this.takeSlot() : undefined;
  }

  /** For read-ahead: succeeds only while less than half of the slots are in use. */
  tryAcquireSpare(): SharedBytes | undefined {
    return this.slotsInUse * 2 < this.slotCount ? this.tryAcquire() : undefined;
  }

  /** Waits for a slot, first come first served within a thread. Resolves to `undefined` on timeout. */
  acquire(clock: Clock, timeoutMs: number): Promise<SharedBytes | undefined> {
    const free = this.tryAcquire();
    if (free) return Promise.resolve(free);
    return new Promise((resolve) => {
      const waiter: Waiter = (bytes) => {
        cancelTimeout();
        resolve(bytes);
      };
      const cancelTimeout = clock.after(timeoutMs, () => {
        // A slot may have come free without the wake-up having arrived yet.
        this.serveWaiters();
        if (this.waiters.delete(waiter)) resolve(undefined);
      });
      this.waiters.add(waiter);
      if (!this.isWatching) void this.watchFrees();
    });
  }

  /** Adds a reference for this thread. False if the slot has been freed since the ticket was issued. */
  retain(bytes: SharedBytes): boolean {
    if (!this.slots.addReference(bytes.ticket)) return false;
    Atomics.add(this.held, slotOf(bytes.ticket), 1);
    return true;
  }

  release(bytes: SharedBytes): void {
    const slot = this.liveSlot(bytes);
    if (Atomics.load(this.held, slot) === 0) throw new Error(`This thread holds no reference to slot ${slot}`);
    Atomics.sub(this.held, slot, 1);
    this.slots.dropReferences(slot, 1);
  }

  /** The bytes themselves. The view is good only while a reference is held. */
  view(bytes: SharedBytes): Uint8Array {
    const slot = this.liveSlot(bytes);
    if (!isRangeWithin(bytes.offset - slotOffset(slot), bytes.length, SLOT_BYTES)) {
      throw new RangeError(`${bytes.length} bytes at ${bytes.offset} are outside slot ${slot}`);
    }
    return new Uint8Array(this.buffer, bytes.offset, bytes.length);
  }

  /** Whether the view lies in this arena's memory, where its `byteOffset` is its address. */
  contains(bytes: Uint8Array): boolean {
    return bytes.buffer === this.buffer;
  }

  /** Private memory for one codec, outside the slots. It is this thread's until the thread is reclaimed. */
  claimWorkspace(): Uint8Array {
    const index = this.threads.claimWorkspace(this.handle.threadId);
    return new Uint8Array(this.buffer, MODULE_BYTES + index * WORKSPACE_BYTES, WORKSPACE_BYTES);
  }

  private liveSlot({ ticket }: SharedBytes): number {
    if (!this.slots.isLive(ticket)) throw new Error(`The slot of ticket ${ticket} has been freed`);
    return slotOf(ticket);
  }

  private takeSlot(): SharedBytes | undefined {
    const ticket = this.slots.take();
    if (ticket === undefined) return undefined;
    Atomics.add(this.held, slotOf(ticket), 1);
    return new SharedBytes(ticket, slotOffset(slotOf(ticket)), SLOT_BYTES);
  }

  private serveWaiters(): void {
    for (const waiter of this.waiters) {
      const bytes = this.takeSlot();
      if (!bytes) return;
      this.waiters.delete(waiter);
      waiter(bytes);
    }
  }

  private async watchFrees(): Promise<void> {
    this.isWatching = true;
    while (this.waiters.size > 0) {
      const freeCount = this.slots.freeCount;
      this.serveWaiters();
      if (this.waiters.size > 0) await this.slots.freedSince(freeCount);
    }
    this.isWatching = false;
  }
}

function slotOffset(slot: number): number {
  return FIRST_SLOT_OFFSET + slot * SLOT_BYTES;
}
