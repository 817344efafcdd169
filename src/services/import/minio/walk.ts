/** Finds every key of a bucket on any drive, once, in memory that does not grow with the size of a folder. */
import { existsSync, lstatSync } from "node:fs";
import { join } from "node:path";
import { errorCode, errorMessage } from "../../../common/errors.ts";
import { isVersionId as isUuid } from "../../../drive/version-ids.ts";
import type { DriveSet, MinioDrive, Pool } from "./drives.ts";
import { type Election, elect, hasRecord, type Testimony, testify } from "./election.ts";
import { FolderLister, isAbsent } from "./files.ts";

export type Found =
  | { key: string; election: Election }
  /** Keys under the prefix may have been missed. */
  | { prefix: string; cause: string };

interface Visit {
  folder: string;
  /** Undefined when there is no key here, or an earlier pool has told of it. */
  election: Election | undefined;
  /** Folders of shard files, which hold no keys. */
  dataFolders: ReadonlySet<string>;
}

interface WalkOptions {
  /** It does not look for keys inside the folder of another key. */
  isHasty?: boolean;
  /** Past this many names of a folder, the drives that were listed before are asked whether they had one. */
  remembered?: number;
}

/** A key that ends in a slash has this in its place. */
const SLASH = "__XLDIR__";
const READ_AHEAD = 8;
const REMEMBERED_NAMES = 20_000;

/** Not so for what cannot be looked at, nor for a link that leads nowhere. */
export function isSurelyAbsent(path: string): boolean {
  try {
    return lstatSync(path, { throwIfNoEntry: false }) === undefined;
  } catch (error) {
    return isAbsent(error);
  }
}

/** Why a folder that did not open may hold keys all the same. */
function troubleWith(folder: string, error: unknown): string | undefined {
  if (!isAbsent(error)) return errorMessage(error);
  if (errorCode(error) !== "ENOENT") return undefined;
  const path = folder.replace(/\/$/, "");
  if (!isSurelyAbsent(path)) return `${path} is a link that leads nowhere.`;
  return path.includes("\ufffd") ? `The name of ${path} is not UTF-8.` : undefined;
}

function testimoniesOf({ drives }: DriveSet, bucket: string, folder: string): Promise<Testimony[]> {
  return Promise.all(drives.map((drive) => testify(drive, bucket, folder)));
}

export class Walker {
  readonly #lister = new FolderLister();

  constructor(
    private readonly pools: Pool[],
    private readonly options: WalkOptions = {},
  ) {}

  /** The subfolders of `folder` on any of the drives. Those that cannot be listed are added to `failures`. */
  *union(drives: MinioDrive[], folder: string, failures: string[] = []): Generator<string> {
    const seen = new Set<string>();
    const listed: string[] = [];
    for (const { path: root } of drives) {
      const path = join(root, folder);
      try {
        for (const name of this.#lister.subfolders(path)) {
          if (seen.has(name)) continue;
          if (seen.size < (this.options.remembered ?? REMEMBERED_NAMES)) seen.add(name);
          else if (listed.some((earlier) => existsSync(`${earlier}/${name}`))) continue;
          yield name;
        }
        listed.push(path);
      } catch (error) {
        const trouble = troubleWith(path, error);
        if (trouble) failures.push(trouble);
      }
    }
  }

  /** The versions of one key, from the set that each pool would keep it in. */
  async find(bucket: string, key: string): Promise<Election> {
    const homes = this.pools.map((pool) => pool.homeOf(key));
    return elect(
      new Map(await Promise.all(homes.map(async (set) => [set, await testimoniesOf(set, bucket, key)] as const))),
    );
  }

  /** `prefix` is empty or ends in a slash. */
  async *keys(bucket: string, prefix = ""): AsyncGenerator<Found> {
    for (const pool of this.pools) {
      for (const set of pool.sets) yield* this.#below(pool, set, bucket, prefix, new Set());
    }
  }

  async *#below(
    pool: Pool,
    set: DriveSet,
    bucket: string,
    prefix: string,
    skipped: ReadonlySet<string>,
  ): AsyncGenerator<Found> {
    const failures: string[] = [];
    const names = this.union(set.drives, `${bucket}/${prefix}`, failures);
    const ahead: Promise<Visit>[] = [];
    try {
      for (;;) {
        while (ahead.length < READ_AHEAD) {
          const { done, value: name } = names.next();
          if (done) break;
          if (!skipped.has(name)) ahead.push(this.#visit(pool, set, bucket, prefix + name));
        }
        const visit = await ahead.shift();
        if (!visit) break;
        const { folder, election, dataFolders } = visit;
        if (election) yield { key: folder.endsWith(SLASH) ? `${folder.slice(0, -SLASH.length)}/` : folder, election };
        if (!(election && this.options.isHasty)) yield* this.#below(pool, set, bucket, `${folder}/`, dataFolders);
      }
    } finally {
      names.return(undefined);
    }
    const [cause] = failures;
    const full = set.drives.filter(({ isHealing }) => !isHealing).length;
    if (cause && full - failures.length < set.size / 2) yield { prefix, cause };
  }

  async #visit(pool: Pool, set: DriveSet, bucket: string, folder: string): Promise<Visit> {
    const own = await testimoniesOf(set, bucket, folder);
    const folders = own.flatMap(({ versions }) => versions.flatMap(({ layout }) => layout?.folder ?? []));
    // Other names, such as `legacy`, may be part of a key as well.
    const dataFolders = new Set(folders.filter(isUuid));
    if (!own.some(hasRecord)) return { folder, election: undefined, dataFolders };

    const bySet = new Map([[set, own]]);
    for (const [at, other] of this.pools.entries()) {
      if (other === pool) continue;
      const home = other.homeOf(folder);
      const testimonies = await testimoniesOf(home, bucket, folder);
      if (at < this.pools.indexOf(pool) && testimonies.some(hasRecord))
        return { folder, election: undefined, dataFolders };
      bySet.set(home, testimonies);
    }
    return { folder, election: elect(bySet), dataFolders };
  }
}
