/**
 * The copy of a usage cache on a drive. It is never synced: a checksum in the header's application id shows a file
 * that is torn, damaged or another set's. Nothing here makes a folder, keeps a file open or blocks the thread.
 */
import { readFile, rename, rm, stat, statfs, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { ignore } from "../../common/errors.ts";
import { drivePaths } from "../../drive/paths.ts";

const APPLICATION_ID_OFFSET = 68;
const HEADER_BYTES = 100;
/** Leaves alone the room that a drive reserves for deletes. */
const MIN_FREE_BYTES = 128 * 2 ** 20;

export function cachePath(drive: string): string {
  return join(drivePaths(drive).system, "usage.db");
}

function checksumOf(image: Buffer, owner: string): number {
  const head = Bun.hash.crc32(image.subarray(0, APPLICATION_ID_OFFSET), Bun.hash.crc32(owner));
  return Bun.hash.crc32(image.subarray(APPLICATION_ID_OFFSET + 4), head);
}

/** Undefined unless the drive has an intact cache of this owner. */
export async function readCache(drive: string, owner: string): Promise<Buffer | undefined> {
  const image = await readFile(cachePath(drive)).catch(ignore);
  if (!image || image.length < HEADER_BYTES) return undefined;
  return image.readUInt32BE(APPLICATION_ID_OFFSET) === checksumOf(image, owner) ? image : undefined;
}

/** Returns the file's fingerprint, if the drive took it. */
export async function writeCache(drive: string, owner: string, image: Buffer): Promise<string | undefined> {
  const path = cachePath(drive);
  const temporary = `${path}.new`;
  image.writeUInt32BE(checksumOf(image, owner), APPLICATION_ID_OFFSET);
  try {
    const { bavail, bsize } = await statfs(drive);
    if (bavail * bsize < MIN_FREE_BYTES + image.length) return undefined;
    await writeFile(temporary, image, { mode: 0o600 });
    const fingerprint = await fingerprintOf(temporary);
    await rename(temporary, path);
    return fingerprint;
  } catch {
    await rm(temporary, { force: true }).catch(ignore);
    return undefined;
  }
}

/** Differs once the file has been removed, replaced or written to. */
export function cacheFingerprint(drive: string): Promise<string | undefined> {
  return fingerprintOf(cachePath(drive));
}

async function fingerprintOf(path: string): Promise<string | undefined> {
  const stats = await stat(path).catch(ignore);
  return stats ? `${stats.ino}/${stats.size}/${stats.mtimeMs}` : undefined;
}
