/** Keeps a set's cache on one of this node's drives, and never makes the scanner wait long for it. */
import { type Clock, sleep } from "../../common/clock.ts";
import { cacheFingerprint, readCache, writeCache } from "./cache-file.ts";
import type { Duty } from "./protocol.ts";

const LOAD_PATIENCE_MS = 5000;
/** A large cache is saved less often, so as to write no more than this. */
const BYTES_PER_MS = 100;

export class CacheKeeper {
  #isChanged = false;
  #saved: { drive: string; fingerprint: string | undefined } | undefined;
  #dueAt = 0;
  /** A write to a hung drive never ends, and no other is started there until it does. */
  readonly #busyDrives = new Set<string>();

  constructor(
    private readonly duty: () => Duty,
    private readonly clock: Clock,
    private readonly intervalMs: number,
  ) {}

  async load(): Promise<Buffer | undefined> {
    const loaded = new AbortController();
    const image = await Promise.race([this.#read(), sleep(this.clock, LOAD_PATIENCE_MS, loaded.signal)]);
    loaded.abort();
    return image ?? undefined;
  }

  async #read(): Promise<Buffer | undefined> {
    const { drives, name } = this.duty();
    for (const drive of drives) {
      const fingerprint = await cacheFingerprint(drive);
      const image = await readCache(drive, name);
      if (!image) continue;
      this.#saved = { drive, fingerprint };
      return image;
    }
    return undefined;
  }

  noteChange(): void {
    this.#isChanged = true;
  }

  /** Also when the file has gone, or was tampered with. `takeImage` returns nothing once the cache is closed. */
  async saveIfDue(takeImage: () => Buffer | undefined): Promise<void> {
    const { clock, intervalMs } = this;
    if (clock.monotonic() < this.#dueAt || (!this.#isChanged && !this.#saved)) return;
    this.#dueAt = clock.monotonic() + intervalMs;
    for (const drive of this.duty().drives) {
      if (this.#busyDrives.has(drive)) continue;
      this.#busyDrives.add(drive);
      const isSaved = await this.#saveOn(drive, takeImage).finally(() => this.#busyDrives.delete(drive));
      if (isSaved) return;
    }
  }

  async #saveOn(drive: string, takeImage: () => Buffer | undefined): Promise<boolean> {
    const saved = this.#saved;
    if (!this.#isChanged && saved?.drive === drive && saved.fingerprint === (await cacheFingerprint(drive)))
      return true;
    const image = takeImage();
    if (!image) return true;
    this.#isChanged = false;
    this.#dueAt = this.clock.monotonic() + Math.max(this.intervalMs, image.length / BYTES_PER_MS);
    const fingerprint = await writeCache(drive, this.duty().name, image);
    if (fingerprint === undefined) this.#isChanged = true;
    else this.#saved = { drive, fingerprint };
    return fingerprint !== undefined;
  }
}
