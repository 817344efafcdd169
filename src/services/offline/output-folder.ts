/**
 * Where recovered objects go. Promises:
 * - The folder starts out empty and apart from every drive, and nothing is written outside it.
 * - No file is replaced, and a file gets its name only once it is whole and verified.
 */
import * as fs from "node:fs";
import { basename, dirname, join, resolve, sep } from "node:path";
import { promisify } from "node:util";
import { errorCode, errorMessage, ignore, SetupError } from "../../common/errors.ts";
import { makeDirectory, syncDirectory } from "../../common/files.ts";
import { drivePaths } from "../../drive/paths.ts";
import { fitName, hashedName, safeName } from "./file-names.ts";

/** No bucket has an underscore in its name. */
export const MANIFEST = "_manifest.jsonl";
const PARTIAL = "_partial";
/** Syncs that overlap share the filesystem's commits. */
const SYNCS_AT_ONCE = 64;
/** A key that needs no escapes stays well below this, and the folder's own path needs room too. */
const MAX_PATH_BYTES = 2048;
const REFUSED_NAME = ["ENAMETOOLONG", "EINVAL", "EILSEQ"];

/** Follows symbolic links as far as the path exists. */
function resolveLinks(path: string): string {
  return fs.existsSync(path) ? fs.realpathSync(path) : join(resolveLinks(dirname(path)), basename(path));
}

function checkApart(folder: string, drives: string[]): void {
  const given = drives.map(resolveLinks);
  for (let above = folder; above !== dirname(above); above = dirname(above)) {
    if (!given.includes(above) && !fs.existsSync(drivePaths(above).system)) continue;
    throw new SetupError(`${folder} is inside the drive ${above}, and drives are never written to. Choose another.`);
  }
}

export class OutputFolder {
  readonly path: string;
  readonly #manifest: number;
  readonly #syncs: Promise<void>[] = [];
  /** Keys come in order, so most share their folder with the one before. */
  #last: { wanted: string; made: string } | undefined;

  constructor(path: string, drives: string[]) {
    this.path = resolveLinks(resolve(path));
    checkApart(this.path, drives);
    try {
      makeDirectory(this.path, 0o700);
      if (fs.readdirSync(this.path).some((name) => name !== "lost+found")) {
        throw new SetupError(`${path} is not empty. Give a new or empty folder, so that nothing is overwritten.`);
      }
      this.#manifest = fs.openSync(join(this.path, MANIFEST), "wx", 0o600);
    } catch (error) {
      throw error instanceof SetupError ? error : new SetupError(`Cannot write to ${path}: ${errorMessage(error)}.`);
    }
  }

  note(line: object): void {
    fs.writeFileSync(this.#manifest, `${JSON.stringify(line)}\n`);
  }

  /** `top` are the levels above the key. Both return the path that was used, from this folder. */
  saveFolder(top: string[], key: string): string {
    return this.#place(top, key, (names) => this.#makeFolders(names.slice(0, -1)) + sep);
  }

  /** If `content` throws, no file is left. */
  async saveFile(top: string[], key: string, content: Iterable<Uint8Array>, modifiedAt?: number): Promise<string> {
    const partial = join(this.path, PARTIAL);
    const descriptor = fs.openSync(partial, "wx");
    let file: string;
    try {
      for (const bytes of content) fs.writeFileSync(descriptor, bytes);
      if (modifiedAt !== undefined) fs.futimesSync(descriptor, new Date(), new Date(modifiedAt));
      file = this.#place(top, key, (names) => this.#moveIn(partial, names));
    } catch (error) {
      fs.closeSync(descriptor);
      fs.rmSync(partial, { force: true });
      throw error;
    }
    const sync = promisify(fs.fsync)(descriptor).finally(() => fs.closeSync(descriptor));
    // A failure is thrown when its turn to be awaited comes.
    sync.catch(ignore);
    if (this.#syncs.push(sync) > SYNCS_AT_ONCE) await this.#syncs.shift();
    return file;
  }

  /** Some filesystems refuse characters such as `:`, or long paths. The key's hash is a name that all accept. */
  #place(top: string[], key: string, use: (names: string[]) => string): string {
    const names = [...top, ...key.split("/")].map(safeName);
    try {
      if (Buffer.byteLength(names.join(sep)) <= MAX_PATH_BYTES) return use(names);
    } catch (error) {
      if (!REFUSED_NAME.includes(errorCode(error) ?? "")) throw error;
    }
    return use([...top.map(safeName), "%renamed", hashedName(key), ...(key.endsWith("/") ? ["%"] : [])]);
  }

  #moveIn(from: string, names: string[]): string {
    const file = this.#firstFree(this.#makeFolders(names.slice(0, -1)), names.at(-1) ?? "", "file");
    fs.renameSync(from, join(this.path, file));
    return file;
  }

  #makeFolders(names: string[]): string {
    const wanted = names.join(sep);
    if (this.#last?.wanted === wanted) return this.#last.made;
    const made = names.reduce((parent, name) => this.#firstFree(parent, name, "folder"), "");
    fs.mkdirSync(join(this.path, made), { recursive: true });
    this.#last = { wanted, made };
    return made;
  }

  /** The first of `name`, `name%2`, `name%3` and so on that is not taken. A folder can be shared. */
  #firstFree(parent: string, name: string, kind: "file" | "folder"): string {
    for (let number = 1; ; number++) {
      const path = join(parent, number === 1 ? name : fitName(`${name}%${number}`));
      const taken = fs.lstatSync(join(this.path, path), { throwIfNoEntry: false });
      if (!taken || (kind === "folder" && taken.isDirectory())) return path;
    }
  }

  /** The last line is written only once every file is on disk. */
  async finish(lastLine: object): Promise<void> {
    await Promise.all(this.#syncs.splice(0));
    this.note(lastLine);
    fs.fsyncSync(this.#manifest);
    fs.closeSync(this.#manifest);
    syncDirectory(this.path);
  }
}
