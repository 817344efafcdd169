import { expect } from "bun:test";
import { closeSync, openSync, statfsSync, writeSync } from "node:fs";
import { join } from "node:path";
import { IndexDatabase } from "../../src/drive/database.ts";
import { drivePaths } from "../../src/drive/paths.ts";
import { FAST, HotBucket, s3Tier, startCold } from "../e2e/tiering/support.ts";
import { Bucket, Contents, clientOf, LARGE, MIB, outcomeOf } from "../support/contents.ts";
import { formatOf, stagedFiles, untilSettled, wipe } from "../support/drives.ts";
import { canMount, Mounts } from "../support/mounts.ts";
import { untilHealth } from "../support/probes.ts";
import { scenarios } from "../support/scenario.ts";
import { startServer } from "../support/server.ts";
import { until } from "../support/until.ts";

const scenario = scenarios(5, { skip: !canMount() });
const FULL = "507 StorageFull";
const NAMES = ["d1", "d2", "d3", "d4"];

const freeBytes = (drive: string) => statfsSync(drive).bavail * statfsSync(drive).bsize;

/** What some other program does to the disk. */
function fillUp(drive: string) {
  const file = openSync(join(drive, "other"), "a");
  for (const size of [MIB, 1024]) {
    expect(() => {
      for (;;) writeSync(file, Buffer.alloc(size, 1));
    }).toThrow("ENOSPC");
  }
  closeSync(file);
}

async function putUntilFull(contents: Contents, prefix: string, size: number) {
  for (let number = 0; ; number++) {
    const outcome = await outcomeOf(contents.put(`${prefix}${number}`, size));
    if (outcome !== "ok") return outcome;
  }
}

scenario(
  "full drives give a clear error, keep what they have, and take deletes, after which there is room",
  async () => {
    using mounts = new Mounts();
    const drives = NAMES.map((name) => mounts.tmpfs(name, 24));
    await using server = await startServer({ root: mounts.root, drives });
    const contents = await Contents.create(clientOf(server));
    expect(await putUntilFull(contents, "large", 3 * MIB)).toBe(FULL);
    expect(await putUntilFull(contents, "small", 100_000)).toBe(FULL);
    await expect(contents.put("large0", 9 * MIB)).rejects.toThrow("The drives are full");
    await until(() => expect(drives.flatMap(stagedFiles)).toEqual([]));
    await contents.verify();

    await server.restart();
    for (const key of contents.keys) await contents.delete(key);
    await until(() => contents.put("again", 20 * MIB));
    await contents.verify();
    expect(server.output()).not.toMatch(/WARN|ERROR/);
  },
);

scenario("drives that are full take a tier and a rule, and the moves make room", async () => {
  using mounts = new Mounts();
  const drives = NAMES.map((name) => mounts.tmpfs(name, 24));
  await using server = await startServer({ root: mounts.root, drives, env: FAST });
  await using cold = await startCold();
  await clientOf(cold).createBucket({ Bucket });
  const contents = await Contents.create(clientOf(server));
  await contents.putMany("large", 2, 4 * MIB);
  await untilSettled(drives);
  // A little past the point at which they refuse objects.
  for (const drive of drives) await Bun.write(join(drive, "other"), Buffer.alloc(freeBytes(drive) - 5.5 * MIB));
  await until(async () => expect(await outcomeOf(contents.put("refused", 1000))).toBe(FULL));

  const hot = new HotBucket(server, Bucket);
  await hot.addTier(s3Tier("COLD", cold, Bucket));
  await hot.moveAllTo("COLD");
  await until(async () => expect(new Set(await hot.classes())).toEqual(new Set(["COLD"])));
  await until(() => contents.put("again", LARGE));
  await contents.verify();
});

for (const kind of ["tmpfs", "ext4"]) {
  scenario(`when something else has filled every ${kind} to the last byte, starts and deletes still work`, async () => {
    using mounts = new Mounts();
    const drives = NAMES.map((name) => mounts[kind](name, 32));
    await using server = await startServer({ root: mounts.root, drives });
    const contents = await Contents.create(clientOf(server));
    await contents.putMany("large", 4, 4 * MIB);
    await contents.putMany("small", 200, 100);
    await untilSettled(drives);
    drives.forEach(fillUp);
    expect(await outcomeOf(contents.put("refused", LARGE))).toBe(FULL);
    expect(await outcomeOf(contents.put("refused", 100))).toBe(FULL);
    for (let number = 0; number < 100; number++) await contents.delete(`small${number}`);
    await contents.verify();

    await server.stop("SIGKILL");
    await server.start();
    for (const key of contents.keys) await contents.delete(key);
    await until(() => expect(Math.min(...drives.map(freeBytes))).toBeGreaterThan(6 * MIB));
    await contents.s3.deleteBucket({ Bucket });
    expect(server.output()).not.toMatch(/Faulty|ERROR/);
  });
}

scenario("deletes that make the index of a filled drive grow do not leave it stuck", async () => {
  using mounts = new Mounts();
  const drives = NAMES.map((name) => mounts.tmpfs(name, 32));
  await using server = await startServer({ root: mounts.root, drives });
  const contents = await Contents.create(clientOf(server));
  await contents.putMany("k".repeat(500), 300, 0);
  await untilSettled(drives);
  // The log is then at its shortest, and with a drive away every tombstone stays.
  await server.stop();
  for (const drive of drives) new IndexDatabase(drivePaths(drive)).closeCleanly();
  await server.start();
  mounts.unmount(drives[3], { lazily: true });
  drives.slice(0, 3).forEach(fillUp);
  for (const key of contents.keys) await contents.delete(key);
  await contents.verify();
});

scenario("one full drive stops no write, and catches up once it has room", async () => {
  using mounts = new Mounts();
  const drives = NAMES.map((name) => mounts.tmpfs(name, 32));
  await using server = await startServer({ root: mounts.root, drives });
  const contents = await Contents.create(clientOf(server));
  fillUp(drives[0]);
  await contents.putAssortment();
  await contents.verify();
  await wipe(join(drives[0], "other"));
  await untilSettled(drives);
  for (const drive of drives.slice(2)) mounts.unmount(drive, { lazily: true });
  await untilHealth(server, "cluster", 503);
  await contents.verify();
});

scenario("a pool can be added to drives that are full, and takes the new objects", async () => {
  using mounts = new Mounts();
  const drives = NAMES.map((name) => mounts.tmpfs(name, 16));
  for (const name of NAMES) mounts.tmpfs(`new/${name}`, 32);
  await using server = await startServer({ root: mounts.root, drives: ["d{1...4}"] });
  const contents = await Contents.create(clientOf(server));
  await contents.put("old", LARGE);
  await server.stop();
  drives.forEach(fillUp);

  server.driveArgs = ["d{1...4}", "new/d{1...4}"];
  await server.start();
  expect(drives.map((drive) => formatOf(drive).poolCount)).toEqual([2, 2, 2, 2]);
  await contents.putMany("new", 20, LARGE);
  await contents.verify();
});
