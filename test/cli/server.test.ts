import { afterEach, beforeEach, expect, test } from "bun:test";
import { readdir, rm } from "node:fs/promises";
import { connect } from "node:net";
import { join } from "node:path";
import { CreateBucketCommand, GetObjectCommand, ListBucketsCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { version } from "../../package.json";
import { freePort } from "../support/ports.ts";
import { PATIENCE_MS, runBunker, spawnBunker, TestProcess, temporaryFolder } from "../support/process.ts";
import { NO_CREDENTIALS, startServer, type TestServer } from "../support/server.ts";

const ROOT = { BUNKER_ROOT_USER: "root", BUNKER_ROOT_PASSWORD: "root-secret" };
const CHECKOUT = join(import.meta.dir, "../..");
const OBJECT = { Bucket: "bucket", Key: "key" };

let cwd: string;
beforeEach(async () => {
  cwd = await temporaryFolder();
});
afterEach(() => rm(cwd, { recursive: true, force: true }));

/** A PUT of four bytes that the server has accepted, and whose body is yet to be sent. */
async function openUpload(server: TestServer) {
  const s3 = server.s3({ requestChecksumCalculation: "WHEN_REQUIRED" });
  await s3.send(new CreateBucketCommand(OBJECT));
  const { host, pathname, search } = new URL(await getSignedUrl(s3, new PutObjectCommand(OBJECT)));
  const socket = connect(server.port, "127.0.0.1");
  const replies = socket[Symbol.asyncIterator]();
  const send = async (text: string) => {
    socket.write(text);
    return String((await replies.next()).value);
  };
  const head = `PUT ${pathname}${search} HTTP/1.1\r\nHost: ${host}\r\nContent-Length: 4\r\nExpect: 100-continue\r\n\r\n`;
  expect(await send(head)).toContain("100 Continue");
  return { send, [Symbol.dispose]: () => socket.destroy() };
}

test("--version, the overview and an unknown command", async () => {
  expect(await runBunker(["--version"])).toMatchObject({ exitCode: 0, stdout: `bunker ${version}\n` });
  expect((await runBunker([])).stdout).toContain("cluster");
  expect((await runBunker(["help", "server"])).stdout).toContain("--certs-dir");
  expect(await runBunker(["serve"])).toMatchObject({ exitCode: 1, stderr: expect.stringContaining("not a command") });
});

test.each([
  [["d{1..4}"], {}, "two dots"],
  [["a", "b", "a"], {}, "given twice"],
  [["d{1...17}"], {}, "equal sets"],
  [[], { MINIO_STORAGE_CLASS_STANDARD: "EC:3" }, "at most EC:2"],
])("%j with %j exits with one line and touches nothing", async (drives, env, cause) => {
  const { exitCode, output } = await runBunker(["server", "--address", "127.0.0.1:0", ...drives], { cwd, env });
  expect(exitCode).toBe(1);
  expect(output).toMatch(new RegExp(`^bunker: .*${cause}.*\n$`));
  expect(await readdir(cwd)).toEqual([]);
});

test("with --json, even before the command, a refusal is a JSON line", async () => {
  const { exitCode, output } = await runBunker(["--json", "server", "a", "a"], { cwd });
  expect(exitCode).toBe(1);
  expect(JSON.parse(output)).toMatchObject({ level: "error", cause: expect.stringContaining("given twice") });
});

test("with no drives it serves four folders under ./data, on the port it reports", async () => {
  await using bunker = spawnBunker(["server", "--json", "--address", "127.0.0.1:0"], { cwd });
  await bunker.waitFor(/Bunker is ready.*\n/);
  const { endpoint, pools } = JSON.parse(bunker.stdout);
  expect((await fetch(`${endpoint}/minio/health/live`)).status).toBe(200);
  expect(pools).toMatchObject([{ setCount: 1, drivesPerSet: 4, parity: 2 }]);
  expect((await readdir(join(cwd, "data"))).sort()).toEqual(["1", "2", "3", "4"]);
  expect(await bunker.stop("SIGINT")).toBe(0);
});

test("the credentials it shows work, and a supplied secret is never printed", async () => {
  await using server = await startServer({ env: NO_CREDENTIALS });
  expect((await server.s3().send(new ListBucketsCommand())).$metadata.httpStatusCode).toBe(200);
  await server.restart({ env: ROOT, args: ["--ftp", "address=:8021"] });
  expect(server.output()).not.toContain(ROOT.BUNKER_ROOT_PASSWORD);
  expect(server.output().match(/--ftp/g)).toHaveLength(1);
});

test("SIGTERM lets an upload finish", async () => {
  await using server = await startServer();
  using upload = await openUpload(server);
  const stopped = server.stop();
  await server.process.waitFor(/Stopping/);
  expect(await upload.send("last")).toContain("200 OK");
  expect(await stopped).toBe(0);
  await server.start();
  const { Body } = await server.s3().send(new GetObjectCommand(OBJECT));
  expect(await Body.transformToString()).toBe("last");
});

test("a second signal does not wait for an upload", async () => {
  await using server = await startServer();
  using _upload = await openUpload(server);
  server.process.signal("SIGINT");
  await server.process.waitFor(/Stopping/);
  await Bun.sleep(600);
  expect(await server.stop("SIGINT")).toBe(130);
});

test("SIGTERM stops a node that is waiting for others", async () => {
  const port = freePort(4);
  const drives = [0, 1, 2, 3].map((index) => `http://127.0.0.1:${port + index}${cwd}/${index}`);
  await using bunker = spawnBunker(["server", "--address", `127.0.0.1:${port}`, ...drives], { cwd, env: ROOT });
  await bunker.waitFor(/waiting/i);
  expect(await bunker.stop()).toBe(0);
});

test("SIGTERM reaches the server through `bun run`", async () => {
  const command = [process.execPath, "run", "server", "--address", "127.0.0.1:0", join(cwd, "d{1...4}")];
  await using script = new TestProcess(command, { cwd: CHECKOUT, env: { HOME: cwd } });
  await script.waitFor(/Bunker is ready/);
  expect(await script.stop()).toBe(0);
  expect(script.output).toContain("Stopped");
});

test.if(process.platform === "linux" && Bun.which("npx") !== null)("SIGTERM to npx stops the server", async () => {
  const command = ["npx", "--offline", "bun", "run", "server", "--address", "127.0.0.1:0", join(cwd, "drive")];
  // Not a TestProcess, which would be killed along with npx's shell.
  const env = { PATH: process.env.PATH, HOME: cwd, npm_config_update_notifier: "false" };
  const npx = Bun.spawn(command, { cwd: CHECKOUT, env, stderr: "pipe", detached: true });
  const killGroup = () => process.kill(-npx.pid, "SIGKILL");
  const timer = setTimeout(killGroup, PATIENCE_MS);
  await npx.stdout.getReader().read();
  npx.kill("SIGTERM");
  const log = await npx.stderr.text();
  clearTimeout(timer);
  expect(log).toContain("Stopped");
});
