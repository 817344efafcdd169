import { afterAll, expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { cp, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { devDependencies } from "../../package.json";
import { temporaryFolder } from "../support/process.ts";
import { exercise, PATH, ROOT, succeed } from "./support.ts";

const folder = await temporaryFolder();
afterAll(() => rm(folder, { recursive: true, force: true }));

// Installing needs the developer's own cache and registry settings.
const env = { ...process.env, PATH };

async function tarball() {
  const file = join(folder, "bunker.tgz");
  await succeed([process.execPath, "pm", "pack", "--filename", file], { cwd: ROOT, env });
  const paths = (await succeed(["tar", "-tzf", file])).trim().split("\n");
  const unexpected = paths.filter((path) => !/^package\/(src\/|docs\/|package\.json|LICENSE|README)/.test(path));
  expect(unexpected).toEqual(["package/wasm/codec.wasm"]);
  return file;
}

/** A repository of the files as they are now, committed or not. */
async function gitUrl() {
  const cwd = join(folder, "repository");
  const listed = await succeed(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
    cwd: ROOT,
    env,
  });
  for (const path of listed.split("\0").filter((path) => path && existsSync(join(ROOT, path)))) {
    await cp(join(ROOT, path), join(cwd, path));
  }
  await succeed(["git", "init"], { cwd });
  await succeed(["git", "add", "."], { cwd });
  await succeed(["git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "All"], { cwd });
  return `git+file://${cwd}`;
}

const CONSUMER = `
import { type Server, startServer } from "bunker";
const server: Server = await startServer({ buckets: ["first"] });
console.log((await fetch(server.endpoint + "/minio/health/cluster")).status, Object.keys(await import("bunker")).join());
await server.stop();
// @ts-expect-error Only the entry point is exported.
await import("bunker/src/node/start.ts").catch(() => console.log("private"));
`;

test.each([
  ["a tarball", tarball],
  ["a git URL", gitUrl],
])("installed from %s, the command and the export work", async (_, source) => {
  const cwd = join(folder, source.name);
  await Bun.write(
    join(cwd, "package.json"),
    JSON.stringify({ type: "module", dependencies: { bunker: await source() } }),
  );
  await succeed([process.execPath, "install", "--ignore-scripts"], { cwd, env });
  expect(await readdir(join(cwd, "node_modules"))).toContain("elysia");
  // The MQTT client depends on these types itself.
  const onlyForDevelopers = Object.keys(devDependencies).filter((name) => name !== "@types/ws");
  expect(onlyForDevelopers.filter((name) => existsSync(join(cwd, "node_modules", name)))).toEqual([]);

  await exercise(join(cwd, "node_modules/.bin/bunker"), join(folder, `${source.name}-work`));

  await Bun.write(join(cwd, "consumer.ts"), CONSUMER);
  expect(await succeed([process.execPath, "consumer.ts"], { cwd })).toBe("200 startServer\nprivate\n");
  const tsc = join(ROOT, "node_modules/.bin/tsc");
  const flags = ["--noEmit", "--strict", "--module", "nodenext", "--target", "esnext"];
  await succeed([process.execPath, tsc, ...flags, "consumer.ts"], { cwd, env });
});
