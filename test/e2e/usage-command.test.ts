import { afterAll, beforeAll, expect, test } from "bun:test";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { selfSigned } from "../http/self-signed.ts";
import { Model } from "../services/scanner/model.ts";
import { currentUsage, putAll, QUICK } from "../services/scanner/usage-client.ts";
import { Bucket, beginUpload, clientOf } from "../support/contents.ts";
import { wipe } from "../support/drives.ts";
import { freePort } from "../support/ports.ts";
import { type Env, temporaryFolder } from "../support/process.ts";
import { NO_CREDENTIALS, runBunker, startServer, type TestServer } from "../support/server.ts";

let server: TestServer;
let elsewhere: string;

/** In the server's folder, where its drives have the default names. */
const usage = (args: string[], env: Env = {}, cwd = server.root) =>
  runBunker(["usage", ...args], { cwd, env: { BUNKER_ENDPOINT: server.endpoint, ...env } });

const rootOf = ({ accessKey, secretKey }: TestServer) => ({
  MINIO_ROOT_USER: accessKey,
  MINIO_ROOT_PASSWORD: secretKey,
});

beforeAll(async () => {
  elsewhere = await temporaryFolder();
  const drives = ["data/1", "data/2", "data/3", "data/4"];
  server = await startServer({ drives, env: { ...NO_CREDENTIALS, ...QUICK, BUNKER_REGION: "us-east-1" } });
  const s3 = clientOf(server);
  for (const name of [Bucket, "wide"]) await s3.createBucket({ Bucket: name });
  const sizes = { top: 1024, "logs/may/a": 4096, "logs/june/a": 2048, "a b+é/x": 1000, "\u001b[2J\n/x": 24 };
  await putAll(s3, Bucket, new Model(), Object.entries(sizes));
  await putAll(
    s3,
    "wide",
    new Model(),
    Array.from({ length: 400 }, (_, index) => [`${index}${"x".repeat(500)}/key`, 0]),
  );
  await beginUpload(s3, "logs/unfinished", [1536]);
  await currentUsage(server);
});

afterAll(async () => {
  await server.dispose();
  await wipe(elsewhere);
});

test("draws a tree with bars, using the credentials that the server generated", async () => {
  const { exitCode, stdout, stderr } = await usage([Bucket, "--depth", "2"]);
  expect([exitCode, stderr]).toEqual([0, ""]);
  expect(stdout.replace(/As of \S+Z, \d+ s ago/, "As of now").split("\n")).toEqual([
    "      Size  Share                        Objects",
    "   8.0 KiB   100%  ████████████████████        5  bucket/",
    "   6.0 KiB    75%  ███████████████             2  ├── logs/",
    "   4.0 KiB    50%  ██████████                  1  │   ├── may/",
    "   2.0 KiB    25%  █████                       1  │   └── june/",
    "    1000 B    12%  ██▌                         1  ├── a b+é/",
    "      24 B     0%  ▏                           1  ├── \\u001b[2J\\u000a/",
    "   1.0 KiB    13%  ██▌                         1  └── (objects here)",
    "",
    "Not included: 1.5 KiB in 1 unfinished upload.",
    "As of now.",
    "",
  ]);
});

test("lists the buckets, and says what a limit leaves out", async () => {
  expect((await usage([])).stdout).toMatch(/405 {2}All buckets\n.*├── bucket\n.*└── wide\n/);
  expect((await usage(["wide"])).stdout).toMatch(/380 {2}└── \(380 more folders/);
});

test.each([`${Bucket}/a b+é/`, `s3://${Bucket}/a b+`, `/${Bucket}/a`])("--json takes %j", async (target) => {
  expect(JSON.parse((await usage([target, "--json"])).stdout)).toMatchObject({
    bucket: Bucket,
    objects: 1,
    bytes: 1000,
  });
});

test("a long answer reaches a pipe whole", async () => {
  expect(JSON.parse((await usage(["wide", "--json"])).stdout).children).toHaveLength(400);
});

test("finds the server and its credentials by the server's own variables", async () => {
  const address = { BUNKER_ENDPOINT: undefined, BUNKER_ADDRESS: `:${server.port}` };
  const file = join(elsewhere, "bunker.env");
  writeFileSync(file, `\uFEFFBUNKER_ROOT_USER=${server.accessKey}\r\nBUNKER_ROOT_PASSWORD=${server.secretKey}\r\n`);
  for (const env of [
    { ...address, ...rootOf(server) },
    { BUNKER_VOLUMES: `${server.root}/data/{1...4}` },
    { BUNKER_CONFIG_ENV_FILE: file, BUNKER_ENDPOINT: `127.0.0.1:${server.port}` },
  ]) {
    expect((await usage([], env, elsewhere)).output).toContain("All buckets");
  }
});

test("finds the credentials of `bunker server ./data`", async () => {
  const cwd = join(elsewhere, "single");
  const { accessKey, secretKey } = server;
  await Bun.write(join(cwd, "data/.bunker.sys/credentials.json"), JSON.stringify({ accessKey, secretKey }));
  expect((await usage([], {}, cwd)).output).toContain("All buckets");
});

test("tries the credentials of a local cluster after those of stale drives", async () => {
  const cwd = join(elsewhere, "both");
  for (const folder of ["data/1/.bunker.sys", "data/cluster"]) mkdirSync(join(cwd, folder), { recursive: true });
  writeFileSync(join(cwd, "data/1/.bunker.sys/credentials.json"), '{"accessKey":"stale","secretKey":"stale-secret"}');
  const lines = `BUNKER_ROOT_USER=${server.accessKey}\nBUNKER_ROOT_PASSWORD=${server.secretKey}\n`;
  writeFileSync(join(cwd, "data/cluster/credentials.env"), lines);
  expect((await usage([], {}, cwd)).output).toContain("All buckets");
});

test("names the cause of each failure", async () => {
  using stranger = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response("<html>", { status: 404 }) });
  const cases: [Promise<{ exitCode: number; stdout: string; stderr: string }>, string][] = [
    [usage(["missing"]), 'The bucket "missing" does not exist'],
    [usage(["one", "two"]), "Name one BUCKET[/PREFIX]"],
    [usage(["--depth", "deep"]), '--depth must be a whole number from 0 to 32, not "deep"'],
    [usage(["--endpoint", "http://root:hunter22@127.0.0.1:1"]), "with no path, user or password"],
    [usage(["--endpoint", `127.0.0.1:${freePort()}`]), "Cannot reach http://127.0.0.1:"],
    [usage(["--endpoint", stranger.url.origin]), "answered 404, and not as Bunker does"],
    [usage([], { ...rootOf(server), MINIO_ROOT_PASSWORD: "hunter22" }), "refused the credentials"],
    [usage([], {}, elsewhere), "Set BUNKER_ROOT_USER and BUNKER_ROOT_PASSWORD"],
  ];
  for (const [running, message] of cases) {
    const { exitCode, stdout, stderr } = await running;
    expect([exitCode, stdout, stderr]).toEqual([1, "", expect.stringContaining(message)]);
    expect(stderr).not.toContain("hunter22");
  }
});

test("trusts the certificate in --certs-dir, and no other", async () => {
  const { cert, key } = selfSigned("usage");
  writeFileSync(join(elsewhere, "public.crt"), cert);
  writeFileSync(join(elsewhere, "private.key"), key);
  await using secure = await startServer({ drives: 1, args: ["--certs-dir", elsewhere] });
  const args = ["--endpoint", secure.endpoint];
  expect((await usage([...args, "--certs-dir", elsewhere], rootOf(secure))).output).toContain("All buckets");
  expect((await usage(args, rootOf(secure))).stderr).toMatch(/Cannot reach .*certificate/);
});
