import { type Clock, sleep } from "../../common/clock.ts";
import type { Content } from "../remote/portable-version.ts";

/** Transfers take turns by slices of this long, so that none is silent for long enough to be dropped. */
const SLICE_MS = 50;

/** Holds all that is read through it to one rate. */
export class Throttle {
  #freeAt = 0;

  constructor(private readonly clock: Clock) {}

  limit(content: Content, bytesPerSecond: number): Content {
    return (offset, length) => this.#pace(content(offset, length), bytesPerSecond);
  }

  async *#pace(source: ReturnType<Content>, bytesPerSecond: number): AsyncGenerator<Uint8Array> {
    const { clock } = this;
    const sliceBytes = Math.ceil((bytesPerSecond * SLICE_MS) / 1000);
    for await (const chunk of source instanceof Uint8Array ? [source] : source) {
      for (let at = 0; at < chunk.length; at += sliceBytes) {
        const slice = chunk.subarray(at, at + sliceBytes);
        // A little credit makes up for timers that fire late.
        this.#freeAt = Math.max(this.#freeAt, clock.monotonic() - SLICE_MS) + (1000 * slice.length) / bytesPerSecond;
        const waitMs = this.#freeAt - clock.monotonic();
        if (waitMs >= 1) await sleep(clock, waitMs);
        yield slice;
      }
    }
  }
}
