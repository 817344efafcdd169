import { expect, test } from "bun:test";
import { readdirSync, statfsSync } from "node:fs";
import { scrape } from "../admin/scrape.ts";
import { at, BUCKET, HOUR, path, startEdge } from "../e2e/edge/support.ts";
import { Person } from "../e2e/iam/people.ts";
import { MIB, md5, noise } from "../e2e/s3/harness.ts";
import { canMount, Mounts } from "../support/mounts.ts";
import { startServer } from "../support/server.ts";
import { until } from "../support/until.ts";

test.skipIf(!canMount())("a cache disk that fills up, freezes, loses power and leaves costs only misses", async () => {
  using mounts = new Mounts();
  const disk = mounts.ext4("cache", 32);
  await using upstream = await startServer({ drives: 1 });
  await using edge = await startEdge(upstream.endpoint, { MINIO_CACHE_DRIVES: disk });
  const { s3, raw } = new Person(edge);
  await s3.createBucket({ Bucket: BUCKET });
  const isOnline = (value) =>
    until(async () => expect((await scrape(edge, "node")).value("bunker_cache_drive_online")).toBe(value));
  const write = (key, seed) => s3.putObject({ ...at(key), ...HOUR, Body: noise(2 * MIB, seed) });
  const read = async (key, seed) => {
    const { bytes, headers } = await raw.send("GET", path(key));
    expect(md5(bytes)).toBe(md5(noise(2 * MIB, seed)));
    return headers["x-cache"];
  };

  for (let index = 0; index < 20; index++) await write(`key-${index}`, "first");
  expect([await read("key-19", "first"), await read("key-0", "first")]).toEqual(["HIT", "MISS"]);
  expect(statfsSync(disk).bavail).toBeGreaterThan(0);

  {
    using _frozen = mounts.freeze(disk);
    await write("key-19", "while frozen");
    await isOnline(0);
    expect(await read("key-19", "while frozen")).toBe("MISS");
  }
  await isOnline(1);
  await read("key-19", "while frozen");

  await write("key-18", "unsynced");
  mounts.shutDown(disk);
  await read("key-18", "unsynced");
  await write("key-17", "while dead");
  await isOnline(0);
  mounts.unmount(disk, { lazily: true });
  await read("key-17", "while dead");
  await Bun.sleep(1000);
  expect(readdirSync(disk)).toEqual([]);

  mounts.remount("cache");
  await isOnline(1);
  await read("key-17", "while dead");
  await read("key-18", "unsynced");
  expect(await read("key-18", "unsynced")).toBe("HIT");
  expect(await edge.stop()).toBe(0);
});
