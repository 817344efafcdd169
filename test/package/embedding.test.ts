import { afterAll, expect, test } from "bun:test";
import { mkdir, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { startServer } from "../../src/index.ts";
import { runBunker, TestProcess, temporaryFolder } from "../support/process.ts";
import { CREDENTIALS, ENV, ROOT } from "./support.ts";

const folder = await temporaryFolder();
afterAll(() => rm(folder, { recursive: true, force: true }));

const fileOn = ({ endpoint, credentials }) =>
  new Bun.S3Client({ ...credentials, endpoint, bucket: "first" }).file("key");

test("servers in one process share nothing, and one outlives another", async () => {
  const start = () => startServer({ buckets: ["first"] });
  const [first, other] = await Promise.all([start(), start()]);
  await using second = other;
  await fileOn(first).write("one");
  expect(await fileOn(second).exists()).toBe(false);
  await Promise.all([first.stop(), first.stop()]);
  await expect(fetch(first.endpoint)).rejects.toThrow();
  await fileOn(second).write("two");
  expect(await fileOn(second).text()).toBe("two");
});

test("a directory keeps its objects and credentials, and serves one server at a time", async () => {
  const options = { directory: join(folder, "kept{1...2}"), buckets: ["first"] };
  const first = await startServer(options);
  await fileOn(first).write("kept");
  await expect(startServer(options)).rejects.toThrow(options.directory);
  const port = Number(new URL(first.endpoint).port);
  await expect(startServer({ port })).rejects.toThrow("already in use");
  await first.stop();
  await using second = await startServer({ ...options, port });
  expect(second.credentials).toEqual(first.credentials);
  expect(await fileOn(second).text()).toBe("kept");
});

test.each([
  [{ port: -1 }, "port must be"],
  [{ directory: "" }, "directory is empty"],
  [{ buckets: ["Upper"] }, "buckets must be valid bucket names"],
  [{ credentials: { accessKeyId: "someone", secretAccessKey: "short" } }, "secretAccessKey must be"],
  [{ bucket: "first" }, "bucket is not an option"],
])("%j is refused", (options, message) => expect(startServer(options)).rejects.toThrow(message));

test("an administrator cannot restart the program around the server", async () => {
  await using server = await startServer({ credentials: CREDENTIALS });
  const { exitCode, stderr } = await runBunker(["admin", "restart", "--endpoint", server.endpoint], { env: ENV });
  expect(stderr).toContain("inside another program");
  expect(exitCode).toBe(1);
});

test("it ignores the environment, and leaves no timer, thread or file behind", async () => {
  const program = `
    const timers = new Set();
    const { setTimeout: set, clearTimeout: clear } = globalThis;
    globalThis.setTimeout = (action, ms) => {
      const timer = set(() => (timers.delete(timer), action()), ms);
      // Elysia has one timer for the whole process, which does not keep it alive.
      if (!new Error().stack.includes("node_modules/elysia")) timers.add(timer);
      return timer;
    };
    globalThis.clearTimeout = (timer) => (timers.delete(timer), clear(timer));
    const { startServer } = await import(${JSON.stringify(join(ROOT, "src/index.ts"))});
    const { endpoint, credentials, stop } = await startServer({ buckets: ["first"] });
    const file = new Bun.S3Client({ ...credentials, endpoint, bucket: "first" }).file("key");
    await file.write(new Uint8Array(2e6));
    await file.bytes();
    await stop();
    await Bun.sleep(100);
    console.log(timers.size);`;
  const TMPDIR = join(folder, "tmp");
  await mkdir(TMPDIR);
  const child = new TestProcess([process.execPath, "-e", program], { env: { TMPDIR, BUNKER_SET_WORKERS: "none" } });
  expect(await child.finish(), child.output).toBe(0);
  expect(child.output).toBe("0\n");
  expect(await readdir(TMPDIR)).toEqual([]);
});
