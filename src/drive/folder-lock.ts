import { Database } from "bun:sqlite";
import { statSync } from "node:fs";
import { errorCode, SetupError } from "../common/errors.ts";

/** Keeps other processes off a drive. SQLite supplies the file lock, which ends with the process however that ends. */
export class FolderLock {
  readonly #database: Database;
  readonly #inode: number;

  constructor(private readonly path: string) {
    this.#database = new Database(path, { create: true });
    try {
      this.#database.run("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE");
      this.#inode = statSync(path).ino;
    } catch (error) {
      this.#database.close();
      throw errorCode(error) === "SQLITE_BUSY" ? new SetupError("it is in use by another Bunker process.") : error;
    }
  }

  /** False once the file was removed or mounted over. */
  get isHeld(): boolean {
    return statSync(this.path, { throwIfNoEntry: false })?.ino === this.#inode;
  }

  release(): void {
    this.#database.close();
  }
}
