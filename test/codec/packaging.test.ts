import { afterAll, expect, test } from "bun:test";
import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const folder = mkdtempSync(join(tmpdir(), "bunker codec "));
const installed = join(folder, "node_modules", "bunker");
afterAll(() => rmSync(folder, { recursive: true }));

for (const path of ["src/codec", "src/common", "wasm/codec.wasm"]) {
  cpSync(join(import.meta.dir, "../..", path), join(installed, path), { recursive: true });
}
writeFileSync(
  join(folder, "main.ts"),
  `import { isMainThread, Worker, workerData } from "node:worker_threads";
   import { Arena, SLOT_BYTES } from "bunker/src/codec/arena.ts";
   import { Codec } from "bunker/src/codec/codec.ts";
   const arena = isMainThread ? Arena.create(SLOT_BYTES) : Arena.attach(workerData);
   console.log(new Codec(arena).extendCrc("crc32c", 0n, Buffer.from("123456789")).toString(16));
   if (isMainThread) new Worker(import.meta.path, { workerData: arena.share() });`,
);

function run(cwd, ...command) {
  const { success, stdout, stderr } = Bun.spawnSync(command, { cwd });
  if (!success) throw new Error(stderr.toString());
  return stdout.toString();
}

const FROM_BOTH_THREADS = "e3069283\ne3069283\n";

test("the module loads from an installed package", () => {
  expect(run(tmpdir(), process.execPath, join(folder, "main.ts"))).toBe(FROM_BOTH_THREADS);
});

test("the module loads from a bundle", () => {
  run(folder, process.execPath, "build", "--target=bun", "--outdir=bundle", "main.ts");
  expect(run(tmpdir(), process.execPath, join(folder, "bundle", "main.js"))).toBe(FROM_BOTH_THREADS);
});

test("the module loads from a compiled executable, with the sources gone", () => {
  run(folder, process.execPath, "build", "--compile", "--outfile=compiled", "main.ts");
  rmSync(installed, { recursive: true });
  expect(run(tmpdir(), join(folder, "compiled"))).toBe(FROM_BOTH_THREADS);
});
