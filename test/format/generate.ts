/** Writes a new archive and its manifest. README.md says when. */
import { execFileSync } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { untilSettled, wipe } from "../support/drives.ts";
import { freePort } from "../support/ports.ts";
import { CLI, TestProcess, temporaryFolder } from "../support/process.ts";
import { FEATURES } from "./features.ts";
import { ARCHIVES, type Manifest, personAt } from "./fixture.ts";
import { content, Writer } from "./writer.ts";

const [name, checkout] = process.argv.slice(2);
if (!name) throw new Error("Usage: bun test/format/generate.ts NAME [CHECKOUT]");
const archive = join(ARCHIVES, `${name}.tar.zst`);
if (existsSync(archive)) throw new Error(`${archive} exists, and an archive is never written again.`);

const keys = { accessKey: "fixture-root", secretKey: "fixture-root-password" };
/** The first release takes a single key. */
const keyNames = name === "3da221f" ? ["first"] : ["first", "second"];
const env = {
  BUNKER_ROOT_USER: keys.accessKey,
  BUNKER_ROOT_PASSWORD: keys.secretKey,
  BUNKER_KMS_SECRET_KEY: keyNames.map((key) => `${key}:${content(32, key).toString("base64")}`).join(),
  BUNKER_TRUSTED_PROXIES: "127.0.0.1",
  // Two sets, so that the placement of keys is part of the fixture.
  BUNKER_ERASURE_SET_DRIVE_COUNT: "4",
};
const drives = Array.from({ length: 8 }, (_, at) => `drive${at + 1}`);
const port = freePort();
const folder = await temporaryFolder();
const writer = new Writer(personAt({ endpoint: `http://127.0.0.1:${port}`, port }, keys));

async function serve() {
  const cli = checkout ? resolve(checkout, "src/cli/main.ts") : CLI;
  const command = [process.execPath, cli, "server", "--address", `127.0.0.1:${port}`, ...drives];
  const server = new TestProcess(command, { env, cwd: folder });
  await server.waitFor(/Bunker is ready/);
  return server;
}

async function writeFeatures() {
  await using server = await serve();
  for (const feature of FEATURES) {
    await feature(writer).catch((error) => {
      if (!checkout || error.name !== "NotImplemented") throw error;
      console.log(`That release has no ${feature.name}.`);
    });
  }
  await server.stop();
}

/** This server is killed, which leaves the last write in the indexes' WAL. */
async function writeLastAndAsk() {
  await using _server = await serve();
  await writer.put("plain", "last", 100);
  await untilSettled(drives.map((drive) => join(folder, drive)));
  return await writer.answers();
}

try {
  await writeFeatures();
  const manifest: Manifest = { drives, env, checks: await writeLastAndAsk(), upload: writer.upload };
  // The ballast is 2 MiB of noise, which a drive writes again.
  const tar = execFileSync("tar", ["-c", "--exclude=ballast", ...drives], { cwd: folder, maxBuffer: 2 ** 30 });
  const packed = Bun.zstdCompressSync(tar, { level: 19 });
  writeFileSync(archive, packed);
  const { checks, ...rest } = manifest;
  const lines = [rest, ...checks].map((line) => `${JSON.stringify(line)}\n`);
  writeFileSync(join(ARCHIVES, `${name}.jsonl`), lines.join(""));
  console.log(`Wrote ${archive}: ${packed.length} bytes, with ${checks.length} checks.`);
} finally {
  writer.root.s3.destroy();
  await wipe(folder);
}
