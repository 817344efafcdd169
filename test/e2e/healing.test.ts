import { expect } from "bun:test";
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Bucket, beginUpload, Contents, clientOf, LARGE, MIB, outcomeOf } from "../support/contents.ts";
import {
  destroyUnder,
  keysOn,
  shardFiles,
  systemFile,
  takeAway,
  untilFilled,
  untilSettled,
  wipe,
} from "../support/drives.ts";
import { Load } from "../support/load.ts";
import { health, untilHealth, untilLogged } from "../support/probes.ts";
import { scenarios } from "../support/scenario.ts";
import { startServer } from "../support/server.ts";
import { until } from "../support/until.ts";

const scenario = scenarios(5);

scenario("each drive is wiped in turn and fills itself, beside writes and deletes", async () => {
  await using server = await startServer();
  const contents = await Contents.create(clientOf(server));
  await contents.putAssortment();
  await contents.putMany("small/", 100, 100);
  const unfinished = await beginUpload(contents.s3, "unfinished", [5 * MIB, 10]);
  await using load = new Load(contents, [contents.s3]);
  for (const drive of server.drives) {
    await load.whilePaused(() => untilSettled(server.drives));
    await wipe(drive);
    await untilFilled(server, [drive]);
  }
  expect(await load.stop()).toEqual([]);
  expect(server.output()).toMatch(
    /A drive is filled .* checked=\d{3} copied=\d{3} copiedBytes=\d{8} deferred=\d+ seconds/,
  );
  expect((await health(server, "cluster")).headers.has("x-minio-healing-drives")).toBe(false);

  await unfinished.complete();
  contents.note(unfinished.Key, unfinished.bytes);
  await untilSettled(server.drives);
  await destroyUnder(server, server.drives.slice(1, 3));
  await contents.verify();
  expect(server.output()).not.toContain("ERROR");
});

scenario("a fill resumes after a kill, and until it ends the drive does not count", async () => {
  await using server = await startServer();
  const [target, ...others] = server.drives;
  const contents = await Contents.create(clientOf(server));
  await contents.putMany("large/", 100, LARGE);
  await untilSettled(server.drives);
  await wipe(target);
  await untilLogged(server, "Refilling a drive");
  while (shardFiles(target).length < 10) await Bun.sleep(1);
  await server.stop("SIGKILL");
  const copiedBefore = shardFiles(target).length;
  expect(copiedBefore).toBeLessThan(100);

  // Of the two drives that stay, only one is whole.
  for (const drive of others.slice(1)) renameSync(drive, `${drive}.away`);
  server.launch();
  expect(await server.process.finish()).toBe(1);
  expect(server.output()).toContain(`${target}: it is not filled yet`);
  for (const drive of others.slice(1)) renameSync(`${drive}.away`, drive);

  await server.start();
  expect(server.output()).toContain(`${target}: it is incomplete`);
  await untilFilled(server, [target]);
  expect(Number(/copied=(\d+)/.exec(server.output())[1])).toBeLessThanOrEqual(101 - copiedBefore);
  await untilSettled(server.drives);
  await destroyUnder(server, others.slice(1));
  await contents.verify();
});

scenario("a drive that is filling never votes absent", async () => {
  await using server = await startServer();
  const [missed, emptied, ...holders] = server.drives;
  const contents = await Contents.create(clientOf(server));
  const bringMissed = await takeAway(server, missed);
  await contents.put("key", 100);
  const [bringEmptied, ...bringHolders] = await Promise.all([emptied, ...holders].map((d) => takeAway(server, d)));
  await wipe(systemFile(`${emptied}.away`, "index.db"), systemFile(`${emptied}.away`, "index.db-wal"));

  // These two are a read quorum, and neither has the key.
  await Promise.all([bringMissed(), bringEmptied()]);
  expect(await outcomeOf(contents.s3.getObject({ Bucket, Key: "key" }))).toBe("503 ServiceUnavailable");
  expect(await outcomeOf(contents.s3.listObjectsV2({ Bucket }))).toBe("503 ServiceUnavailable");
  expect((await health(server, "cluster/read")).headers.get("x-minio-healing-drives")).toBe("1");

  await Promise.all(bringHolders.map((bring) => bring()));
  await untilFilled(server, [emptied]);
  await contents.verify();
});

for (const killed of [false, true]) {
  scenario(`a drive that returns gets what it missed${killed ? ", though the writer was killed" : ""}`, async () => {
    await using server = await startServer();
    const [absent, ...others] = server.drives;
    const contents = await Contents.create(clientOf(server));
    await contents.putMany("old/", 4, LARGE);
    const bringBack = await takeAway(server, absent);
    await contents.putAssortment();
    await contents.put("old/0", 10);
    await contents.delete("old/1");
    await contents.s3.createBucket({ Bucket: "another" });
    if (killed) {
      await server.stop("SIGKILL");
      await wipe(absent);
      renameSync(`${absent}.away`, absent);
      await server.start();
    } else await bringBack();

    await untilSettled(server.drives);
    expect(server.output()).not.toContain("Refilling");
    // The tombstone has gone too.
    for (const drive of server.drives) expect(await until(() => keysOn(drive))).toEqual(contents.keys);
    await destroyUnder(server, others.slice(1));
    await contents.verify();
    expect((await contents.s3.listBuckets()).Buckets).toHaveLength(2);
  });
}

scenario("a drive that returns after its replacement is refilled, and brings nothing back", async () => {
  await using server = await startServer();
  const [drive, ...others] = server.drives;
  const contents = await Contents.create(clientOf(server));
  await contents.putMany("key", 4, LARGE);
  await server.stop();
  renameSync(drive, `${drive}.old`);
  await server.start();
  await untilFilled(server, [drive]);
  await contents.delete("key0");
  await contents.put("key1", 10);
  await untilSettled(server.drives);

  await server.stop();
  await wipe(drive);
  renameSync(`${drive}.old`, drive);
  await server.start();
  expect(server.output()).toContain(`${drive}: it was replaced while it was away`);
  await contents.verify();
  await untilFilled(server, [drive]);
  await until(() => expect(shardFiles(drive)).toHaveLength(2));
  await destroyUnder(server, others.slice(1));
  await contents.verify();
});

const scramble = (from: number) => (index: string) => writeFileSync(index, readFileSync(index).fill(0x5a, from));

for (const [how, damage] of [
  ["is no database", scramble(0)],
  ["has bad pages", scramble(3 * 8192)],
  ["is cut short", (index) => writeFileSync(index, readFileSync(index).subarray(0, 100_000))],
  ["is missing", wipe],
]) {
  scenario(`an index that ${how} is rebuilt from the other drives`, async () => {
    await using server = await startServer();
    const [drive, ...others] = server.drives;
    const contents = await Contents.create(clientOf(server));
    await contents.putAssortment();
    await untilSettled(server.drives);
    await server.stop();
    await damage(systemFile(drive, "index.db"));

    await server.start();
    await contents.verify();
    await untilFilled(server, [drive]);
    await destroyUnder(server, others.slice(1));
    await contents.verify();
  });
}

scenario("drives that lose their shards but not their dot files are filled too", async () => {
  await using server = await startServer();
  const { drives } = server;
  const contents = await Contents.create(clientOf(server));
  await contents.putAssortment();
  await untilSettled(drives);
  await wipe(join(drives[0], "shards"));
  await contents.put("makes the folder again", LARGE);
  await untilFilled(server, [drives[0]]);
  await untilSettled(drives);

  await server.stop();
  await wipe(join(drives[1], "shards"));
  await server.start();
  await untilFilled(server, [drives[1]]);
  await destroyUnder(server, drives.slice(2));
  await contents.verify();
});

scenario("a set that lost more than its parity goes on once the parity is raised", async () => {
  await using server = await startServer({ env: { BUNKER_STORAGE_CLASS_STANDARD: "EC:1" } });
  const lost = server.drives.slice(0, 2);
  const contents = await Contents.create(clientOf(server));
  await contents.put("key", LARGE);
  await wipe(...lost);
  await untilHealth(server, "cluster/read", 503);

  await server.restart({ env: { BUNKER_STORAGE_CLASS_STANDARD: "EC:2" } });
  await untilFilled(server, lost);
  await untilLogged(server, 'too few intact shards to be rebuilt bucket="bucket" key="key"');
  expect(await outcomeOf(contents.s3.getObject({ Bucket, Key: "key" }))).toBe("503 ServiceUnavailable");
  await contents.put("key", LARGE);
  await contents.verify();
  await untilSettled(server.drives);
});
