const SIZE_STEP_BYTES = 16 * 1024;
const MAX_IDLE_BYTES = 32 * 2 ** 20;

/** Reuses the memory of large outgoing frames. Touching fresh pages costs several times more than sending them. */
export class FramePool {
  private readonly idleBySize = new Map<number, ArrayBufferLike[]>();
  private idleBytes = 0;

  /** Its content is arbitrary. */
  take(length: number): Buffer {
    const size = Math.ceil(length / SIZE_STEP_BYTES) * SIZE_STEP_BYTES;
    const memory = this.idleBySize.get(size)?.pop();
    if (memory) this.idleBytes -= size;
    return Buffer.from(memory ?? new ArrayBuffer(size), 0, length);
  }

  giveBack({ buffer }: Uint8Array): void {
    if (this.idleBytes + buffer.byteLength > MAX_IDLE_BYTES) {
      // Starting over also drops the sizes that are no longer asked for.
      this.idleBySize.clear();
      this.idleBytes = 0;
    }
    this.idleBySize.getOrInsert(buffer.byteLength, []).push(buffer);
    this.idleBytes += buffer.byteLength;
  }
}
