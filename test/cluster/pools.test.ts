import { expect } from "bun:test";
import { Bucket, beginUpload, LARGE, listKeys, outcomeOf, readObject } from "../support/contents.ts";
import { keysOn, snapshot, untilSettled } from "../support/drives.ts";
import { refusedStart } from "../support/probes.ts";
import { scenarios } from "../support/scenario.ts";
import { until } from "../support/until.ts";
import { drivesOf, startWithBucket, untilJoined } from "./support.ts";

const scenario = scenarios(2);

scenario(
  "a restart with one more pool adds capacity and keeps old objects, and the pool cannot be dropped",
  async () => {
    await using cluster = await startWithBucket();
    const { nodes, clients, contents } = cluster;
    await contents.putMany("old", 16, 100);
    await contents.put("old/large", LARGE);
    const upload = await beginUpload(clients[0], "old/upload", [LARGE]);

    await cluster.restart({ pools: 2 });
    await untilJoined(cluster);
    expect(nodes[0].output()).toContain("Pool 2");
    await contents.verify(clients[1]);
    await upload.complete();
    contents.note(upload.Key, upload.bytes);
    await contents.putMany("old", 16, 200);
    await contents.putMany("new", 40, 100);
    await contents.delete("new0");
    await contents.verify(clients[2]);
    await untilSettled(drivesOf(cluster));
    const [inFirst, inSecond] = await until(() => Promise.all(nodes[0].drives.map(keysOn)));
    expect([...inFirst, ...inSecond].sort()).toEqual(contents.keys);
    expect(inSecond.filter((key) => key.startsWith("old"))).toEqual([]);
    for (const keys of [inFirst, inSecond]) expect(keys.some((key) => key.startsWith("new"))).toBe(true);

    await cluster.stop();
    const before = snapshot(cluster.root);
    const [node] = nodes;
    const [first, second] = node.driveArgs;
    node.driveArgs = [first];
    expect(await refusedStart(node)).toContain("the deployment has 2 pools, and the command line names 1");
    node.driveArgs = [second, first];
    expect(await refusedStart(node)).toContain("Pools keep their order");
    expect(snapshot(cluster.root)).toEqual(before);
  },
);

scenario("racing writers and uploads never give a key two homes", async () => {
  await using cluster = await startWithBucket({ pools: 2 });
  const { nodes, clients } = cluster;
  const keys = Array.from({ length: 24 }, (_, number) => `key${number}`).sort();
  for (const [round, Key] of keys.entries()) {
    const IfNoneMatch = round % 3 === 0 ? "*" : undefined;
    const put = (node: number, size: number) =>
      outcomeOf(clients[node].putObject({ Bucket, Key, Body: Buffer.alloc(size, node), IfNoneMatch }));
    const uploading = beginUpload(clients[3], Key, [100]);
    const outcomes = await Promise.all([put(0, 10), put(1, round % 2 ? 10 : LARGE), put(2, LARGE)]);
    const loser = IfNoneMatch ? "412 PreconditionFailed" : "ok";
    expect(outcomes.sort()).toEqual([loser, loser, "ok"]);
    const etags = await Promise.all(clients.map(async (s3) => (await s3.headObject({ Bucket, Key })).ETag));
    expect(new Set(etags).size).toBe(1);

    const upload = await uploading;
    if (round % 2) await clients[0].deleteObject({ Bucket, Key });
    await upload.complete(clients[1]);
    expect(await readObject(clients[2], Key)).toEqual(upload.bytes);
  }
  await untilSettled(drivesOf(cluster));
  const homes = await until(() => Promise.all(nodes[0].drives.map(keysOn)));
  expect(homes.flat().sort()).toEqual(keys);
  expect(homes.map((held) => held.length)).not.toContain(0);

  await clients[0].deleteObjects({ Bucket, Delete: { Objects: keys.map((Key) => ({ Key })) } });
  expect(await listKeys(clients[1])).toEqual([]);
  await clients[2].deleteBucket({ Bucket });
});
