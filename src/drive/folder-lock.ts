import { Database } from "bun:sqlite";
import { errorCode, SetupError } from "../common/errors.ts";
import { identityOf } from "./identity.ts";

/** Keeps other processes off a drive. SQLite supplies the file lock, which ends with the process however that ends. */
export class FolderLock {
  readonly #database: Database;
  readonly #identity: string | undefined;

  constructor(private readonly path: string) {
    this.#database = new Database(path, { create: true });
    try {
      this.#database.run("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
      this.#identity = identityOf(path);
    } catch (error) {
      this.#database.close();
      throw errorCode(error) === "SQLITE_BUSY" ? new SetupError("it is in use by another Bunker process.") : error;
    }
  }

  /** False once the file was removed or mounted over. */
  get isHeld(): boolean {
    return identityOf(this.path) === this.#identity;
  }

  release(): void {
    this.#database.close();
  }
}
