import { afterAll, beforeAll, expect, test } from "bun:test";
import { ENDPOINTS, PATHS, scrape, signToken } from "../admin/scrape.ts";
import { Bucket, beginUpload, Contents, clientOf, LARGE, outcomeOf, readObject } from "../support/contents.ts";
import { destroy, takeAway, untilFilled, wipe } from "../support/drives.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { until } from "../support/until.ts";

let server: TestServer;

beforeAll(async () => {
  server = await startServer({ drives: ['a "quoted\\ drive', "d2", "d3", "d4"] });
  const contents = await Contents.create(clientOf(server));
  await contents.put("small", 100);
  await contents.put("large", LARGE);
  await readObject(contents.s3, "large");
  await beginUpload(contents.s3, "unfinished", [700]);
  expect(await outcomeOf(readObject(contents.s3, "missing"))).toBe("404 NoSuchKey");
  expect(await outcomeOf(contents.s3.listObjectsV2({ Bucket: "no-such-bucket" }))).toBe("404 NoSuchBucket");
  expect((await fetch(`${server.endpoint}/a-strangers-choice/key`)).status).toBe(403);
});
afterAll(() => server.dispose());

test.each(ENDPOINTS)("the %s endpoint needs a token signed with the secret key", async (endpoint) => {
  const forged = signToken({ iss: "prometheus", sub: server.accessKey }, "another secret");
  for (const headers of [{}, { Authorization: `Bearer ${forged}` }]) {
    const response = await fetch(server.endpoint + PATHS[endpoint], { headers });
    expect([response.status, (await response.json()).Code]).toEqual([403, "AccessDenied"]);
  }
  expect((await scrape(server, endpoint)).samples).not.toBeEmpty();
});

test("PROMETHEUS_AUTH_TYPE=public opens every endpoint", async () => {
  await using open = await startServer({ drives: 1, env: { MINIO_PROMETHEUS_AUTH_TYPE: "public" } });
  for (const path of Object.values(PATHS)) {
    const { status, headers } = await fetch(open.endpoint + path);
    expect([status, headers.get("content-type")]).toEqual([200, "text/plain; version=0.0.4; charset=utf-8"]);
  }
});

test.each(["cluster", "node"] as const)("the %s endpoint counts requests under MinIO's names", async (endpoint) => {
  const metrics = await scrape(server, endpoint);
  const here = { server: `127.0.0.1:${server.port}` };
  expect(metrics.by("api", "minio_s3_requests_total", here)).toEqual({
    ...{ putbucket: 1, putobject: 2, getobject: 3, listobjectsv2: 1, newmultipartupload: 1, putobjectpart: 1 },
  });
  expect(metrics.by("api", "minio_s3_requests_4xx_errors_total")).toMatchObject({ getobject: 2, putobject: 0 });
  expect(metrics.value("bunker_s3_request_duration_seconds_count", { api: "getobject" })).toBe(3);
  expect(metrics.value("minio_s3_traffic_received_bytes")).toBeWithin(LARGE + 800, LARGE + 2000);
  expect(metrics.value("minio_s3_traffic_sent_bytes")).toBeWithin(LARGE, LARGE + 3000);
  expect(metrics.value("minio_node_process_starttime_seconds")).toBeWithin(Date.now() / 1000 - 600, Date.now() / 1000);
  expect(Object.keys(metrics.by("drive", "minio_node_drive_free_bytes")).sort()).toEqual(server.drives);
  expect(metrics.families).not.toContain("minio_inter_node_traffic_sent_bytes");
});

test("only buckets that exist become labels", async () => {
  const metrics = await scrape(server, "bucket");
  expect(new Set(metrics.samples.flatMap(({ labels }) => labels.bucket ?? []))).toEqual(new Set([Bucket]));
  expect(metrics.value("minio_bucket_requests_4xx_errors_total", { api: "getobject" })).toBe(1);
});

test("usage comes from the scanner", async () => {
  await until(async () => {
    const [cluster, bucket, legacy] = await Promise.all(
      ["cluster", "bucket", "legacy"].map((one) => scrape(server, one)),
    );
    expect(cluster.value("minio_cluster_usage_total_bytes")).toBe(LARGE + 100);
    expect(cluster.value("minio_cluster_bucket_total")).toBe(1);
    expect(cluster.value("minio_node_scanner_objects_scanned")).toBeGreaterThanOrEqual(2);
    expect(bucket.by("bucket", "minio_bucket_usage_object_total")).toEqual({ [Bucket]: 2 });
    expect(bucket.value("bunker_bucket_unfinished_upload_bytes")).toBe(700);
    const sizes = { LESS_THAN_1024_B: 1, BETWEEN_64_KB_AND_256_KB: 1, GREATER_THAN_512_MB: 0 };
    expect(bucket.by("range", "minio_bucket_objects_size_distribution")).toMatchObject(sizes);
    expect(legacy.by("object_size", "bucket_objects_histogram")).toMatchObject(sizes);
  });
});

test("the legacy endpoint has its own names and labels", async () => {
  const metrics = await scrape(server, "legacy");
  expect(metrics.value("s3_requests_total", { api: "putobject" })).toBe(2);
  expect(metrics.value("s3_ttfb_seconds_bucket", { api: "PutObjectPart", le: "+Inf" })).toBe(1);
  expect(Object.keys(metrics.by("disk", "disk_storage_total")).sort()).toEqual(server.drives);
  expect(metrics.value("minio_capacity_usable_total")).toBe(metrics.value("minio_capacity_raw_total") / 2);
  expect(metrics.text).not.toContain("server=");
});

test("drives that leave, come back and are replaced show in health, backlog and healing", async () => {
  await using failing = await startServer();
  const [first, second, third] = failing.drives;
  const contents = await Contents.create(clientOf(failing));
  const putBack = await takeAway(failing, first);
  await contents.putMany("missed/", 5, 100);
  await until(async () => {
    const metrics = await scrape(failing, "cluster");
    expect(metrics.value("bunker_drive_pending_writes", { drive: second })).toBeGreaterThanOrEqual(5);
    expect(metrics.value("bunker_drive_online", { drive: first })).toBe(0);
    expect(metrics.value("minio_node_drive_free_bytes", { drive: first })).toBeUndefined();
    expect(metrics.value("minio_cluster_health_erasure_set_online_drives", { pool: "0", set: "0" })).toBe(3);
    expect(metrics.value("minio_cluster_health_status")).toBe(1);
  });

  await putBack();
  await until(async () => {
    const metrics = await scrape(failing, "cluster");
    expect(Object.values(metrics.by("drive", "bunker_drive_pending_writes"))).toEqual([0, 0, 0, 0]);
    expect(metrics.value("minio_heal_objects_heal_total")).toBeGreaterThanOrEqual(5);
    expect(metrics.value("minio_heal_time_last_activity_nano_seconds")).toBeLessThan(60e9);
  });

  await wipe(second);
  await untilFilled(failing, [second]);
  expect((await scrape(failing, "node")).value("minio_heal_objects_heal_total")).toBeGreaterThanOrEqual(10);

  await destroy(first, second, third);
  await until(async () => {
    const metrics = await scrape(failing, "cluster");
    expect(metrics.value("minio_cluster_drive_offline_total")).toBe(3);
    expect(metrics.value("minio_cluster_health_status")).toBe(0);
  });
});
