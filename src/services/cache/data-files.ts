/** An entry's bytes: one sparse file, named by its id, with each byte at its offset in the object. */
import {
  closeSync,
  constants,
  existsSync,
  mkdirSync,
  opendirSync,
  openSync,
  readSync,
  rmSync,
  writeSync,
} from "node:fs";
import { join } from "node:path";
import { blockSeed, CHECKSUM_BYTES, checksumOf, matches } from "../../drive/bitrot.ts";
import { BLOCK_BYTES, SEGMENT_BYTES } from "./protocol.ts";

const FOLDERS = Array.from({ length: 256 }, (_, number) => number.toString(16).padStart(2, "0"));

function seedAt(id: string, offset: number): number {
  return blockSeed(id, 0, offset / BLOCK_BYTES);
}

/** Never its parents: a drive that has just gone would come back on the disk beneath it. */
function makeFolder(path: string): void {
  if (!existsSync(path)) mkdirSync(path);
}

export class DataFiles {
  constructor(private readonly root: string) {
    mkdirSync(root, { recursive: true });
  }

  #folderOf(id: string): string {
    return `${this.root}/${id.slice(0, 2)}`;
  }

  #pathOf(id: string): string {
    return `${this.#folderOf(id)}/${id}`;
  }

  /** Returns the checksums of its blocks. Nothing is synced: what a power cut loses fails them. */
  write(id: string, segment: number, bytes: Uint8Array): Buffer {
    const start = segment * SEGMENT_BYTES;
    makeFolder(this.#folderOf(id));
    const file = openSync(this.#pathOf(id), constants.O_WRONLY | constants.O_CREAT, 0o600);
    try {
      for (let done = 0; done < bytes.length; ) done += writeSync(file, bytes, done, bytes.length - done, start + done);
    } finally {
      closeSync(file);
    }
    const checksums: Buffer[] = [];
    for (let at = 0; at < bytes.length; at += BLOCK_BYTES) {
      checksums.push(checksumOf(bytes.subarray(at, at + BLOCK_BYTES), seedAt(id, start + at)));
    }
    return Buffer.concat(checksums);
  }

  /** Fills `blocks` from the block that begins at `start`, and says whether they match their segment's checksums. */
  read(id: string, start: number, blocks: Uint8Array, checksums: Uint8Array): boolean {
    let file: number | undefined;
    try {
      file = openSync(this.#pathOf(id), "r");
      if (readSync(file, blocks, 0, blocks.length, start) < blocks.length) return false;
    } catch {
      return false;
    } finally {
      if (file !== undefined) closeSync(file);
    }
    for (let at = 0; at < blocks.length; at += BLOCK_BYTES) {
      const checksum = checksums.subarray((((start + at) % SEGMENT_BYTES) / BLOCK_BYTES) * CHECKSUM_BYTES);
      if (!matches(checksum, blocks.subarray(at, at + BLOCK_BYTES), seedAt(id, start + at))) return false;
    }
    return true;
  }

  remove(id: string): void {
    rmSync(this.#pathOf(id), { force: true });
  }

  /** Removes the files that the index has lost, one step for each file that it looks at. */
  *sweep(isKnown: (id: string) => boolean): Generator<void> {
    for (const name of FOLDERS) {
      const path = join(this.root, name);
      makeFolder(path);
      const folder = opendirSync(path);
      try {
        for (let file = folder.readSync(); file; file = folder.readSync()) {
          if (!isKnown(file.name)) rmSync(join(path, file.name), { force: true, recursive: true });
          yield;
        }
      } finally {
        folder.closeSync();
      }
    }
  }
}
