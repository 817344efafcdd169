import { MAX_WORKSPACES } from "./layout.ts";

export const MAX_THREADS = 1024;

const VACANT = 0;
const LEAVING = -1;

/** What each thread holds of an arena, so that it can be given back when the thread dies. Ids are never reused. */
export class ThreadTable {
  private readonly lastId: Int32Array;
  /** The id of the thread in each row. */
  private readonly rows: Int32Array;
  /** The id of the thread that uses each workspace. */
  private readonly workspaces: Int32Array;
  /** For each row, a count of references per slot. */
  private readonly references: Int32Array;

  static allocate(slotCount: number): SharedArrayBuffer {
    return new SharedArrayBuffer(4 * (1 + MAX_THREADS + MAX_WORKSPACES + MAX_THREADS * slotCount));
  }

  constructor(
    buffer: SharedArrayBuffer,
    private readonly slotCount: number,
  ) {
    this.lastId = new Int32Array(buffer, 0, 1);
    this.rows = new Int32Array(buffer, 4, MAX_THREADS);
    this.workspaces = new Int32Array(buffer, 4 * (1 + MAX_THREADS), MAX_WORKSPACES);
    this.references = new Int32Array(buffer, 4 * (1 + MAX_THREADS + MAX_WORKSPACES));
  }

  /** Returns the id of the new thread. */
  add(): number {
    const threadId = Atomics.add(this.lastId, 0, 1) + 1;
    if (replaceFirst(this.rows, VACANT, threadId) === undefined) {
      throw new RangeError(`An arena serves at most ${MAX_THREADS} threads`);
    }
    return threadId;
  }

  /** The thread's count of references per slot. */
  referencesOf(threadId: number): Int32Array {
    const row = this.rows.indexOf(threadId);
    if (row < 0) throw new Error(`The arena handle of thread ${threadId} has been reclaimed`);
    return this.referencesIn(row);
  }

  /** Returns the index of a workspace that is the thread's until it is removed. */
  claimWorkspace(threadId: number): number {
    const index = replaceFirst(this.workspaces, VACANT, threadId);
    if (index === undefined) throw new RangeError(`An arena serves at most ${MAX_WORKSPACES} codecs`);
    return index;
  }

  /** Forgets a thread and hands its references to `drop`. Does nothing the second time. */
  remove(threadId: number, drop: (slot: number, count: number) => void): void {
    const row = replaceFirst(this.rows, threadId, LEAVING);
    if (row === undefined) return;
    const references = this.referencesIn(row);
    for (let slot = 0; slot < this.slotCount; slot++) {
      const count = Atomics.exchange(references, slot, 0);
      if (count > 0) drop(slot, count);
    }
    for (let index = 0; index < MAX_WORKSPACES; index++) {
      Atomics.compareExchange(this.workspaces, index, threadId, VACANT);
    }
    Atomics.store(this.rows, row, VACANT);
  }

  private referencesIn(row: number): Int32Array {
    return this.references.subarray(row * this.slotCount, (row + 1) * this.slotCount);
  }
}

function replaceFirst(cells: Int32Array, expected: number, replacement: number): number | undefined {
  for (let index = 0; index < cells.length; index++) {
    if (Atomics.compareExchange(cells, index, expected, replacement) === expected) return index;
  }
  return undefined;
}
