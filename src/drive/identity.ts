import { statSync } from "node:fs";

/** Which file a path leads to. The inode alone would not do: two disks filled alike number theirs alike. */
export function identityOf(path: string): string | undefined {
  const stats = statSync(path, { throwIfNoEntry: false, bigint: true });
  return stats && `${stats.dev}:${stats.ino}`;
}
