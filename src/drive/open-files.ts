/** Shard files that stay open between blocks. The kernel reads ahead only for a descriptor that it has seen before. */
import * as fs from "node:fs";
import type { Clock } from "../common/clock.ts";

const MAX_FILES = 16;
const KEEP_MS = 1000;

export class OpenFiles {
  /** By path, the least recently used first. */
  readonly #descriptors = new Map<string, number>();
  #cancelClosing: (() => void) | undefined;

  constructor(private readonly clock: Clock) {}

  /** The descriptor is good until the next call of any method, or the next turn. */
  open(path: string): number {
    const descriptor = this.#descriptors.get(path) ?? fs.openSync(path, "r");
    this.#descriptors.delete(path);
    this.#descriptors.set(path, descriptor);
    const [oldest = path] = this.#descriptors.keys();
    if (this.#descriptors.size > MAX_FILES) this.close(oldest);
    this.#cancelClosing ??= this.clock.after(KEEP_MS, () => this.closeAll());
    return descriptor;
  }

  close(path: string): void {
    const descriptor = this.#descriptors.get(path);
    if (descriptor === undefined) return;
    this.#descriptors.delete(path);
    fs.closeSync(descriptor);
  }

  closeAll(): void {
    this.#cancelClosing?.();
    this.#cancelClosing = undefined;
    for (const path of this.#descriptors.keys()) this.close(path);
  }
}
