import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { cachePath } from "../../src/services/scanner/cache-file.ts";
import { Model } from "../services/scanner/model.ts";
import {
  askUsage,
  churn,
  expectAllUsage,
  expectUsage,
  metric,
  putAll,
  QUICK,
} from "../services/scanner/usage-client.ts";
import { seededRandom } from "../simulation/virtual-time.ts";
import { Bucket } from "../support/contents.ts";
import type { TestServer } from "../support/server.ts";
import { until } from "../support/until.ts";
import { startWithBucket, untilJoined } from "./support.ts";

const scanned = (node: TestServer) => metric(node, "node", "minio_node_scanner_objects_scanned");

async function expectFromEach(nodes: TestServer[], model: Model) {
  for (const node of nodes) {
    await until(async () => {
      expect(await metric(node, "cluster", "minio_cluster_usage_total_bytes")).toBe(model.usage("", 0).bytes);
    });
    await expectAllUsage(node, Bucket, model);
  }
}

test("every node gives the same answer, while one scans and after another has taken over", async () => {
  await using cluster = await startWithBucket({ env: QUICK });
  const { nodes, clients } = cluster;
  const [model, random] = [new Model(), seededRandom(1)];
  await churn(clients[2], Bucket, model, random);
  await expectFromEach(nodes, model);
  expect((await Promise.all(nodes.map(scanned))).map((count) => count > 0)).toEqual([true, false, false, false]);

  await nodes[0].stop("SIGKILL");
  await expectUsage(nodes[3], Bucket, model);
  await churn(clients[3], Bucket, model, random);
  await expectFromEach(nodes.slice(1), model);
  expect((await Promise.all(nodes.slice(1).map(scanned))).map((count) => count > 0)).toEqual([true, false, false]);

  await nodes[0].start();
  await untilJoined(cluster);
  await churn(clients[1], Bucket, model, random);
  await expectFromEach(nodes, model);
  const before = await scanned(nodes[1]);
  await putAll(clients[1], Bucket, model, [["small/one-more", 9]]);
  await expectFromEach([nodes[1]], model);
  expect(await scanned(nodes[1])).toBe(before);
  for (const node of nodes) expect(node.output()).not.toContain(" ERROR ");
}, 240_000);

test("a frozen steward is gone round, and without a quorum the answer is 503", async () => {
  await using cluster = await startWithBucket({ env: QUICK });
  const { nodes, clients } = cluster;
  const model = new Model();
  await putAll(clients[1], Bucket, model, [
    ["a/b", 5],
    ["c", 7],
  ]);
  await expectUsage(nodes[2], Bucket, model);
  nodes[0].freeze();
  await expectUsage(nodes[2], Bucket, model);
  await putAll(clients[1], Bucket, model, [["a/meanwhile", 11]]);
  nodes[0].resume();
  await untilJoined(cluster);
  await expectFromEach(nodes, model);

  await Promise.all(nodes.slice(1).map((node) => node.stop("SIGKILL")));
  await until(async () => expect((await askUsage(nodes[0], { bucket: Bucket })).status).toBe(503));
});

test.skipIf(process.platform !== "linux")("pools add up", async () => {
  await using cluster = await startWithBucket({ pools: 2, env: QUICK });
  const model = new Model();
  await churn(cluster.clients[1], Bucket, model, seededRandom(2));
  await expectFromEach(cluster.nodes.slice(0, 2), model);
  await until(() => expect(cluster.nodes[0].drives.map((drive) => existsSync(cachePath(drive)))).toEqual([true, true]));
});
