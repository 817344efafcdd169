/** Sorts the folders that were given into MinIO's pools and sets, by what their `format.json` says. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { sipHashMod } from "../../../codec/siphash.ts";
import { errorMessage, SetupError } from "../../../common/errors.ts";
import { elementAt } from "../../../common/lists.ts";
import { FileOpener, isAbsent } from "./files.ts";
import { Unpacker } from "./message-pack.ts";

export const SYSTEM_BUCKET = ".minio.sys";

export interface MinioDrive {
  path: string;
  files: FileOpener;
  /** MinIO was refilling it, so what it lacks means nothing. */
  isHealing: boolean;
}

export interface DriveSet {
  /** Such as "Set 2 of the pool of /mnt/disk1". */
  name: string;
  /** How many drives it should have. */
  size: number;
  /** Those that are here. */
  drives: MinioDrive[];
}

export interface Pool {
  sets: DriveSet[];
  /** The set that MinIO would keep this folder of a bucket in. */
  homeOf(folder: string): DriveSet;
}

/** Too few of its drives are here, and full, to tell which keys it holds. */
export function isBlind({ drives, size }: DriveSet): boolean {
  return drives.filter(({ isHealing }) => !isHealing).length < size / 2;
}

interface Format {
  deployment: string;
  own: string;
  sets: string[][];
  algorithm: string;
}

interface Member {
  drive: MinioDrive;
  format: Format;
}

/** MinIO leaves its notes on a drive that it has finished refilling. */
async function wasHealing(files: FileOpener, path: string): Promise<boolean> {
  try {
    const { bytes } = await files.readWhole(join(path, SYSTEM_BUCKET, "buckets/.healing.bin"));
    return new Unpacker(bytes).nextMap().Finished !== true;
  } catch (error) {
    return !isAbsent(error);
  }
}

/** A string says why the folder is of no use. */
async function readFormat(path: string): Promise<Format | string> {
  let parsed: { format?: string; id?: string; xl?: { this?: string; sets?: string[][]; distributionAlgo?: string } };
  try {
    parsed = {
      ...JSON.parse((await new FileOpener().readWhole(join(path, SYSTEM_BUCKET, "format.json"))).bytes.toString()),
    };
  } catch (error) {
    if (isAbsent(error)) return existsSync(path) ? `it has no ${SYSTEM_BUCKET}/format.json` : "it does not exist";
    return `its format.json cannot be read: ${errorMessage(error)}`;
  }
  if (parsed.format === "fs") {
    throw new SetupError(
      `${path} is in the filesystem mode that MinIO had until 2022. Start that MinIO, and use \`bunker import s3\`.`,
    );
  }
  const { this: own = "", sets, distributionAlgo = "" } = parsed.xl ?? {};
  if (!Array.isArray(sets) || !sets.every(Array.isArray) || !sets.flat().includes(own)) {
    return "its format.json is damaged";
  }
  return { deployment: String(parsed.id ?? ""), own, sets, algorithm: distributionAlgo };
}

function poolOf(members: Member[], isOnly: boolean): Pool {
  const { drive: first, format } = elementAt(members, 0);
  const sets = format.sets.map((ids, index): DriveSet => {
    const drives = members.filter((member) => ids.includes(member.format.own));
    return {
      name: `Set ${index + 1}${isOnly ? "" : ` of the pool of ${first.path}`}`,
      size: ids.length,
      drives: drives.map(({ drive }) => drive),
    };
  });
  const hashKey = Buffer.from(format.deployment.replaceAll("-", ""), "hex");
  const indexOf = (folder: string): number =>
    format.algorithm === "CRCMOD" ? Bun.hash.crc32(folder) % sets.length : sipHashMod(hashKey, folder, sets.length);
  return { sets, homeOf: (folder) => elementAt(sets, sets.length === 1 ? 0 : indexOf(folder)) };
}

/** `onUnusable` hears of each folder that is passed over. */
export async function openPools(paths: string[], onUnusable: (path: string, cause: string) => void): Promise<Pool[]> {
  const members = new Map<string, Member>();
  const unusable = new Map<string, string>();
  for (const path of new Set(paths)) {
    const format = await readFormat(path);
    if (typeof format === "string") {
      unusable.set(path, format);
      continue;
    }
    const [first] = members.values();
    if (first && first.format.deployment !== format.deployment) {
      throw new SetupError(`${first.drive.path} and ${path} are of different deployments. Import one at a time.`);
    }
    // Counted twice, a stale drive could make a quorum by itself.
    const twin = members.get(format.own);
    if (twin)
      throw new SetupError(`${twin.drive.path} and ${path} are the same drive, or copies of it. Give only one.`);
    const files = new FileOpener();
    members.set(format.own, { drive: { path, files, isHealing: await wasHealing(files, path) }, format });
  }
  if (members.size === 0) {
    const [path, cause] = [...unusable][0] ?? [];
    throw new SetupError(`None of these is a drive of MinIO. ${path}: ${cause}.`);
  }
  for (const [path, cause] of unusable) onUnusable(path, cause);
  const pools = Map.groupBy(members.values(), ({ format }) => format.sets.join());
  return [...pools.values()].map((ofPool) => poolOf(ofPool, pools.size === 1));
}
