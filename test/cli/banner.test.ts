import { expect, test } from "bun:test";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { announce } from "../../src/cli/banner.ts";
import { planLayout } from "../../src/cli/layout.ts";
import { logFor } from "../../src/cli/output.ts";
import { TestProcess, temporaryFolder } from "../support/process.ts";

const credentials = { accessKey: "o'brien", secretKey: "a $ecret `with` 'quotes\"" };
const pool = { setCount: 1, drivesPerSet: 4, parity: 2, readTolerance: 2, writeTolerance: 1 };

function shown({ mode = {}, node = {}, secretSource, drives = ["/d{1...4}"], host = "" } = {}) {
  const lines = [];
  const write = (line) => lines.push(line);
  const settings = { address: { host, port: 0 }, region: "", layout: planLayout(drives, { defaultPort: 9000 }) };
  const faultyDrives = [{ drive: "/d3", cause: "permission denied" }];
  const credentialsFile = secretSource ? undefined : "/d1/keys";
  const running = { port: 9123, secure: false, credentials, credentialsFile, pools: [pool], faultyDrives, ...node };
  announce({ settings, node: running, secretSource }, mode, logFor(mode, write), write);
  return lines.join("\n");
}

test("gives the endpoint, layout, tolerance, faulty drives and generated credentials", () => {
  const banner = shown();
  for (const part of [
    "http://127.0.0.1:9123",
    "1 set of 4 drives, 2 data + 2 parity",
    "2 drives for reads, 1 for writes",
    "/d3: permission denied",
    credentials.secretKey,
    "/d1/keys",
  ]) {
    expect(banner).toContain(part);
  }
  expect(shown({ host: "::1", node: { secure: true } })).toContain("'https://[::1]:9123'");
});

test("counts the nodes that may fail by the heaviest ones", () => {
  const node = { pools: [{ setCount: 1, drivesPerSet: 8, parity: 4, readTolerance: 4, writeTolerance: 3 }] };
  expect(shown({ node, drives: ["http://h{1...4}/d{1...2}"] })).toContain("2 nodes for reads, 1 for writes");
  const uneven = ["a/1", "a/2", "a/3", "a/4", "b/1", "c/1", "d/1", "e/1"].map((drive) => `http://${drive}`);
  expect(shown({ node, drives: uneven })).toContain("1 node for reads, 0 for writes");
});

test.each([{ json: true }, { quiet: true }, { anonymous: true }, { quiet: true, anonymous: true }])(
  "%j names the file of generated credentials instead of the secret",
  (mode) => {
    expect(shown({ mode })).toContain("/d1/keys");
    expect(shown({ mode })).not.toContain("$ecret");
  },
);

test("the pasted commands hand over the right keys, and a supplied secret is never shown", async () => {
  const root = await temporaryFolder();
  const file = join(root, "it's a secret");
  await Bun.write(file, `${credentials.secretKey}\n`);
  for (const secretSource of [undefined, { source: "MINIO_SECRET_KEY" }, { source: "MINIO_SECRET_KEY_FILE", file }]) {
    const banner = shown({ secretSource });
    expect(banner.includes("$ecret")).toBe(secretSource === undefined);
    const clients = 'aws() { echo "$AWS_ACCESS_KEY_ID|$AWS_SECRET_ACCESS_KEY"; }; mc() { echo "$5|$6"; }';
    const script = [clients, ...banner.split("\n").slice(-3), "aws later"].join("\n");
    const shell = new TestProcess(["sh", "-c", script], { env: { MINIO_SECRET_KEY: credentials.secretKey } });
    await shell.finish();
    expect(shell.output).toBe(`${credentials.accessKey}|${credentials.secretKey}\n`.repeat(3));
  }
  await rm(root, { recursive: true });
});

test("--anonymous hides names in the log, and --quiet drops what is only information", () => {
  const lines = [];
  const log = logFor({ anonymous: true, quiet: true, json: true }, (line) => lines.push(JSON.parse(line)));
  log.info("Chatter");
  log.warn("Failed", { key: "salaries.xls", code: "Timeout", attempt: 2 });
  expect(lines).toMatchObject([{ message: "Failed", key: "hidden", code: "Timeout", attempt: 2 }]);
});
