import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { cachePath } from "../../src/services/scanner/cache-file.ts";
import { Model } from "../services/scanner/model.ts";
import {
  askUsage,
  churn,
  currentUsage,
  expectAllUsage,
  expectUsage,
  metric,
  putAll,
  QUICK,
  usageOf,
} from "../services/scanner/usage-client.ts";
import { seededRandom } from "../simulation/virtual-time.ts";
import { Bucket, clientOf } from "../support/contents.ts";
import { destroy, flipByte, takeAway, untilFilled, wipe } from "../support/drives.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { until } from "../support/until.ts";

const untilInTrees = (server: TestServer, model: Model) =>
  until(async () => {
    expect(await metric(server, "cluster", "minio_cluster_usage_total_bytes")).toBe(model.usage("", 0).bytes);
  });

describe("the API", () => {
  let server: TestServer;
  beforeAll(async () => {
    server = await startServer({ env: QUICK });
    expect(await usageOf(server)).toMatchObject({ bucket: "", objects: 0, children: [] });
    const s3 = clientOf(server);
    for (const name of ["photos", "photos-old", "empty"]) await s3.createBucket({ Bucket: name });
    const photos = { cover: 1, "2023/a": 10, "2024/may/a": 2000, "2024/may/b": 30, "2024/june/a": 400 };
    await putAll(s3, "photos", new Model(), Object.entries(photos));
    await putAll(s3, "photos-old", new Model(), [["scans/a", 5000]]);
    await currentUsage(server);
  });
  afterAll(async () => {
    await server.dispose();
    expect(server.output()).not.toContain(" ERROR ");
  });
  const outline = ({ bucket, prefix, bytes, children }) => [`${bucket}/${prefix} ${bytes}`, ...children.map(outline)];

  test("gives a bucket's figures and its folders, largest first", async () => {
    const response = await askUsage(server, { bucket: "photos", prefix: "", depth: "" });
    expect(response.headers.get("content-type")).toBe("application/json");
    const usage = await response.json();
    expect(usage).toMatchObject({ objects: 5, versions: 5, deleteMarkers: 0, bytes: 2441, uploadBytes: 0 });
    expect(usage.sizeHistogram).toMatchObject({ LESS_THAN_1024_B: 4, BETWEEN_1024_B_AND_64_KB: 1 });
    expect(usage.versionHistogram).toMatchObject({ UNVERSIONED: 5 });
    expect(outline(usage)).toEqual(["photos/ 2441", ["photos/2024/ 2430"], ["photos/2023/ 10"]]);
  });

  test("gives every bucket when none is named", async () => {
    expect(outline(await usageOf(server, { depth: 0 }))).toEqual(["/ 7441"]);
    expect(outline(await usageOf(server, { depth: 2 }))).toEqual([
      "/ 7441",
      ["photos-old/ 5000", ["photos-old/scans/ 5000"]],
      ["photos/ 2441", ["photos/2024/ 2430"], ["photos/2023/ 10"]],
      ["empty/ 0"],
    ]);
  });

  test.skipIf(!Bun.which("curl"))("takes curl's signature of a query that is neither sorted nor escaped", async () => {
    const url = `${server.endpoint}/_bunker/v1/usage?prefix=2024/may/&bucket=photos`;
    const user = `${server.accessKey}:${server.secretKey}`;
    const usage = await Bun.$`curl -s --noproxy '*' --aws-sigv4 aws:amz:us-east-1:s3 --user ${user} ${url}`.json();
    expect(usage).toMatchObject({ prefix: "2024/may/", bytes: 2030 });
  });

  test("says how many children a limit leaves out", async () => {
    const usage = await usageOf(server, { bucket: "photos", prefix: "20", depth: 2, limit: 1 });
    expect(outline(usage)).toEqual(["photos/20 2440", ["photos/2024/ 2430", ["photos/2024/may/ 2030"]]]);
    expect([usage.omittedChildren, usage.children[0].omittedChildren]).toEqual([1, 1]);
  });

  test.each([
    [{ bucket: "missing" }, 404, "does not exist"],
    [{ bucket: "photos/2024" }, 400, "not valid"],
    [{ prefix: "2024/" }, 400, "prefix needs a bucket"],
    [{ bucket: "photos", prefix: "é".repeat(513) }, 400, "at most 1024 bytes"],
    [{ depth: -1 }, 400, "depth must be a whole number from 0 to 32"],
    [{ depth: 33 }, 400, "from 0 to 32"],
    [{ depth: 1.5 }, 400, "from 0 to 32"],
    [{ limit: 0 }, 400, "limit must be a whole number from 1 to 10000"],
    [{ bucket: "photos", path: "2024/" }, 400, '"path" is not a parameter'],
  ])("refuses case %#", async (query, status, message) => {
    const response = await askUsage(server, query);
    expect([response.status, (await response.json()).Message]).toEqual([status, expect.stringContaining(message)]);
  });

  test("needs root's signature", async () => {
    expect((await fetch(`${server.endpoint}/_bunker/v1/usage?bucket=missing`)).status).toBe(403);
    expect((await askUsage({ ...server, secretKey: "not-the-password" })).status).toBe(403);
  });

  test("a bucket made again under an old name starts from nothing", async () => {
    const s3 = clientOf(server);
    const object = { Bucket: "again", Key: "a/b" };
    await s3.createBucket(object);
    await s3.createMultipartUpload(object);
    expect(await currentUsage(server, { bucket: "again" })).toMatchObject({ uploads: 1 });
    await s3.deleteBucket(object);
    await s3.createBucket(object);
    expect(await usageOf(server, { bucket: "again" })).toMatchObject({ uploads: 0, children: [] });
    await s3.deleteBucket(object);
  });
});

test("usage equals a model after random operations, restarts, crashes and damage to the cache", async () => {
  await using server = await startServer({ env: QUICK });
  const [model, random, cache] = [new Model(), seededRandom(1), cachePath(server.drives[0])];
  await clientOf(server).createBucket({ Bucket });
  const interludes = [
    async () => {},
    () => server.restart(),
    async () => {
      await server.stop("SIGKILL");
      await server.start();
    },
    async () => {
      await until(() => expect(existsSync(cache)).toBe(true));
      await server.stop();
      flipByte(cache, readFileSync(cache).length - 20);
      await server.start();
    },
    async () => {
      rmSync(cache);
      await until(() => expect(existsSync(cache)).toBe(true));
    },
  ];
  for (const interlude of interludes) {
    await churn(clientOf(server), Bucket, model, random);
    expect(server.output()).not.toContain(" ERROR ");
    await interlude();
    await untilInTrees(server, model);
    await expectAllUsage(server, Bucket, model);
  }
}, 180_000);

test("two sets add up, and a set without a quorum fails the query rather than shrink it", async () => {
  await using server = await startServer({ drives: 8, env: { ...QUICK, BUNKER_ERASURE_SET_DRIVE_COUNT: "4" } });
  const model = new Model();
  await clientOf(server).createBucket({ Bucket });
  await churn(clientOf(server), Bucket, model, seededRandom(2));
  await untilInTrees(server, model);
  await expectAllUsage(server, Bucket, model);
  // The bucket's document is in one of the two sets, and the other must fail the query all the same.
  for (const set of [server.drives.slice(0, 4), server.drives.slice(4)]) {
    const putBack = await Promise.all(set.slice(0, 2).map((drive) => takeAway(server, drive)));
    await expectUsage(server, Bucket, model);
    putBack.push(await takeAway(server, set[2]));
    expect((await askUsage(server, { bucket: Bucket })).status).toBe(503);
    await Promise.all(putBack.map((undo) => undo()));
  }
  await expectUsage(server, Bucket, model);
}, 180_000);

test("goes on counting when the drive with its cache is wiped, and when it is gone", async () => {
  await using server = await startServer({ env: QUICK });
  const [model, random, [first, second]] = [new Model(), seededRandom(3), server.drives];
  await clientOf(server).createBucket({ Bucket });
  await putAll(clientOf(server), Bucket, model, [["a/b", 5]]);
  await until(() => expect(existsSync(cachePath(first))).toBe(true));
  await wipe(first);
  await untilFilled(server, [first]);
  await until(() => expect(existsSync(cachePath(first))).toBe(true));
  rmSync(cachePath(second), { force: true });
  await destroy(first);
  await churn(clientOf(server), Bucket, model, random);
  await untilInTrees(server, model);
  await expectAllUsage(server, Bucket, model);
  await until(() => expect(existsSync(cachePath(second))).toBe(true));
}, 180_000);

test("a write shows at the default speed, on a single drive, with nobody asking", async () => {
  await using server = await startServer({ drives: 1, env: { BUNKER_PROMETHEUS_AUTH_TYPE: "public" } });
  const model = new Model();
  await clientOf(server).createBucket({ Bucket });
  await putAll(clientOf(server), Bucket, model, [["a/b", 5]]);
  await untilInTrees(server, model);
  await expectUsage(server, Bucket, model);
});
