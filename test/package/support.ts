import { expect } from "bun:test";
import { randomBytes } from "node:crypto";
import { mkdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import { Visitor } from "../console/client.ts";
import { freePort } from "../support/ports.ts";
import { type SpawnOptions, TestProcess } from "../support/process.ts";

export const ROOT = join(import.meta.dir, "../..");
export const PATH = `${dirname(process.execPath)}:${process.env.PATH}`;
export const CREDENTIALS = { accessKeyId: "test-root", secretAccessKey: "test-root-password" };
export const ENV = {
  PATH,
  MINIO_ROOT_USER: CREDENTIALS.accessKeyId,
  MINIO_ROOT_PASSWORD: CREDENTIALS.secretAccessKey,
  MINIO_DEFAULT_BUCKETS: "first",
};

/** Fails, showing the output, unless the command succeeds. */
export async function succeed(command: string[], options?: SpawnOptions) {
  const child = new TestProcess(command, options);
  expect(await child.exited, child.output).toBe(0);
  return child.stdout;
}

/** A working directory whose .env and bunfig.toml would each stop a server that read them. */
export async function hostileFolder(path: string) {
  await mkdir(path, { recursive: true });
  await Bun.write(join(path, ".env"), "BUNKER_SET_WORKERS=none\n");
  await Bun.write(join(path, "bunfig.toml"), 'preload = ["./preload.ts"]\n');
  await Bun.write(join(path, "preload.ts"), "process.exit(42);\n");
  return path;
}

async function visitConsole(banner: string) {
  const url = /Console +(\S+)/.exec(banner)[1];
  const page = await (await fetch(url)).text();
  const files = [...page.matchAll(/(?:href|src)="(.+?)"/g)].map(async ([, name]) =>
    (await fetch(`${url}/${name}`)).text(),
  );
  const [icon, styles, script] = await Promise.all(files);
  expect([icon.slice(0, 4), styles.includes(".uplot"), script.includes("Sign in to Bunker")]).toEqual([
    "<svg",
    true,
    true,
  ]);
  expect(script).not.toMatch(/React\.|jsxDEV/);
  const visitor = await new Visitor(url).signIn({
    accessKey: CREDENTIALS.accessKeyId,
    secretKey: CREDENTIALS.secretAccessKey,
  });
  expect(await (await visitor.send("GET", "s3")).text()).toContain("<Name>first</Name>");
}

/** Uses every kind of thread, the codec, both schemas and the console, before and after an administrator's restart. */
export async function exercise(bunker: string, folder: string) {
  const address = `127.0.0.1:${freePort()}`;
  const options = { cwd: await hostileFolder(folder), env: { ...ENV, BUNKER_ADDRESS: address } };
  await using server = new TestProcess([bunker, "server", "drive{1...4}"], options);
  await server.waitFor(/Bunker is ready/);
  const s3 = new Bun.S3Client({ ...CREDENTIALS, endpoint: `http://${address}`, bucket: "first" });
  const bytes = randomBytes(3_000_000);
  await s3.write("key", bytes);
  expect(await succeed([bunker, "health"], options)).toContain("takes writes");
  expect(await succeed([bunker, "usage"], options)).toContain("first");
  await visitConsole(server.stdout);

  await succeed([bunker, "admin", "restart"], options);
  await server.waitFor(/Bunker is ready.*Bunker is ready/s);
  expect(bytes.equals(await s3.file("key").bytes())).toBe(true);
  expect(await server.stop()).toBe(0);
  expect(server.stderr).not.toMatch(/WARN|ERROR/);
}
