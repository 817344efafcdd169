/** Builds `codec.wasm` from the Zig beside it. With `--check`, only compares the result with the committed file. */

import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { MAX_MEMORY_BYTES, MODULE_BYTES } from "../src/codec/layout.ts";

const MODULE_PATH = join(import.meta.dir, "codec.wasm");
const TOOLCHAIN_PATH = join(import.meta.dir, "node_modules", "@zigc");

const ZIG_FLAGS = [
  ["-target", "wasm32-freestanding", "-mcpu=generic+simd128+relaxed_simd+atomics+bulk_memory"],
  // Stripping also removes every path, so the result does not depend on where the checkout is.
  ["-OReleaseFast", "-fstrip", "-fno-entry", "-rdynamic"],
  ["--import-memory", "--shared-memory", `--initial-memory=${MODULE_BYTES}`, `--max-memory=${MAX_MEMORY_BYTES}`],
  // The linker's stack goes unused: each instance is pointed to its own.
  ["--stack", "16", "--export=__stack_pointer"],
].flat();

function run(step: string, command: string[]): void {
  const { success } = Bun.spawnSync(command, { cwd: import.meta.dir, stdout: "inherit", stderr: "inherit" });
  if (!success) throw new Error(`${step} failed`);
}

function compile(): Buffer {
  run("Installing Zig", [process.execPath, "install", "--frozen-lockfile"]);
  const buildPath = mkdtempSync(join(tmpdir(), "bunker-wasm-"));
  const outputPath = join(buildPath, "codec.wasm");
  try {
    run("Compiling", [
      ...[process.execPath, join(TOOLCHAIN_PATH, "cli", "bin", "zig"), "build-exe", "main.zig", ...ZIG_FLAGS],
      ...["--zig-lib-dir", join(TOOLCHAIN_PATH, "lib"), "--cache-dir", buildPath, "--global-cache-dir", buildPath],
      `-femit-bin=${outputPath}`,
    ]);
    return readFileSync(outputPath);
  } finally {
    rmSync(buildPath, { recursive: true, force: true });
  }
}

const { values: options } = parseArgs({ options: { check: { type: "boolean" } } });
const built = compile();
if (!options.check) {
  writeFileSync(MODULE_PATH, built);
  console.log(`Built wasm/codec.wasm (${built.length} bytes)`);
} else if (built.equals(readFileSync(MODULE_PATH))) {
  console.log("wasm/codec.wasm matches its source");
} else {
  console.error("wasm/codec.wasm differs from its source. Run `bun run build:wasm` and commit the result.");
  process.exitCode = 1;
}
