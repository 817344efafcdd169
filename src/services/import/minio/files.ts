/** The only ways in which MinIO's drives are opened: to read, and where the system allows it without a new access time. */
import { closeSync, constants, fstatSync, open, openSync, read, readdirSync, readSync } from "node:fs";
import { promisify } from "node:util";
import { errorCode } from "../../../common/errors.ts";
import { openLibc } from "../../../common/kernel-hints.ts";

const LEAVING_NO_TRACE = constants.O_RDONLY | (constants.O_NOATIME ?? 0);
/** What a call may take on average to count as answered from memory. */
const QUICK_MS = 0.05;
const QUICK_BYTES_PER_MS = 2 ** 20;
const MAX_CREDIT_MS = 8;
/** After slow calls, this many go to other threads before the next is tried in place. */
const HAND_OVERS = 200;
/** Without a hand-over now and then, a long walk would keep the network waiting. */
const CALLS_PER_TURN = 32;
const BATCH_BYTES = 32 * 1024;
/** The fields of a `linux_dirent64`. */
const ENTRY = { length: 16, type: 18, name: 19 } as const;
const REGULAR_FILE = 8;

const FUNCTIONS = { getdents64: { args: ["i32", "ptr", "usize"], returns: "i32" } } as const;

const openAsync = promisify(open);

const libc = openLibc(FUNCTIONS);

export function isAbsent(error: unknown): boolean {
  return ["ENOENT", "ENOTDIR", "EISDIR", "ENAMETOOLONG"].includes(errorCode(error) ?? "");
}

/** Only a file's owner and root may leave its access time alone. */
function flagsAfter(error: unknown): number {
  if (errorCode(error) === "EPERM") return constants.O_RDONLY;
  throw error;
}

function openNow(path: string, flags = 0): number {
  try {
    return openSync(path, LEAVING_NO_TRACE | flags);
  } catch (error) {
    return openSync(path, flagsAfter(error) | flags);
  }
}

/**
 * Handing a call to another thread lets the drives seek at once, but costs several times as much as a call that the
 * page cache answers. So calls are made in place for as long as they are quick.
 */
class Pace {
  #creditMs = MAX_CREDIT_MS;
  #handOvers = 0;
  #calls = 0;

  run<Result>(bytes: number, inPlace: () => Result, handOver: () => Promise<Result>): Result | Promise<Result> {
    if (this.#handOvers > 0) {
      this.#handOvers--;
      return handOver();
    }
    if (++this.#calls % CALLS_PER_TURN === 0) return handOver();
    const startedAt = performance.now();
    try {
      return inPlace();
    } finally {
      const spareMs = QUICK_MS + bytes / QUICK_BYTES_PER_MS - (performance.now() - startedAt);
      this.#creditMs = Math.min(MAX_CREDIT_MS, this.#creditMs + spareMs);
      if (this.#creditMs < 0) [this.#creditMs, this.#handOvers] = [MAX_CREDIT_MS / 4, HAND_OVERS];
    }
  }
}

export class SourceFile implements Disposable {
  constructor(
    private readonly descriptor: number,
    private readonly pace: Pace,
  ) {}

  /** Resolves to the number of bytes, which is short only at the end of the file. */
  async readInto(into: Uint8Array, position: number): Promise<number> {
    let filled = 0;
    while (filled < into.length) {
      const call = [this.descriptor, into, filled, into.length - filled, position + filled] as const;
      const handOver = (): Promise<number> =>
        new Promise((resolve, reject) => read(...call, (error, count) => (error ? reject(error) : resolve(count))));
      const count = await this.pace.run(into.length, () => readSync(...call), handOver);
      if (count === 0) break;
      filled += count;
    }
    return filled;
  }

  stat(): { size: number; mtimeMs: number } {
    return fstatSync(this.descriptor);
  }

  [Symbol.dispose](): void {
    closeSync(this.descriptor);
  }
}

/** Opens the files of one drive. */
export class FileOpener {
  readonly #pace = new Pace();

  async open(path: string): Promise<SourceFile> {
    const handOver = (): Promise<number> =>
      openAsync(path, LEAVING_NO_TRACE).catch((error) => openAsync(path, flagsAfter(error)));
    return new SourceFile(await this.#pace.run(0, () => openNow(path), handOver), this.#pace);
  }

  async readWhole(path: string): Promise<{ bytes: Buffer; writtenAt: number }> {
    using file = await this.open(path);
    const { size, mtimeMs } = file.stat();
    const bytes = Buffer.allocUnsafe(size);
    return { bytes: bytes.subarray(0, await file.readInto(bytes, 0)), writtenAt: mtimeMs };
  }
}

/** Bun's own listing holds all of a folder in memory and updates its access time, so on Linux the kernel is asked. */
export class FolderLister {
  readonly #batch = Buffer.alloc(BATCH_BYTES);

  /** The entries that are not plain files, in no order. */
  *subfolders(path: string): Generator<string> {
    if (!libc) {
      for (const entry of readdirSync(path, { withFileTypes: true })) if (!entry.isFile()) yield entry.name;
      return;
    }
    const descriptor = openNow(path, constants.O_DIRECTORY);
    try {
      for (;;) {
        const filled = libc.getdents64(descriptor, this.#batch, BATCH_BYTES);
        if (filled < 0) throw new Error(`${path} cannot be listed`);
        if (filled === 0) return;
        yield* namesIn(this.#batch.subarray(0, filled));
      }
    } finally {
      closeSync(descriptor);
    }
  }
}

function namesIn(batch: Buffer): string[] {
  const names: string[] = [];
  for (let at = 0; at < batch.length; at += batch.readUInt16LE(at + ENTRY.length)) {
    if (batch[at + ENTRY.type] === REGULAR_FILE) continue;
    const name = batch.toString("utf8", at + ENTRY.name, batch.indexOf(0, at + ENTRY.name));
    if (name !== "." && name !== "..") names.push(name);
  }
  return names;
}
