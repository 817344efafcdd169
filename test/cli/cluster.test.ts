import { afterEach, beforeEach, expect, test } from "bun:test";
import { rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { Client } from "minio";
import { freePort } from "../support/ports.ts";
import { runBunker, spawnBunker, type TestProcess, temporaryFolder } from "../support/process.ts";

let cwd: string;
let port: number;
beforeEach(async () => {
  cwd = await temporaryFolder();
  port = freePort(4);
});
afterEach(() => rm(cwd, { recursive: true, force: true }));

const pidsIn = (output: string) => [...output.matchAll(/pid=(\d+)/g)].map(([, pid]) => Number(pid));

function expectNodesGone(output: string) {
  expect(pidsIn(output)).toHaveLength(4);
  for (const pid of pidsIn(output)) expect(() => process.kill(pid, 0)).toThrow("ESRCH");
}

async function shownCredentials(cluster: TestProcess) {
  await cluster.waitFor(/mc alias set .*\n/);
  const [, accessKey, secretKey] = /mc alias set \S+ \S+ (\S+) (\S+)/.exec(cluster.stdout);
  return { accessKey, secretKey };
}

test("four nodes share one store, outlive one of them, stop together and keep their credentials", async () => {
  await using first = spawnBunker(["cluster", "--port", `${port}`], { cwd });
  const credentials = await shownCredentials(first);
  const node = (index: number) =>
    new Client({ endPoint: "127.0.0.1", port: port + index, useSSL: false, region: "us-east-1", ...credentials });
  expect((await stat(join(cwd, "data/cluster/credentials.env"))).mode & 0o777).toBe(0o600);
  await node(0).makeBucket("shared");
  process.kill(pidsIn(first.output)[0], "SIGKILL");
  await first.waitFor(/A node has ended/);
  expect(await node(3).bucketExists("shared")).toBe(true);
  expect(await first.stop("SIGINT")).toBe(0);
  expectNodesGone(first.output);

  await using second = spawnBunker(["cluster", "--port", `${port}`], { cwd });
  expect(await shownCredentials(second)).toEqual(credentials);
  expect(await second.stop()).toBe(0);
});

test("a taken port is named with the flag to change, before any node starts", async () => {
  using _taken = Bun.listen({ hostname: "127.0.0.1", port: port + 2, socket: { data() {} } });
  const { exitCode, output } = await runBunker(["cluster", "--port", `${port}`], { cwd });
  expect(exitCode).toBe(1);
  expect(output).toMatch(new RegExp(`^bunker: .*port ${port + 2} is already in use.* --port.\n$`));
});

test("when one node cannot start, the others are stopped", async () => {
  await Bun.write(join(cwd, "data/cluster/node3/.minio.sys/format.json"), "{}");
  const { exitCode, output } = await runBunker(["cluster", "--port", `${port}`], { cwd });
  expect(exitCode).toBe(1);
  expect(output).toMatch(/Cannot start.*node3.*MinIO/);
  expectNodesGone(output);
});

test.each([
  [{ MINIO_VOLUMES: "elsewhere" }, "Unset MINIO_VOLUMES"],
  [{ MINIO_STORAGE_CLASS_STANDARD: "EC:3" }, "at most EC:2"],
])("%j is refused once, before any node starts", async (env, cause) => {
  const { exitCode, output } = await runBunker(["cluster", "--port", `${port}`], { cwd, env });
  expect(exitCode).toBe(1);
  expect(output).toMatch(new RegExp(`^bunker: .*${cause}.*\n$`));
});
