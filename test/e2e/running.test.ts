import { expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { PassThrough } from "node:stream";
import { readTextFile } from "../../src/common/text-file.ts";
import { Bucket, Contents, clientOf, LARGE, MIB, outcomeOf } from "../support/contents.ts";
import {
  destroy,
  destroyUnder,
  formatOf,
  shardFiles,
  stagedFiles,
  systemFile,
  untilFilled,
  untilSettled,
  wipe,
} from "../support/drives.ts";
import { health, untilHealth, untilLogged } from "../support/probes.ts";
import { scenarios } from "../support/scenario.ts";
import { NO_CREDENTIALS, startServer } from "../support/server.ts";
import { until } from "../support/until.ts";

const scenario = scenarios(5);

const TWO_SETS = { drives: 8, env: { BUNKER_ERASURE_SET_DRIVE_COUNT: "4" } };

scenario("format.json places each drive, so they may be reordered, also across sets", async () => {
  await using server = await startServer(TWO_SETS);
  const { drives } = server;
  const formats = drives.map(formatOf);
  const ids = formats.map((format) => format.this);
  const shared = { version: 1, deployment: formats[0].deployment, sets: [ids.slice(0, 4), ids.slice(4)] };
  for (const format of formats) expect(format).toMatchObject({ ...shared, placement: "siphash-2-4" });
  expect(new Set(ids).size).toBe(8);
  const contents = await Contents.create(clientOf(server));
  await contents.putAssortment();

  server.driveArgs = [5, 2, 7, 0, 3, 6, 1, 4].map((at) => drives[at]);
  await server.restart();
  expect(server.output()).not.toMatch(/Faulty|WARN/);
  expect(drives.map(formatOf)).toEqual(formats);
  await contents.verify();

  await untilSettled(drives);
  await wipe(drives[0], drives[5]);
  await untilFilled(server, [drives[0], drives[5]]);
  await destroyUnder(server, [...drives.slice(1, 3), ...drives.slice(6)]);
  await contents.verify();
});

scenario("one drive serves without parity, and is not replaced while it is away", async () => {
  await using server = await startServer({ drives: 1 });
  expect(server.output()).toContain("1 data + 0 parity");
  const [drive] = server.drives;
  const contents = await Contents.create(clientOf(server));
  await contents.putAssortment();
  await server.stop("SIGKILL");
  await server.start();
  await contents.verify();

  renameSync(drive, `${drive}.away`);
  await untilLogged(server, "too few drives of its set are left");
  expect(await outcomeOf(contents.s3.getObject({ Bucket, Key: "parts" }))).toBe("503 ServiceUnavailable");
  renameSync(`${drive}.away`, drive);
  await untilHealth(server, "cluster", 200);
  await contents.verify();
});

scenario("generated credentials are private, stable, and outlive every drive that first held them", async () => {
  await using server = await startServer({ env: NO_CREDENTIALS });
  const { accessKey, secretKey, drives } = server;
  const contents = await Contents.create(clientOf(server));
  const copyOn = (drive) => systemFile(drive, "credentials.json");
  const expectPrivateCopies = () => {
    for (const drive of drives) {
      expect(JSON.parse(readTextFile(copyOn(drive)))).toEqual({ accessKey, secretKey });
      expect([copyOn(drive), systemFile(drive, "")].map((path) => statSync(path).mode & 0o777)).toEqual([0o600, 0o700]);
    }
  };
  expectPrivateCopies();
  expect(server.process.stderr).not.toContain(secretKey);

  await wipe(...drives.slice(0, 2));
  await untilFilled(server, drives.slice(0, 2));
  await server.stop("SIGKILL");
  await wipe(...drives.slice(2));
  writeFileSync(copyOn(drives[0]), Buffer.alloc(100));
  writeFileSync(copyOn(drives[1]), `\uFEFF${readFileSync(copyOn(drives[1]), "utf8")}`, "utf16le");
  await server.start();
  expect(server).toMatchObject({ accessKey, secretKey });
  expectPrivateCopies();
  await contents.verify();

  await using other = await startServer({ drives: 1, env: NO_CREDENTIALS });
  expect(other.secretKey).not.toBe(secretKey);
});

scenario("it starts with faulty and missing drives, says which, and takes them back", async () => {
  await using server = await startServer({ drives: 8 });
  const [notFolder, missing, garbled] = server.drives;
  const contents = await Contents.create(clientOf(server));
  await contents.putAssortment();
  await untilSettled(server.drives);
  await server.stop();
  await destroy(notFolder);
  await wipe(missing);
  writeFileSync(systemFile(garbled, "format.json"), Buffer.alloc(512));

  await server.start();
  expect(server.output().match(/Faulty.*/g)).toEqual([
    expect.stringMatching(`${notFolder}: .*is not a folder`),
    expect.stringMatching(`${missing}: it is empty or missing.*refilling`),
    expect.stringMatching(`${garbled}: .*format.json is damaged. Remove that file`),
  ]);
  await contents.put("degraded", LARGE);
  await contents.verify();

  await wipe(notFolder, systemFile(garbled, "format.json"));
  await untilFilled(server, [notFolder, missing, garbled]);
  await untilSettled(server.drives);
  await destroyUnder(server, server.drives.slice(4));
  await contents.verify();
});

scenario("a new deployment starts without a faulty drive, which joins once it works", async () => {
  await using server = await startServer({ drives: 4 });
  await server.stop();
  await wipe(...server.drives);
  const [first] = server.drives;
  await destroy(first);
  await server.start();
  expect(server.output()).toMatch(new RegExp(`Faulty +${first}`));
  const contents = await Contents.create(clientOf(server));
  await contents.put("key", LARGE);
  await wipe(first);
  await untilFilled(server, [first]);
  await untilSettled(server.drives);
  await destroyUnder(server, server.drives.slice(2));
  await contents.verify();
});

scenario("SIGTERM finishes a large upload and a download, takes no new ones, and closes the drives", async () => {
  await using server = await startServer();
  const contents = await Contents.create(clientOf(server));
  const bytes = await contents.put("download", 32 * MIB);
  const download = await contents.s3.getObject({ Bucket, Key: "download" });
  const uploaded = randomBytes(4 * MIB);
  const Body = new PassThrough();
  const upload = contents.s3.putObject({ Bucket, Key: "upload", Body, ContentLength: uploaded.length });
  Body.write(uploaded.subarray(0, 2 * MIB));
  await until(() => expect(stagedFiles(server.drives[0])).toHaveLength(1));

  const stopped = server.stop();
  await untilLogged(server, "Stopping");
  expect(await outcomeOf(clientOf(server).listBuckets())).toContain("ECONNREFUSED");
  Body.end(uploaded.subarray(2 * MIB));
  await upload;
  contents.note("upload", uploaded);
  expect(bytes.equals(await download.Body.transformToByteArray())).toBe(true);
  expect(await stopped).toBe(0);
  // Only an index that was closed can do without its log.
  await wipe(...server.drives.map((drive) => systemFile(drive, "index.db-wal")));

  await server.start();
  expect(server.output()).not.toContain("Faulty");
  await contents.verify();
});

scenario("the health routes need no signature, and follow the quorums", async () => {
  await using server = await startServer();
  const statuses = (method) =>
    Promise.all(
      ["live", "ready", "cluster", "cluster/read"].map(async (path) => (await health(server, path, { method })).status),
    );
  expect(await statuses("GET")).toEqual([200, 200, 200, 200]);
  expect(await statuses("HEAD")).toEqual([200, 200, 200, 200]);
  expect((await health(server, "cluster")).headers.get("x-minio-write-quorum")).toBe("3");
  expect((await health(server, "cluster/read")).headers.get("x-minio-read-quorum")).toBe("2");
  expect((await health(server, "cluster?maintenance=true")).status).toBe(412);

  await destroy(...server.drives.slice(0, 2));
  await until(async () => expect(await statuses("GET")).toEqual([200, 200, 503, 200]));
  await destroy(server.drives[2]);
  await until(async () => expect(await statuses("HEAD")).toEqual([200, 200, 503, 503]));
});

test("64 drives make four sets under one namespace, each of which may lose four", async () => {
  await using server = await startServer({ drives: ["d{01...64}"] });
  expect(server.output()).toContain("4 sets of 16 drives, 12 data + 4 parity");
  const drives = Array.from({ length: 64 }, (_, at) => `${server.root}/d${String(at + 1).padStart(2, "0")}`);
  const contents = await Contents.create(clientOf(server));
  await contents.putMany("key", 48, LARGE);
  await untilSettled(drives);
  const perSet = [0, 16, 32, 48].map((at) => shardFiles(drives[at]).length);
  expect(Math.min(...perSet)).toBeGreaterThan(0);
  await destroyUnder(
    server,
    drives.filter((_, at) => at % 4 === 1),
  );
  await contents.verify();
}, 180_000);
