/** MD5 of large uploads. Blocks that wait in the same turn are hashed side by side, in SIMD lanes. */
import type { Clock } from "../common/clock.ts";
import { type Codec, MD5_LANES, type Md5Lane } from "./codec.ts";

const BLOCK_BYTES = 64;
/** Four lanes take twice as long as Bun's own MD5 does for one, so fewer than this gain nothing. */
const MIN_UPLOADS = 3;
const INITIAL_STATE = [0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476];

interface Job extends Md5Lane, PromiseWithResolvers<void> {}

export class Md5Lanes {
  #waiting: Job[] = [];
  #uploads = 0;

  constructor(
    readonly codec: Codec,
    private readonly clock: Clock,
  ) {}

  /** Counts an upload until it is disposed of. It gets a hasher only if there are enough to share the work. */
  join(): Disposable & { hasher: LaneHasher | undefined } {
    const hasher = ++this.#uploads >= MIN_UPLOADS ? new LaneHasher(this) : undefined;
    return { hasher, [Symbol.dispose]: (): void => void this.#uploads-- };
  }

  /** `bytes` are whole blocks, and must stay as they are until this settles. */
  extend(state: Uint32Array, bytes: Uint8Array): Promise<void> {
    const job = { state, bytes, ...Promise.withResolvers<void>() };
    if (this.#waiting.push(job) === 1) this.clock.nextTurn(() => this.#run());
    return job.promise;
  }

  #run(): void {
    let jobs = this.#waiting;
    this.#waiting = [];
    try {
      while (jobs.length > 0) {
        const lanes = jobs.slice(0, MD5_LANES);
        const length = Math.min(...lanes.map(({ bytes }) => bytes.length));
        this.codec.extendMd5(lanes, length);
        for (const job of lanes) {
          job.bytes = job.bytes.subarray(length);
          if (job.bytes.length === 0) job.resolve();
        }
        jobs = jobs.filter((job) => !lanes.includes(job) || job.bytes.length > 0);
      }
    } catch (error) {
      for (const { reject } of jobs) reject(error);
    }
  }
}

/** One message, whose pieces lie in the arena. Only the last may have a length that 64 does not divide. */
export class LaneHasher {
  readonly #state = Uint32Array.from(INITIAL_STATE);
  #tail: Uint8Array = new Uint8Array(0);
  #length = 0;

  constructor(private readonly lanes: Md5Lanes) {}

  /** Wait for this before the next call, and before changing the bytes. */
  update(bytes: Uint8Array): Promise<void> {
    if (this.#tail.length > 0) throw new RangeError("Only the last piece of a message may end within a block");
    const whole = bytes.length - (bytes.length % BLOCK_BYTES);
    this.#tail = Uint8Array.from(bytes.subarray(whole));
    this.#length += bytes.length;
    return this.lanes.extend(this.#state, bytes.subarray(0, whole));
  }

  digest(): Uint8Array {
    const { codec } = this.lanes;
    const bytes = codec.scratch.subarray(0, this.#tail.length + 9 > BLOCK_BYTES ? 2 * BLOCK_BYTES : BLOCK_BYTES);
    bytes.fill(0).set(this.#tail);
    bytes[this.#tail.length] = 0x80;
    new DataView(bytes.buffer, bytes.byteOffset).setBigUint64(bytes.length - 8, BigInt(this.#length) * 8n, true);
    codec.extendMd5([{ state: this.#state, bytes }], bytes.length);
    return new Uint8Array(this.#state.buffer);
  }
}
