/**
 * Bounds what requests keep in memory outside the transfer buffers: bodies that are read whole or wait their turn, and
 * replies that a client is slow to take. Short ones always pass, since the bound on requests already limits them.
 */
import { S3Error } from "./errors.ts";

const MIB = 2 ** 20;
const FREE_BYTES = 32 * 1024;

export class MemoryBudget {
  #usedBytes = 0;

  constructor(private readonly limitBytes: number) {}

  take(bytes: number): void {
    if (this.#usedBytes + bytes > this.limitBytes) {
      throw new S3Error("SlowDown", "Too many requests are waiting in memory. Please reduce your request rate.");
    }
    this.#usedBytes += bytes;
  }

  giveBack(bytes: number): void {
    this.#usedBytes -= bytes;
  }
}

/** Apart, so that stalled clients of one kind leave room for the others. */
export interface MemoryBudgets {
  bodies: MemoryBudget;
  /** Of STS requests and forms, which anybody can send. */
  openBodies: MemoryBudget;
  replies: MemoryBudget;
}

/** In proportion to the transfer buffers, which follow the memory limit. */
export function createMemoryBudgets(bufferBytes: number): MemoryBudgets {
  return {
    bodies: new MemoryBudget(Math.max(bufferBytes / 2, 64 * MIB)),
    openBodies: new MemoryBudget(Math.max(bufferBytes / 4, 16 * MIB)),
    replies: new MemoryBudget(Math.max(bufferBytes / 4, 32 * MIB)),
  };
}

/** What one body or reply has of a budget. */
export class Holding {
  #bytes = 0;

  constructor(private readonly budget: MemoryBudget) {}

  /** Throws `SlowDown` when there is no room. */
  add(bytes: number): void {
    this.budget.take(chargeFor(this.#bytes + bytes) - chargeFor(this.#bytes));
    this.#bytes += bytes;
  }

  async *keep(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      this.add(chunk.length);
      yield chunk;
    }
  }

  release(): void {
    this.budget.giveBack(chargeFor(this.#bytes));
    this.#bytes = 0;
  }
}

function chargeFor(bytes: number): number {
  return Math.max(0, bytes - FREE_BYTES);
}
