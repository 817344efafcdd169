import { expect, test } from "bun:test";
import { noise } from "../e2e/s3/harness.ts";
import { FAST, HotBucket, remainsIn, s3Tier, startCold } from "../e2e/tiering/support.ts";
import { startCluster } from "../support/cluster.ts";
import { clientOf } from "../support/contents.ts";
import { until } from "../support/until.ts";

const Bucket = "bucket";

test("in a cluster of two pools, any node reads, restores and deletes what another has moved", async () => {
  await using cluster = await startCluster({ nodes: 2, drivesPerNode: 2, pools: 2, env: FAST });
  await using coldServer = await startCold();
  const cold = clientOf(coldServer);
  await cold.createBucket({ Bucket });
  const first = await HotBucket.create(cluster.nodes[0], Bucket, s3Tier("COLD", coldServer, Bucket));
  const second = new HotBucket(cluster.nodes[1], Bucket);
  const keys = Array.from({ length: 12 }, (_, at) => `key-${at}`);
  for (const key of keys) await first.put(key, noise(200_000, key));
  await second.moveAllTo("COLD");
  await second.untilClasses(...keys.map(() => "COLD"));
  await second.s3.restoreObject(second.at(keys[0], { RestoreRequest: { Days: 1000 } }));
  await until(async () => expect((await first.s3.headObject(first.at(keys[0]))).Restore).toContain('"false"'));

  for (const key of keys.splice(6)) await second.s3.deleteObject(second.at(key));
  await until(async () => expect(await remainsIn(cold, Bucket)).toHaveLength(keys.length));
  for (const hot of [first, second]) for (const key of keys) await hot.expectBytes(key, noise(200_000, key));
});
