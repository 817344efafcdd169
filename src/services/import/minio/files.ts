/** The only ways in which MinIO's drives are opened: to read, and where the system allows it without a new access time. */
import { dlopen, type Library } from "bun:ffi";
import { close, closeSync, constants, fstatSync, open, openSync, read, readdirSync } from "node:fs";
import { promisify } from "node:util";
import { errorCode, ignore } from "../../../common/errors.ts";

const LEAVING_NO_TRACE = constants.O_RDONLY | (constants.O_NOATIME ?? 0);
const BATCH_BYTES = 32 * 1024;
/** The fields of a `linux_dirent64`. */
const ENTRY = { length: 16, type: 18, name: 19 } as const;
const REGULAR_FILE = 8;

const FUNCTIONS = { getdents64: { args: ["i32", "ptr", "usize"], returns: "i32" } } as const;

const openAsync = promisify(open);

function openLibc(): Library<typeof FUNCTIONS>["symbols"] | undefined {
  try {
    return dlopen("libc.so.6", FUNCTIONS).symbols;
  } catch {
    return undefined;
  }
}

const libc = openLibc();

export function isAbsent(error: unknown): boolean {
  return ["ENOENT", "ENOTDIR", "EISDIR", "ENAMETOOLONG"].includes(errorCode(error) ?? "");
}

/** Only a file's owner and root may leave its access time alone. */
function flagsAfter(error: unknown): number {
  if (errorCode(error) === "EPERM") return constants.O_RDONLY;
  throw error;
}

export class SourceFile implements Disposable {
  private constructor(private readonly descriptor: number) {}

  static async open(path: string): Promise<SourceFile> {
    return new SourceFile(await openAsync(path, LEAVING_NO_TRACE).catch((error) => openAsync(path, flagsAfter(error))));
  }

  /** Resolves to the number of bytes, which is short only at the end of the file. */
  async readInto(into: Uint8Array, position: number): Promise<number> {
    let filled = 0;
    while (filled < into.length) {
      const count = await new Promise<number>((resolve, reject) => {
        const done = (error: Error | null, bytes: number): void => (error ? reject(error) : resolve(bytes));
        read(this.descriptor, into, filled, into.length - filled, position + filled, done);
      });
      if (count === 0) break;
      filled += count;
    }
    return filled;
  }

  stat(): { size: number; mtimeMs: number } {
    return fstatSync(this.descriptor);
  }

  [Symbol.dispose](): void {
    close(this.descriptor, ignore);
  }
}

export async function readWhole(path: string): Promise<{ bytes: Buffer; writtenAt: number }> {
  using file = await SourceFile.open(path);
  const { size, mtimeMs } = file.stat();
  const bytes = Buffer.allocUnsafe(size);
  return { bytes: bytes.subarray(0, await file.readInto(bytes, 0)), writtenAt: mtimeMs };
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
    let descriptor: number;
    try {
      descriptor = openSync(path, LEAVING_NO_TRACE | constants.O_DIRECTORY);
    } catch (error) {
      descriptor = openSync(path, flagsAfter(error) | constants.O_DIRECTORY);
    }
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
