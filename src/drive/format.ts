/** `format.json`: which drive of which deployment a folder is. */
import { readFileSync } from "node:fs";
import { errorCode, SetupError } from "../common/errors.ts";
import { replaceFile } from "../common/files.ts";
import { decodeText, TextError } from "../common/text-file.ts";

const FORMAT_VERSION = 1;
export const PLACEMENT = "siphash-2-4";
/** How the refusal of a folder that MinIO has formatted begins. */
export const MINIO_DRIVE = "it is a MinIO drive";

/** The same on every drive of a pool, once each has heard the latest. */
export interface PoolFormat {
  deployment: string;
  placement: typeof PLACEMENT;
  pool: number;
  /** How many pools the deployment has, so that leaving one off the command line is noticed. */
  poolCount: number;
  /** Drive ids by set. */
  sets: string[][];
  /** How often each drive was replaced. One that turns up after its replacement is stale. */
  generations: Record<string, number>;
  /** The drives that have a filesystem to themselves, and whose bare mount point must never be filled. */
  mounted: string[];
}

export interface Format extends PoolFormat {
  this: string;
}

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && Number(value) >= 0;
}

function isIdList(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((id) => typeof id === "string");
}

function isFormat(value: Partial<Format>): value is Format {
  const { deployment, placement, pool, poolCount, sets, generations, mounted } = value;
  return (
    typeof deployment === "string" &&
    UUID.test(deployment) &&
    placement === PLACEMENT &&
    isCount(pool) &&
    isCount(poolCount) &&
    Array.isArray(sets) &&
    sets.every((set) => isIdList(set) && set.length === sets[0]?.length) &&
    sets.some((set) => set.some((id) => id === value.this)) &&
    typeof generations === "object" &&
    generations !== null &&
    Object.values(generations).every(isCount) &&
    isIdList(mounted)
  );
}

/** Undefined when there is no such file. A newer format is a `SetupError`; a damaged one is a plain error. */
export function readFormat(path: string): Format | undefined {
  let parsed: Partial<Format> & { version?: unknown };
  try {
    parsed = { ...JSON.parse(decodeText(readFileSync(path))) };
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    if (error instanceof SyntaxError || error instanceof TextError) throw damaged(path);
    throw error;
  }
  const { version, ...format } = parsed;
  if (typeof version === "number" && version > FORMAT_VERSION) {
    throw new SetupError(
      `it has format version ${version}, from a newer Bunker, and this one reads up to ${FORMAT_VERSION}. Upgrade Bunker.`,
    );
  }
  if (version !== FORMAT_VERSION || !isFormat(format)) throw damaged(path);
  return format;
}

function damaged(path: string): Error {
  return new Error(`${path} is damaged. Remove that file to have the drive refilled from the others.`);
}

export function writeFormat(path: string, format: Format): void {
  replaceFile(path, `${JSON.stringify({ version: FORMAT_VERSION, ...format }, null, 2)}\n`);
}

export function placeOf(format: Format): { set: number; index: number } {
  const set = format.sets.findIndex((ids) => ids.includes(format.this));
  return { set, index: format.sets[set]?.indexOf(format.this) ?? -1 };
}
