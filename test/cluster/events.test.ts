import { expect, test } from "bun:test";
import { join } from "node:path";
import { operatorOf, startWebhook } from "../e2e/admin/support.ts";
import { numbered, rule, setRules, untilDelivered, watch } from "../e2e/events/support.ts";
import { Bucket } from "../support/contents.ts";
import { until } from "../support/until.ts";
import { startWithBucket, untilJoined } from "./support.ts";

test("a watcher and a target get the events of every node, and the sequencer orders those of a key", async () => {
  await using hook = startWebhook();
  await using cluster = await startWithBucket({ nodes: 4 });
  const { nodes, clients } = cluster;
  await operatorOf(nodes[0]).set(`notify_webhook:main endpoint=${hook.url} queue_dir=${join(cluster.root, "shared")}`);
  await setRules(clients[1], Bucket, rule("main:webhook"));
  using watcher = await watch(nodes[0], Bucket);
  const objectsOf = (records, key: string) => records.map(({ s3 }) => s3.object).filter((object) => object.key === key);
  const bySequencer = (objects) => objects.toSorted((a, b) => (a.sequencer < b.sequencer ? -1 : 1));

  // One after another through each node in turn, and then all at once. A size tells which write an event is of.
  const sizes = numbered(12).map((_, turn) => (turn % 3 === 2 ? undefined : turn + 1));
  for (const [turn, size] of sizes.entries()) {
    const [client, at] = [clients[turn % 4], { Bucket, Key: "turns" }];
    await (size === undefined ? client.deleteObject(at) : client.putObject({ ...at, Body: "x".repeat(size) }));
  }
  await Promise.all(
    sizes.map((_, turn) => clients[turn % 4].putObject({ Bucket, Key: "race", Body: "x".repeat(turn + 1) })),
  );
  const { ContentLength: winner } = await clients[0].headObject({ Bucket, Key: "race" });

  await until(() => expect([watcher.records().length, hook.entries.length]).toEqual([24, 24]));
  for (const records of [watcher.records(), hook.entries.map(({ Records }) => Records[0])]) {
    expect(bySequencer(objectsOf(records, "turns")).map(({ size }) => size)).toEqual(sizes);
    expect(bySequencer(objectsOf(records, "race")).at(-1).size).toBe(winner);
    expect(new Set(records.map(({ responseElements }) => responseElements["x-minio-origin-endpoint"])).size).toBe(4);
  }

  // A node that is killed delivers its own queue when it is back, and is watched again.
  hook.answer = async () => 503;
  await clients[3].putObject({ Bucket, Key: "queued", Body: "x" });
  await nodes[3].stop("SIGKILL");
  hook.answer = async () => 200;
  await nodes[3].start();
  await untilJoined(cluster);
  await untilDelivered(nodes[3]);
  expect(hook.entries.map(({ Key }) => Key)).toContain(`${Bucket}/queued`);
  await until(async () => {
    await clients[3].putObject({ Bucket, Key: "back", Body: "x" });
    expect(objectsOf(watcher.records(), "back")).not.toEqual([]);
  });
});
