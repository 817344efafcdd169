/** Finds the drive that someone meant who named a folder one level off. */
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { drivePaths } from "./paths.ts";

export function isFormatted(folder: string): boolean {
  return existsSync(drivePaths(folder).format);
}

/** None if the folder cannot be read. */
export function drivesInside(folder: string): string[] {
  try {
    return readdirSync(folder)
      .sort()
      .map((name) => join(folder, name))
      .filter(isFormatted);
  } catch {
    return [];
  }
}
