import { afterAll, beforeAll, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fillFamilies } from "../../src/admin/metrics/service-metrics.ts";
import { ENDPOINTS, scrape } from "../admin/scrape.ts";
import { planCluster, startCluster, type TestCluster } from "../support/cluster.ts";
import { Bucket, Contents, clientOf } from "../support/contents.ts";
import { freePort } from "../support/ports.ts";
import type { TestServer } from "../support/server.ts";
import { until } from "../support/until.ts";

let cluster: TestCluster;
const nameOf = (node: TestServer) => `127.0.0.1:${node.port}`;
const byNode = (values: number[]) => Object.fromEntries(values.map((value, at) => [nameOf(cluster.nodes[at]), value]));
const repositoryFile = (path: string) => readFileSync(join(import.meta.dir, "../..", path), "utf8");

function untilWhole() {
  return until(async () => {
    const metrics = await scrape(cluster.nodes[0], "cluster");
    expect(metrics.value("minio_cluster_drive_online_total")).toBe(4);
    expect(metrics.value("minio_cluster_usage_object_total")).toBe(10);
    return metrics;
  });
}

beforeAll(async () => {
  // A target that no rule names gets no request, but has its metrics.
  const env = { BUNKER_NOTIFY_WEBHOOK_ENABLE: "on", BUNKER_NOTIFY_WEBHOOK_ENDPOINT: `http://127.0.0.1:${freePort()}` };
  cluster = await startCluster({ env });
  await clientOf(cluster.nodes[0]).createBucket({ Bucket });
  for (const [at, node] of cluster.nodes.entries()) await new Contents(clientOf(node)).putMany(`${at}/`, at + 1, 10);
  await untilWhole();
});
afterAll(() => cluster.dispose());

test("any node answers for all, and the node endpoint for itself alone", async () => {
  const puts = { api: "putobject" };
  for (const [at, node] of cluster.nodes.entries()) {
    await until(async () => {
      const [all, own, bucket, resource] = await Promise.all(ENDPOINTS.map((endpoint) => scrape(node, endpoint)));
      expect(all.by("server", "minio_s3_requests_total", puts)).toEqual(byNode([1, 2, 3, 4]));
      expect(all.value("minio_cluster_nodes_online_total")).toBe(4);
      expect(all.value("minio_cluster_usage_total_bytes")).toBe(100);
      expect(bucket.by("server", "minio_bucket_requests_total", puts)).toEqual(byNode([1, 2, 3, 4]));
      expect(bucket.value("minio_bucket_usage_object_total")).toBe(10);
      expect(Object.keys(resource.by("server", "minio_node_drive_total_bytes"))).toHaveLength(4);
      expect(own.by("server", "minio_s3_requests_total", puts)).toEqual({ [nameOf(node)]: at + 1 });
      expect(Object.values(own.by("peer", "bunker_grid_peer_online"))).toEqual([1, 1, 1]);
      expect(own.value("minio_inter_node_traffic_sent_bytes")).toBeGreaterThan(0);
    });
  }
});

test("the manual names every metric, and the alerts use only metrics that exist", async () => {
  const scrapes = await Promise.all(ENDPOINTS.map((endpoint) => scrape(cluster.nodes[0], endpoint)));
  const whileFilling = fillFamilies([]).map(({ name }) => name);
  // The manual writes several names as one, with braces.
  const patterns = [...repositoryFile("docs/metrics.md").matchAll(/`([a-z0-9_{},]+)`/g)].map(([, pattern]) => pattern);
  const documented = new Set(patterns.flatMap((pattern) => Bun.$.braces(pattern)));
  const served = [...scrapes.flatMap(({ families }) => families), ...whileFilling];
  expect(served.filter((name) => !documented.has(name) && !documented.has(name.replace(/_(avg|max)$/, "")))).toEqual(
    [],
  );

  const available = new Set([...scrapes[0].samples.map(({ name }) => name), ...whileFilling]);
  const needed = repositoryFile("docker/prometheus/alerts.yml").match(/\b(minio|bunker)_\w+/g);
  const needsProc = (name: string) => process.platform !== "linux" && name.includes("file_descriptor");
  expect(needed.filter((name) => !available.has(name) && !needsProc(name))).toEqual([]);
});

test("a frozen node shows as offline in the very next scrape", async () => {
  const [asked, , , frozen] = cluster.nodes;
  frozen.freeze();
  try {
    const [metrics, bucket] = await Promise.all([scrape(asked, "cluster"), scrape(asked, "bucket")]);
    expect(metrics.value("bunker_node_online", { server: nameOf(frozen) })).toBe(0);
    expect(metrics.value("minio_cluster_drive_offline_total")).toBeGreaterThanOrEqual(1);
    expect(metrics.value("minio_s3_traffic_sent_bytes", { server: nameOf(frozen) })).toBeUndefined();
    expect(bucket.value("minio_bucket_traffic_sent_bytes", { server: nameOf(asked) })).toBeDefined();
  } finally {
    frozen.resume();
  }
  await untilWhole();
});

test("dead nodes show as offline, and their return as a reconnection", async () => {
  const [asked, , third, fourth] = cluster.nodes;
  await Promise.all([third.stop("SIGKILL"), fourth.stop("SIGKILL")]);
  await until(async () => {
    const metrics = await scrape(asked, "cluster");
    expect(metrics.by("server", "bunker_node_online")).toEqual(byNode([1, 1, 0, 0]));
    expect(metrics.value("minio_cluster_nodes_offline_total")).toBe(2);
    expect(metrics.value("minio_cluster_health_erasure_set_status")).toBe(0);
    expect(metrics.value("bunker_grid_peer_online", { server: nameOf(asked), peer: nameOf(third) })).toBe(0);
  });
  await Promise.all([third.start(), fourth.start()]);
  const metrics = await untilWhole();
  expect(metrics.value("bunker_grid_reconnects_total", { server: nameOf(asked), peer: nameOf(third) })).toBeGreaterThan(
    0,
  );
});

test("a node that waits for its cluster answers with what it knows", async () => {
  await using waiting = await planCluster();
  const [node] = waiting.nodes;
  node.launch();
  const [metrics] = await until(() => Promise.all(ENDPOINTS.map((endpoint) => scrape(node, endpoint))));
  expect(metrics.value("minio_cluster_health_status")).toBe(0);
  expect(metrics.value("minio_cluster_nodes_offline_total")).toBe(3);
  expect(metrics.value("minio_cluster_capacity_raw_total_bytes")).toBeUndefined();
  expect(node.output()).not.toContain("ERROR");
});
