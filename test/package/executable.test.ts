import { afterAll, beforeAll, expect, test } from "bun:test";
import { copyFile, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { operatorOf, startWebhook } from "../e2e/admin/support.ts";
import { rule, setRules } from "../e2e/events/support.ts";
import { freePort } from "../support/ports.ts";
import { TestProcess, temporaryFolder } from "../support/process.ts";
import { until } from "../support/until.ts";
import { CREDENTIALS, ENV, exercise, hostileFolder, PATH, ROOT, succeed } from "./support.ts";

const folder = await temporaryFolder();
const bin = join(folder, "bin");
const bunker = join(bin, "bunker");

beforeAll(async () => {
  await succeed([process.execPath, "run", "build", "--outfile", bunker], { cwd: ROOT, env: { PATH } });
  expect(await readdir(bin)).toEqual(["bunker"]);
  for (const script of ["mc", "docker-entrypoint.sh"]) {
    await copyFile(join(ROOT, "docker/image", script), join(bin, script));
  }
});
afterAll(() => rm(folder, { recursive: true, force: true }));

test("the executable serves and restarts", () => exercise(bunker, join(folder, "single")));

test("the executable delivers events, and has the library of every target", async () => {
  await using hook = startWebhook();
  const address = `127.0.0.1:${freePort()}`;
  await using server = new TestProcess([bunker, "server", "--address", address, "events"], { cwd: folder, env: ENV });
  await server.waitFor(/Bunker is ready/);
  const keys = { accessKey: CREDENTIALS.accessKeyId, secretKey: CREDENTIALS.secretAccessKey };
  const { set, s3 } = operatorOf({ endpoint: `http://${address}`, ...keys });
  await set(`notify_webhook endpoint=${hook.url}`);
  await setRules(s3, "first", rule("_:webhook"));
  await s3.putObject({ Bucket: "first", Key: "key", Body: "body" });
  await until(() => expect(hook.entries).toMatchObject([{ Key: "first/key" }]));

  const closed = `127.0.0.1:${freePort()}`;
  for (const target of [
    `amqp url=amqp://${closed}`,
    `nats address=${closed} subject=s`,
    `mqtt broker=tcp://${closed} topic=t`,
    `kafka brokers=${closed} topic=t`,
    `elasticsearch url=http://${closed} index=i`,
  ]) {
    await expect(set(`notify_${target}`)).rejects.toThrow(/cannot be used: .*(refused|unable to connect)/i);
  }
  expect(await server.stop()).toBe(0);
});

test("the executable starts a cluster, whose nodes agree on the default buckets", async () => {
  const port = freePort(4);
  const options = { cwd: await hostileFolder(join(folder, "cluster")), env: ENV };
  await using cluster = new TestProcess([bunker, "cluster", "--port", `${port}`], options);
  await cluster.waitFor(/ready/);
  expect(await succeed([bunker, "usage", "--endpoint", `127.0.0.1:${port + 3}`], options)).toContain("first");
  expect(await cluster.stop()).toBe(0);
});

test("the image's entrypoint runs an edge, which stays healthy without its upstream", async () => {
  const env = { ...ENV, PATH: `${bin}:${PATH}`, BUNKER_CACHE_DRIVES: join(folder, "cache") };
  const command = ["edge", "--address", `127.0.0.1:${freePort()}`, `http://127.0.0.1:${freePort()}`];
  await using edge = new TestProcess(["docker-entrypoint.sh", ...command], { cwd: folder, env });
  await edge.waitFor(/Bunker is ready/);
  await edge.waitFor(/cannot be reached/);
  expect(await succeed([bunker, "health", "--pid", `${edge.pid}`], { cwd: folder, env })).toContain("serves reads");
  expect(await edge.stop()).toBe(0);
});

test.each([[[]], [["minio"]]])(
  "the image's scripts take MinIO's command after %j, and its health check",
  async (name) => {
    const options = { cwd: folder, env: { ...ENV, PATH: `${bin}:${PATH}`, MINIO_ADDRESS: `127.0.0.1:${freePort()}` } };
    const consolePort = freePort();
    const ready = ["docker-entrypoint.sh", "mc", "ready", "local"];
    expect(await new TestProcess(ready, options).finish()).toBe(1);

    await using server = new TestProcess(
      ["docker-entrypoint.sh", ...name, "server", "data", "--console-address", `127.0.0.1:${consolePort}`],
      { ...options, env: { ...options.env, MINIO_BROWSER: "on" } },
    );
    await server.waitFor(/Bunker is ready/);
    expect(await succeed(ready, options)).toContain("takes writes");
    expect(await succeed([...ready, "--cluster-read"], options)).toContain("serves reads");
    const other = new TestProcess(["mc", "mb", "local/bucket"], options);
    expect(await other.finish()).toBe(1);
    expect(other.stderr).toContain("not MinIO's mc");
    expect(await server.stop()).toBe(0);
    expect(server.stdout).toContain(`http://127.0.0.1:${consolePort}`);
    expect(server.stderr).not.toContain("WARN");
  },
);
