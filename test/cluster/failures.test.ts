import { expect } from "bun:test";
import { Bucket, beginUpload, LARGE, MIB, outcomeOf, readObject } from "../support/contents.ts";
import { shardFiles, untilFilled, untilSettled, wipe } from "../support/drives.ts";
import { Load } from "../support/load.ts";
import { health, untilHealth, untilLogged } from "../support/probes.ts";
import { scenarios } from "../support/scenario.ts";
import { until } from "../support/until.ts";
import { drivesOf, startWithBucket, UNAVAILABLE, untilJoined } from "./support.ts";

const scenario = scenarios(2);

scenario("a node is killed under load, and no request to the others fails", async () => {
  await using cluster = await startWithBucket({ drivesPerNode: 2 });
  const { nodes, clients, contents } = cluster;
  await contents.putAssortment();
  await using load = new Load(contents, clients.slice(1));
  await load.advance();
  await nodes[0].stop("SIGKILL");
  await load.advance();
  expect(await load.stop()).toEqual([]);
  await contents.verify(clients[3]);
});

scenario("without a quorum the answer is 503, a minority never writes, and service returns by itself", async () => {
  await using cluster = await startWithBucket();
  const { nodes, contents } = cluster;
  const { s3 } = contents;
  await contents.put("small", 10);
  await contents.put("large", LARGE);
  await untilSettled(drivesOf(cluster));

  await Promise.all(nodes.slice(2).map((node) => node.stop("SIGKILL")));
  const writes = [
    contents.put("small", 20),
    contents.put("large", LARGE),
    contents.put("new", 20),
    contents.delete("small"),
    s3.createMultipartUpload({ Bucket, Key: "upload" }),
    s3.createBucket({ Bucket: "another" }),
  ];
  expect(await Promise.all(writes.map(outcomeOf))).toEqual(writes.map(() => UNAVAILABLE));
  await untilHealth(nodes[0], "cluster", 503);
  expect((await health(nodes[0], "cluster/read")).status).toBe(200);

  await nodes[1].stop("SIGKILL");
  const reads = [readObject(s3, "small"), readObject(s3, "absent"), s3.listObjectsV2({ Bucket }), s3.listBuckets()];
  expect(await Promise.all(reads.map(outcomeOf))).toEqual(reads.map(() => UNAVAILABLE));

  await Promise.all(nodes.slice(1).map((node) => node.start()));
  await untilJoined(cluster);
  await contents.put("large", LARGE);
  await contents.verify(cluster.clients[3]);
});

scenario("a node that missed overwrites and deletes shows nothing stale, and is repaired", async () => {
  await using cluster = await startWithBucket();
  const { nodes, clients, contents } = cluster;
  await contents.putMany("small", 8, 100);
  await contents.putMany("large", 8, LARGE);
  await contents.s3.createBucket({ Bucket: "doomed" });
  await nodes[3].stop("SIGKILL");
  await contents.putMany("small", 4, LARGE);
  await contents.putMany("large", 4, 100);
  for (const key of ["small6", "small7", "large6", "large7"]) await contents.delete(key);
  await contents.s3.deleteBucket({ Bucket: "doomed" });

  // The writer's memory must not be what the repair depends on.
  await nodes[0].stop("SIGKILL");
  await Promise.all([nodes[0].start(), nodes[3].start()]);
  await untilJoined(cluster);
  await contents.verify(clients[3]);
  expect((await clients[3].listBuckets()).Buckets.map(({ Name }) => Name)).toEqual([Bucket]);

  await untilSettled(drivesOf(cluster));
  await Promise.all([nodes[0].stop("SIGKILL"), nodes[1].stop("SIGKILL")]);
  await contents.verify(clients[3]);
});

scenario("the others keep serving while a node is frozen, and it wakes up to what changed", async () => {
  await using cluster = await startWithBucket();
  const { nodes, clients, contents } = cluster;
  await contents.s3.createBucket({ Bucket: "doomed" });
  await using load = new Load(contents, clients.slice(0, 3));
  await load.advance();
  await clients[3].headBucket({ Bucket: "doomed" });
  nodes[3].freeze();
  await contents.s3.deleteBucket({ Bucket: "doomed" });
  const askedWhileFrozen = outcomeOf(clients[3].headBucket({ Bucket: "doomed" }));
  await load.advance();
  await untilLogged(nodes[0], `Peer is offline peer="${nodes[3].endpoint}" cause="no`);
  await load.advance();

  nodes[3].resume();
  expect(await askedWhileFrozen).toMatch(/^(404|503)/);
  await untilJoined(cluster);
  await load.advance();
  expect(await load.stop()).toEqual([]);
  await contents.verify(clients[3]);
});

scenario("a key is not held up for long by a writer that froze or died with its lock", async () => {
  await using cluster = await startWithBucket();
  const { nodes, clients } = cluster;
  const key = { Bucket, Key: "contended" };
  for (const [at, signal] of [
    [3, "SIGSTOP"],
    [2, "SIGKILL"],
  ] as const) {
    const writes = Array.from({ length: 64 }, () => outcomeOf(clients[at].putObject({ ...key, Body: "earlier" })));
    await Promise.race(writes);
    nodes[at].process.signal(signal);
    const { ETag } = await clients[0].putObject({ ...key, Body: signal });
    expect((await clients[1].headObject(key)).ETag).toBe(ETag);
    if (signal === "SIGSTOP") nodes[at].resume();
    await Promise.all(writes);
    if (signal === "SIGSTOP") await untilJoined(cluster);
  }
});

scenario(
  "with the first node dead, another clears stale uploads, and remote shards outlive a slow reader",
  async () => {
    const env = { BUNKER_API_STALE_UPLOADS_EXPIRY: "4s", BUNKER_API_STALE_UPLOADS_CLEANUP_INTERVAL: "200ms" };
    await using cluster = await startWithBucket({ env });
    const { nodes, clients, contents } = cluster;
    const old = await contents.put("key", 32 * MIB);
    await untilSettled(drivesOf(cluster));
    await nodes[0].stop("SIGKILL");
    const { Body } = await clients[1].getObject({ Bucket, Key: "key" });
    await clients[2].deleteObject({ Bucket, Key: "key" });
    await beginUpload(clients[3], "stale", [LARGE]);

    const survivors = drivesOf(cluster).slice(1);
    await until(() => expect(survivors.flatMap(shardFiles)).toHaveLength(3));
    expect(old.equals(await Body.transformToByteArray())).toBe(true);
    await until(() => expect(survivors.flatMap(shardFiles)).toEqual([]));
    expect((await clients[1].listMultipartUploads({ Bucket })).Uploads).toBeUndefined();
  },
);

scenario("a rolling restart under load fails no request, even of nodes that come back empty", async () => {
  await using cluster = await startWithBucket();
  const { nodes, clients, contents } = cluster;
  await contents.putAssortment();
  await using load = new Load(contents, clients);
  for (const [at, node] of nodes.entries()) {
    await load.whilePaused(() => {
      load.clients = clients.toSpliced(at, 1);
    });
    expect(await node.stop()).toBe(0);
    if (at >= 2) await wipe(...node.drives);
    await load.advance(8);
    await node.start();
    if (at >= 2)
      await untilFilled(
        node,
        node.drives.map((drive) => node.endpoint + drive),
      );
    await untilJoined(cluster);
  }
  expect(await load.stop()).toEqual([]);
  await untilSettled(drivesOf(cluster));
  await Promise.all(nodes.slice(0, 2).map((node) => node.stop()));
  await contents.verify(clients[2]);
  for (const node of nodes) expect(node.output()).not.toContain("ERROR");
});
