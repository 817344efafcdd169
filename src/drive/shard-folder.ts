/** Notices that a drive's shards are gone while its index is not, as after `rm -r DRIVE/*`, which spares dot files. */
import { closeSync, existsSync, openSync, rmSync } from "node:fs";
import { join } from "node:path";
import { makeDirectory, replaceFile } from "../common/files.ts";
import { identityOf } from "./identity.ts";
import type { DrivePaths } from "./paths.ts";

export class ShardFolder {
  readonly #path: string;
  /** There from the loss until the folder has been filled again. */
  readonly #marker: string;
  /** Open, so that a folder which a write makes in its place cannot get the same inode. */
  #held: { descriptor: number; identity: string | undefined } | undefined;

  constructor(paths: DrivePaths) {
    this.#path = paths.shards;
    this.#marker = join(paths.system, "shards-lost");
  }

  open({ expected }: { expected: boolean }): void {
    this.close();
    if (expected && !existsSync(this.#path)) this.markLost();
    makeDirectory(this.#path, 0o700);
    this.#held = { descriptor: openSync(this.#path, "r"), identity: identityOf(this.#path) };
  }

  /** Since it was opened. */
  get wasRemoved(): boolean {
    return identityOf(this.#path) !== this.#held?.identity;
  }

  get isLost(): boolean {
    return existsSync(this.#marker);
  }

  markLost(): void {
    replaceFile(this.#marker, "");
  }

  markWhole(): void {
    rmSync(this.#marker, { force: true });
  }

  close(): void {
    const held = this.#held;
    this.#held = undefined;
    if (held) closeSync(held.descriptor);
  }
}
