import { expect } from "bun:test";
import { statfsSync, statSync } from "node:fs";
import { join } from "node:path";
import { Contents, clientOf, LARGE, MIB, outcomeOf } from "../support/contents.ts";
import { destroyUnder, flipByte, systemFile, untilFilled, untilSettled, wipe } from "../support/drives.ts";
import { canMount, Mounts } from "../support/mounts.ts";
import { refusedStart, untilLogged } from "../support/probes.ts";
import { scenarios } from "../support/scenario.ts";
import { startServer } from "../support/server.ts";
import { until } from "../support/until.ts";
import { Rack } from "./rack.ts";

const scenario = scenarios(5, { skip: !canMount() });
const UNAVAILABLE = "503 ServiceUnavailable";
const env = { BUNKER_SET_WORKERS: "1" };

/** Shows that the first drive has everything, by leaving it with only one other. */
async function verifyFirstDrive(server, contents: Contents) {
  await untilSettled(server.drives);
  await destroyUnder(server, server.drives.slice(2));
  await contents.verify();
}

scenario("a drive that is mounted read-only is named, and catches up once it is writable", async () => {
  using mounts = new Mounts();
  const disk = mounts.ext4("disk");
  await using server = await startServer({ root: mounts.root, drives: [disk, "d2", "d3", "d4"], env });
  const contents = await Contents.create(clientOf(server));
  await contents.putMany("key", 3, LARGE);
  await server.stop("SIGKILL");
  mounts.change(disk, "ro");
  await server.start();
  expect(server.output()).toMatch(new RegExp(`${disk}: .*read-?only`));
  await contents.put("key0", 100);
  await contents.delete("key1");
  await contents.put("new", LARGE);
  await contents.verify();
  mounts.change(disk, "rw");
  await untilLogged(server, `A drive is online drive="${disk}"`);
  await verifyFirstDrive(server, contents);
});

scenario("a failed sync is never acknowledged, and the disk is whole after the next power cut", async () => {
  using mounts = new Mounts();
  // A thin disk whose pool has run out takes writes into the cache, and fails them at the sync.
  const pool = mounts.tmpfs("pool", 64);
  const image = join(pool, "disk.img");
  const disk = mounts.ext4("disk", 64, image);
  await using server = await startServer({ root: mounts.root, drives: [disk], env });
  const contents = await Contents.create(clientOf(server));
  await contents.put("large", LARGE);
  await contents.put("small", 100);
  const { blocks, bfree, bsize } = statfsSync(pool);
  mounts.change(pool, `size=${(blocks - bfree) * bsize}`);
  expect(await outcomeOf(contents.put("large", LARGE))).toBeOneOf([UNAVAILABLE, "507 StorageFull"]);
  expect(await outcomeOf(contents.put("unsure", 100_000))).toBe(UNAVAILABLE);

  mounts.change(pool, "size=64m");
  await until(() => contents.put("unsure", 100));
  await contents.putMany("after", 3, LARGE);
  mounts.shutDown(disk);
  await server.stop("SIGKILL");
  mounts.unmount(disk);
  mounts.remount("disk", image);
  await server.start();
  await contents.verify();
});

scenario("when half the disks lose power under a running server, writes fail and harm nothing", async () => {
  using mounts = new Mounts();
  const rack = new Rack(mounts, 2);
  await using server = await startServer({ root: mounts.root, drives: [...rack.drives, "d3", "d4"], env });
  const contents = await Contents.create(clientOf(server));
  await contents.put("large", 3 * MIB);
  await contents.put("small", 100);
  await untilSettled(server.drives);
  rack.cut();
  expect(await outcomeOf(contents.put("large", LARGE))).toBe(UNAVAILABLE);
  expect(await outcomeOf(contents.put("unsure", 100))).toBe(UNAVAILABLE);
  await contents.verifyObjects();

  await rack.restore();
  await until(() => contents.put("unsure", 200));
  await contents.verify();
  await verifyFirstDrive(server, contents);
});

const anywhere = scenarios(5);
const walOf = (drive: string) => systemFile(drive, "index.db-wal");

for (const [what, damage] of [
  ["is deleted while the server runs", { before: wipe }],
  ["is deleted after a crash", { after: wipe }],
  ["has a flipped byte after a crash", { after: (wal) => flipByte(wal, statSync(wal).size >> 1) }],
]) {
  anywhere(`a WAL that ${what} loses no write and brings none back`, async () => {
    await using server = await startServer({ env });
    const [drive] = server.drives;
    const contents = await Contents.create(clientOf(server));
    await contents.putMany("key", 4, 100);
    const emptied = { Bucket: "emptied", Key: "only" };
    await contents.s3.createBucket(emptied);
    await contents.s3.putObject({ ...emptied, Body: "deleted" });
    await untilSettled(server.drives);
    await server.restart();
    await contents.s3.deleteObject(emptied);
    await contents.put("key0", LARGE);
    await contents.put("key1", 200);
    await contents.delete("key2");
    await untilSettled(server.drives);
    await damage.before?.(walOf(drive));
    if (damage.after) {
      await server.stop("SIGKILL");
      await damage.after(walOf(drive));
      await server.start();
    }
    await contents.put("new", 100);
    await contents.verify();
    await untilFilled(server, [drive]);
    await verifyFirstDrive(server, contents);
    expect(await outcomeOf(contents.s3.headObject(emptied))).toBe("404 NotFound");
  });
}

anywhere("a lone drive that has lost its WAL serves nothing stale", async () => {
  await using server = await startServer({ drives: 1, env });
  const contents = await Contents.create(clientOf(server));
  await contents.put("key", 100);
  await server.restart();
  await contents.put("key", 200);
  await server.stop("SIGKILL");
  await wipe(walOf(server.drives[0]));
  expect(await refusedStart(server)).toContain("Too few drives are usable");
});
