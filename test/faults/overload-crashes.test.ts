/** Threads of a real server die of an uncaught error while they hold requests. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { RawClient } from "../s3/raw-client.ts";
import { Bucket, Contents, clientOf, MIB } from "../support/contents.ts";
import { stagedFiles, untilSettled } from "../support/drives.ts";
import { buffersOf, openFilesOf } from "../support/footprint.ts";
import { Load } from "../support/load.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { until } from "../support/until.ts";

const BODY = randomBytes(3 * MIB);
const FIRST_BYTES = 2.5 * MIB;
const onLinux = test.skipIf(process.platform !== "linux");

let server: TestServer;
let contents: Contents;

beforeAll(async () => {
  server = await startServer({
    env: {
      BUN_OPTIONS: `--preload=${join(import.meta.dir, "overload-preload.ts")}`,
      TEST_VICTIM_FILE: "victim",
      BUNKER_SET_WORKERS: "2",
      BUNKER_KMS_SECRET_KEY: `key:${Buffer.alloc(32, 1).toString("base64")}`,
      BUNKER_PROMETHEUS_AUTH_TYPE: "public",
    },
  });
  contents = await Contents.create(clientOf(server));
});

afterAll(() => server.dispose());

async function crash(thread: string) {
  const crashes = () => server.output().split("A thread crashed").length;
  const before = crashes();
  writeFileSync(join(server.root, "victim"), thread);
  server.process.signal("SIGUSR2");
  await until(() => expect(crashes()).toBeGreaterThan(before));
}

/** Uploads that have begun on every drive. The workers take them in turn. Finishing gives their statuses. */
async function beginUploads(prefix: string, count: number) {
  const uploads = [];
  for (let number = 1; number <= count; number++) {
    const wire = await new RawClient(server).begin("PUT", `/${Bucket}/${prefix}${number}`, { body: BODY });
    wire.send(BODY.subarray(0, FIRST_BYTES));
    await until(() => expect(server.drives.flatMap(stagedFiles)).toHaveLength(number * server.drives.length));
    uploads.push(async () => {
      using _wire = wire;
      wire.send(BODY.subarray(FIRST_BYTES));
      const { status } = await wire.reply();
      contents.note(prefix + number, status === 200 ? BODY : undefined);
      return status;
    });
  }
  return () => Promise.all(uploads.map((finish) => finish()));
}

/** Some of these keys belong to each worker. */
async function untilWritable() {
  for (let number = 0; number < 8; number++) await until(() => contents.put(`before/${number}`, 100));
}

async function expectNothingLeft() {
  await until(async () => {
    expect((await buffersOf(server)).usedBytes).toBe(0);
    expect(server.drives.flatMap(stagedFiles)).toEqual([]);
  });
  await untilSettled(server.drives);
  await contents.verify();
  expect(server.output()).not.toContain("failed unexpectedly");
}

onLinux("a set worker fails only its own uploads, and its successor serves its keys", async () => {
  await contents.putMany("before/", 8, 100);
  const finish = await beginUploads("set/", 4);
  await crash("set-0");
  await until(() => contents.verifyObjects());
  await untilWritable();
  expect((await finish()).sort()).toEqual([200, 200, 503, 503]);
  await expectNothingLeft();
});

onLinux("a read whose worker dies is cut off, and never passes for whole", async () => {
  // Decrypting is always a worker's job.
  await contents.s3.putObject({ Bucket, Key: "long", Body: Buffer.alloc(24 * MIB), ServerSideEncryption: "AES256" });
  const wire = await new RawClient(server).begin("GET", `/${Bucket}/long`);
  await new Promise((resolve) => wire.socket.once("data", () => resolve(wire.socket.pause())));
  for (const thread of ["set-0", "set-1"]) await crash(thread);
  wire.socket.resume();
  expect(await wire.reply().then(({ status }) => status, String)).toMatch(/connection closed/);
  await untilWritable();
  await contents.delete("long");
  await expectNothingLeft();
});

onLinux("a drive's thread fails no request, and leaves no descriptor open", async () => {
  const finish = await beginUploads("drive/", 12);
  await using load = new Load(contents, [contents.s3]);
  await load.advance();
  await crash("drive-0");
  await load.advance();
  expect(await load.stop()).toEqual([]);
  expect(new Set(await finish())).toEqual(new Set([200]));
  await expectNothingLeft();
  const files = await until(() => openFilesOf(server));
  expect(files.filter((path) => path.includes("staging"))).toEqual([]);
  expect(files.filter((path) => path.endsWith("index.db"))).toHaveLength(server.drives.length);
});
