import { accessSync, constants, existsSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { errorCode } from "../common/errors.ts";
import type { DrivePaths } from "./paths.ts";

function isDenied(path: string): boolean {
  try {
    accessSync(path, constants.R_OK | constants.W_OK | (statSync(path).isDirectory() ? constants.X_OK : 0));
    return false;
  } catch (error) {
    return errorCode(error) === "EACCES";
  }
}

/** What to do about a drive that this user may not write to. Undefined if permissions are not its trouble. */
export function ownershipAdvice({ root, system, lock, index, format, shards }: DrivePaths): string | undefined {
  let nearest = root;
  while (!existsSync(nearest) && nearest !== dirname(nearest)) nearest = dirname(nearest);
  const denied = [nearest, system, lock, index, format, shards].filter((path) => existsSync(path)).find(isDenied);
  if (denied === undefined) return undefined;

  const [uid, gid] = [process.geteuid?.(), process.getegid?.()];
  const owner = statSync(denied).uid;
  const folder = /^[\w./-]+$/.test(root) ? root : `'${root.replaceAll("'", "'\\''")}'`;
  const problem = `Bunker runs as user ${uid} and may not write to ${denied}`;
  if (owner === uid) return `${problem}. Run: chmod -R u+rwX ${folder}`;
  const fix = `${nearest === root ? "" : `mkdir -p ${folder} && `}chown -R ${uid}:${gid} ${folder}`;
  return (
    `${problem}, which belongs to user ${owner}. As root, run \`${fix}\` (for a container, on the volume), ` +
    `or run Bunker as user ${owner}. In Kubernetes, set fsGroup.`
  );
}
