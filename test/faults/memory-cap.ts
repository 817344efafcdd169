import { existsSync, mkdirSync, readFileSync, rmdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { errorCode } from "../../src/common/errors.ts";

/**
 * A cgroup inside this process's own, so that every outer limit still holds. Undefined where the kernel or the user's
 * rights allow none, which is usual with version 2.
 */
export function createMemoryCap(limitBytes: number) {
  const own = readFileSync("/proc/self/cgroup", "utf8");
  const version1 = /^\d+:memory:(.*)$/m.exec(own)?.[1];
  const [parent, limitFile] = version1
    ? [`/sys/fs/cgroup/memory${version1}`, "memory.limit_in_bytes"]
    : [`/sys/fs/cgroup${/^0::(.*)$/m.exec(own)?.[1]}`, "memory.max"];
  const folder = join(parent, `bunker-test-${process.pid}`);
  try {
    mkdirSync(folder);
  } catch (error) {
    if (["EACCES", "EPERM", "EROFS", "ENOENT"].includes(errorCode(error))) return undefined;
    throw error;
  }
  const remove = () => rmdirSync(folder);
  if (!existsSync(join(folder, limitFile))) return void remove();
  writeFileSync(join(folder, limitFile), String(limitBytes));
  return { processesFile: join(folder, "cgroup.procs"), remove };
}
