/** Drives that MinIO of February 2026 wrote from `fill.ts` and `troubles.ts`, with what it answered. */
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { expandPattern } from "../../src/cli/drive-pattern.ts";
import { temporaryFolder } from "../support/process.ts";

export const ARCHIVE = join(import.meta.dir, "minio-drives.tar.zst");
/** Three sets of four drives. */
export const POOLS = ["a{1...8}", "b{1...4}"];

export async function unpack() {
  const root = await temporaryFolder();
  execFileSync("tar", ["-x", "--no-same-owner"], { cwd: root, input: Bun.zstdDecompressSync(readFileSync(ARCHIVE)) });
  return {
    root,
    drives: POOLS.flatMap((pool) => expandPattern(join(root, pool)).drives),
    answers: JSON.parse(readFileSync(join(root, "answers.json"), "utf8")),
    [Symbol.asyncDispose]: () => rm(root, { recursive: true, force: true }),
  };
}
