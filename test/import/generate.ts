/** Has a real MinIO write the fixture anew: `bun test/import/generate.ts MINIO_BINARY`. */
import { execFileSync } from "node:child_process";
import { rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { temporaryFolder } from "../support/process.ts";
import { answersOf } from "./answers.ts";
import { fill, MINIO_ENV } from "./fill.ts";
import { ARCHIVE, POOLS } from "./fixture.ts";
import { startMinio } from "./minio.ts";
import { startTroubled } from "./troubles.ts";

const binary = resolve(process.argv[2]);
const root = await temporaryFolder();
try {
  {
    const drives = POOLS.map((pool) => join(root, pool));
    await using minio = await startMinio(binary, root, drives, { ...MINIO_ENV, MINIO_ERASURE_SET_DRIVE_COUNT: "4" });
    await fill(minio, false);
    writeFileSync(join(root, "answers.json"), JSON.stringify(await answersOf(minio)));
    await minio.process.stop();
  }
  {
    await using troubled = await startTroubled(binary, root);
    await troubled.process.stop();
  }
  const left = ["./tier", "./certs", "./no-home", "*/.minio.sys/tmp/*", ".metacache"].map(
    (path) => `--exclude=${path}`,
  );
  const tar = execFileSync("tar", ["-c", "--sort=name", ...left, "."], { cwd: root, maxBuffer: 2 ** 30 });
  writeFileSync(ARCHIVE, Bun.zstdCompressSync(tar, { level: 19 }));
} finally {
  rmSync(root, { recursive: true, force: true });
}
