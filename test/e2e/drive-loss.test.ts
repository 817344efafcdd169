import { expect } from "bun:test";
import { readFileSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { Bucket, Contents, clientOf, LARGE, MIB, outcomeOf, readObject } from "../support/contents.ts";
import {
  countRows,
  destroy,
  destroyUnder,
  flipByte,
  shardFiles,
  systemFile,
  untilSettled,
  wipe,
} from "../support/drives.ts";
import { scenarios } from "../support/scenario.ts";
import { startServer } from "../support/server.ts";
import { until } from "../support/until.ts";

const scenario = scenarios(5);

const UNAVAILABLE = "503 ServiceUnavailable";

/** Every other drive first, so that each object loses both data and parity shards. */
const spread = (drives: string[]) => [0, 1].flatMap((half) => drives.filter((_, at) => at % 2 === half));

for (const [drives, parity, when] of [
  [2, 1, "while running"],
  [3, 1, "after kill -9"],
  [4, 2, "while running"],
  [4, 2, "while stopped"],
  [7, 3, "while stopped"],
  [8, 2, "after kill -9"],
  [16, 4, "while running"],
]) {
  scenario(`${parity} of ${drives} drives are destroyed ${when}: all comes back, and one more is a 503`, async () => {
    await using server = await startServer({ drives, env: { BUNKER_STORAGE_CLASS_STANDARD: `EC:${parity}` } });
    const contents = await Contents.create(clientOf(server));
    await contents.putAssortment();
    await contents.put("size/1", LARGE);
    await contents.delete("size/4097");
    // A write goes on without a drive that is slow, as any can be on a busy machine.
    await untilSettled(server.drives);
    const victims = spread(server.drives);

    if (when === "while running") await destroyUnder(server, victims.slice(0, parity), () => contents.verify());
    else {
      await server.stop(when === "while stopped" ? "SIGTERM" : "SIGKILL");
      await destroy(...victims.slice(0, parity));
      await server.start();
    }
    await contents.verify();
    const write = await outcomeOf(contents.put("degraded", LARGE));
    expect(write).toBe(2 * parity < drives ? "ok" : UNAVAILABLE);

    await destroy(victims[parity]);
    expect(await outcomeOf(readObject(contents.s3, `size/${MIB}`))).toBe(UNAVAILABLE);
    expect(server.output()).not.toContain("thread crashed");
  });
}

scenario("kill -9 in the middle of writes loses none that was acknowledged, and mixes up none", async () => {
  await using server = await startServer();
  const contents = await Contents.create(clientOf(server));
  const { s3 } = contents;
  for (let round = 0; round < 2; round++) {
    let acknowledged = 0;
    const writers = [100, 5000, LARGE, 2 * MIB, 100, LARGE].map(async (size, writer) => {
      const Key = `writer${writer}`;
      for (let version = 0; ; version++) {
        const Body = Buffer.alloc(size, `${round}/${version} `);
        if ((await outcomeOf(s3.putObject({ Bucket, Key, Body }))) !== "ok") return { Key, cutOff: Body };
        contents.note(Key, Body);
        acknowledged++;
      }
    });
    await until(() => expect(acknowledged).toBeGreaterThan(30));
    await server.stop("SIGKILL");
    const lastWrites = await Promise.all(writers);
    await server.start();
    for (const { Key, cutOff } of lastWrites) {
      if (await readObject(s3, Key).then(cutOff.equals.bind(cutOff), () => false)) contents.note(Key, cutOff);
    }
    await contents.verify();
  }
  await untilSettled(server.drives);
  await destroyUnder(server, server.drives.slice(2));
  await contents.verify();
});

scenario("a read serves the right bytes past rotten, cut and missing shards, and has them mended", async () => {
  await using server = await startServer({ drives: 8 });
  const contents = await Contents.create(clientOf(server));
  await contents.put("key", 3 * MIB);
  await untilSettled(server.drives);
  const files = server.drives.flatMap(shardFiles);
  const hashes = () => files.map((file) => Bun.hash(readFileSync(file)));
  const intact = hashes();
  const size = statSync(files[0]).size;

  flipByte(files[0], size - 1);
  truncateSync(files[2], size - 1);
  await wipe(files[4]);
  writeFileSync(files[6], readFileSync(files[7]));
  await contents.verify();
  await until(() => expect(hashes()).toEqual(intact));

  // More drives than there is parity, but never in the same block.
  for (const [at, file] of files.entries()) flipByte(file, Math.floor((size * ((at % 3) + 0.5)) / 3));
  await contents.verify();
  await until(() => expect(hashes()).toEqual(intact));

  for (const file of files.slice(3)) flipByte(file, 2000);
  expect(await outcomeOf(readObject(contents.s3, "key"))).toBe(UNAVAILABLE);
  await server.process.waitFor(/too few intact shards to be rebuilt bucket="bucket" key="key"/);
});

scenario("rot in the index, in records or in inline shards, is never served and is mended", async () => {
  await using server = await startServer();
  const contents = await Contents.create(clientOf(server));
  // Reads of these two keys start with the first two drives.
  const [inline, record] = ["inline5", "record0"];
  const Body = Buffer.alloc(2000, "content");
  await contents.s3.putObject({ Bucket, Key: inline, Body });
  contents.note(inline, Body);
  await contents.put(record, 100, { Metadata: { note: "metadata" } });
  await untilSettled(server.drives);
  await server.stop();
  for (const drive of server.drives.slice(0, 2)) {
    const index = readFileSync(systemFile(drive, "index.db"), "latin1");
    expect(index).toMatch(/contentcontent.*metadata|metadata.*contentcontent/s);
    const rotten = index.replaceAll("contentcontent", "contentCONTENT").replaceAll("metadata", "METADATA");
    writeFileSync(systemFile(drive, "index.db"), rotten, "latin1");
  }

  await server.start();
  expect((await contents.s3.headObject({ Bucket, Key: record })).Metadata).toEqual({ note: "metadata" });
  await contents.verify();
  // A read passes over a drive that is slow, so one may not meet all the damage.
  await until(async () => {
    await contents.verify();
    for (const drive of server.drives.slice(0, 2)) {
      for (const rotten of ["records WHERE instr(record, 'METADATA')", "bodies WHERE instr(bytes, 'CONTENT')"]) {
        expect(await countRows(drive, rotten), `${rotten} on ${drive}`).toBe(0);
      }
    }
  });
  await untilSettled(server.drives);
  await destroyUnder(server, server.drives.slice(2));
  await contents.verify();
});

scenario("each storage class gets its own parity, and keeps it when the setting changes", async () => {
  const env = { BUNKER_STORAGE_CLASS_STANDARD: "EC:3", BUNKER_STORAGE_CLASS_RRS: "EC:2" };
  await using server = await startServer({ drives: 6, env });
  const contents = await Contents.create(clientOf(server));
  const { s3 } = contents;
  await contents.put("standard", 3 * MIB);
  const reduced = await contents.put("reduced", 3 * MIB, { StorageClass: "REDUCED_REDUNDANCY" });
  await untilSettled(server.drives);
  const shardMibs = shardFiles(server.drives[0]).map((file) => (statSync(file).size / MIB).toFixed(2));
  expect(shardMibs.sort()).toEqual(["0.75", "1.00"]);
  const listed = (await s3.listObjectsV2({ Bucket })).Contents.map(({ StorageClass }) => StorageClass);
  expect(listed).toEqual(["REDUCED_REDUNDANCY", "STANDARD"]);

  await server.restart({ env: { BUNKER_STORAGE_CLASS_STANDARD: "EC:1", BUNKER_STORAGE_CLASS_RRS: undefined } });
  await destroyUnder(server, server.drives.slice(0, 2));
  expect(reduced.equals(await readObject(s3, "reduced"))).toBe(true);
  await destroy(server.drives[2]);
  expect(await outcomeOf(readObject(s3, "reduced"))).toBe(UNAVAILABLE);
  expect(await readObject(s3, "standard")).toHaveLength(3 * MIB);
});
