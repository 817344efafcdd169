import { closeSync, fstatSync, openSync, readSync } from "node:fs";

/** The only way in which the offline tools open a drive's data. A bad sector is a failed read, not an error. */
export class ReadOnlyFile implements Disposable {
  readonly size: number;
  readonly #descriptor: number;

  constructor(readonly path: string) {
    this.#descriptor = openSync(path, "r");
    this.size = fstatSync(this.#descriptor).size;
  }

  /** Undefined for a file that is missing or cannot be opened. */
  static tryOpen(path: string): ReadOnlyFile | undefined {
    try {
      return new ReadOnlyFile(path);
    } catch {
      return undefined;
    }
  }

  /** Says whether `into` was filled. */
  readInto(into: Uint8Array, position: number): boolean {
    try {
      return readSync(this.#descriptor, into, 0, into.length, position) === into.length;
    } catch {
      return false;
    }
  }

  read(position: number, length: number): Buffer | undefined {
    const bytes = Buffer.allocUnsafe(length);
    return this.readInto(bytes, position) ? bytes : undefined;
  }

  [Symbol.dispose](): void {
    closeSync(this.#descriptor);
  }
}
