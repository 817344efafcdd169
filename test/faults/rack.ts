/**
 * Disks on one power supply. Each is an ext4 whose image lies on one outer ext4, and a cut shuts the outer one down.
 * So all disks stop at the same instant, in the middle of whatever they do, and lose their write caches too: the outer
 * filesystem keeps a block for certain only if a flush followed it.
 */
import { join } from "node:path";
import type { Mounts } from "../support/mounts.ts";
import { until } from "../support/until.ts";

const DISK_MIBS = 256;

export class Rack {
  readonly drives: string[];
  readonly #names: string[];
  readonly #supply: string;
  readonly #image: string;

  constructor(
    private readonly mounts: Mounts,
    disks: number,
  ) {
    const mibs = (disks + 1) * DISK_MIBS;
    this.#image = join(mounts.tmpfs("memory", mibs), "supply.img");
    this.#supply = mounts.ext4("supply", mibs, this.#image);
    this.#names = Array.from({ length: disks }, (_, at) => `disk${at + 1}`);
    this.drives = this.#names.map((name) => mounts.ext4(name, DISK_MIBS, join(this.#supply, name)));
  }

  cut() {
    this.mounts.shutDown(this.#supply);
  }

  /** Call it once nothing uses the disks. Their journals are replayed, as at a boot. */
  async restore() {
    const { mounts } = this;
    for (const path of [...this.drives, this.#supply]) await until(() => mounts.unmount(path));
    mounts.remount("supply", this.#image);
    for (const name of this.#names) mounts.remount(name, join(this.#supply, name));
  }

  /** Puts an empty disk in the place of the first. */
  replaceFirst() {
    const [name] = this.#names;
    this.mounts.unmount(this.drives[0]);
    this.mounts.ext4(name, DISK_MIBS, join(this.#supply, name));
  }
}
