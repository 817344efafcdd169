import { expect } from "bun:test";
import { randomBytes } from "node:crypto";
import { statSync } from "node:fs";
import { PassThrough } from "node:stream";
import { Bucket, beginUpload, Contents, clientOf, LARGE, MIB, outcomeOf } from "../support/contents.ts";
import { keysOn, shardFiles, stagedFiles, systemFile, takeAway, untilSettled } from "../support/drives.ts";
import { scenarios } from "../support/scenario.ts";
import { startServer } from "../support/server.ts";
import { until } from "../support/until.ts";

const scenario = scenarios(5);

const OFTEN = { BUNKER_API_STALE_UPLOADS_CLEANUP_INTERVAL: "200ms" };

function untilFiles(drives: string[], count: number, filesOn = shardFiles) {
  return until(() => expect(drives.map((drive) => filesOn(drive).length)).toEqual(drives.map(() => count)));
}

scenario("a write that is cut off, by its client or by a crash, leaves the old value and no files", async () => {
  await using server = await startServer();
  const contents = await Contents.create(clientOf(server));
  await contents.put("key", LARGE);
  const hangUp = new AbortController();
  for (const cutOff of [() => hangUp.abort(), () => server.stop("SIGKILL").then(() => server.start())]) {
    const Body = new PassThrough();
    const options = hangUp.signal.aborted ? {} : { abortSignal: hangUp.signal };
    const put = outcomeOf(contents.s3.putObject({ Bucket, Key: "key", Body, ContentLength: 9 * MIB }, options));
    Body.write(randomBytes(3 * MIB));
    await untilFiles(server.drives, 1, stagedFiles);
    await cutOff();
    expect(await put).not.toBe("ok");
    await untilFiles(server.drives, 0, stagedFiles);
    await contents.verify();
  }
  await untilFiles(server.drives, 1);
});

scenario("a stale upload is aborted and its space returns, while one that gets parts lives on", async () => {
  await using server = await startServer({ env: { ...OFTEN, BUNKER_API_STALE_UPLOADS_EXPIRY: "4s" } });
  const contents = await Contents.create(clientOf(server));
  const { s3 } = contents;
  await contents.put("old", LARGE);
  const busy = await beginUpload(s3, "busy", []);
  const stale = await beginUpload(s3, "stale", [LARGE, 10]);
  await until(async () => {
    await s3.uploadPart({ ...busy, PartNumber: 1, Body: "part" });
    expect((await s3.listMultipartUploads({ Bucket })).Uploads.map(({ Key }) => Key)).toEqual(["busy"]);
  });
  expect(await outcomeOf(stale.complete())).toBe("404 NoSuchUpload");
  await s3.abortMultipartUpload(busy);
  await untilFiles(server.drives, 1);
  await contents.verify();
});

scenario("a deleted bucket leaves nothing, not even on a drive that was away, and its name is free", async () => {
  await using server = await startServer({ env: OFTEN });
  const { drives } = server;
  const contents = await Contents.create(clientOf(server));
  const { s3 } = contents;
  await contents.put("old", LARGE);
  await beginUpload(s3, "unfinished", [LARGE, 10]);
  expect(await outcomeOf(s3.deleteBucket({ Bucket }))).toBe("409 BucketNotEmpty");

  const bringBack = await takeAway(server, drives[0]);
  await contents.delete("old");
  await s3.deleteBucket({ Bucket });
  await s3.createBucket({ Bucket });
  await contents.put("new", LARGE);
  await bringBack();
  await contents.verify();
  expect((await s3.listMultipartUploads({ Bucket })).Uploads).toBeUndefined();
  await until(async () => expect(await Promise.all(drives.map(keysOn))).toEqual(drives.map(() => ["new"])));
  await untilFiles(drives, 1);
  await contents.verify();
});

scenario("the index shrinks when small objects are deleted", async () => {
  await using server = await startServer();
  const contents = await Contents.create(clientOf(server));
  await contents.putMany("key", 200, 128 * 1024);
  const indexBytes = () => statSync(systemFile(server.drives[0], "index.db")).size;
  expect(indexBytes()).toBeGreaterThan(4 * MIB);
  await contents.s3.deleteObjects({ Bucket, Delete: { Objects: contents.keys.map((Key) => ({ Key })) } });
  await until(() => expect(indexBytes()).toBeLessThan(2 * MIB));
});

scenario("replaced shards outlive a slow reader, and go once it is done", async () => {
  await using server = await startServer();
  const contents = await Contents.create(clientOf(server));
  const old = await contents.put("key", 48 * MIB);
  await contents.put("unread", LARGE);
  await untilSettled(server.drives);
  const { Body } = await contents.s3.getObject({ Bucket, Key: "key" });

  await contents.put("key", 10);
  // Once the shards of this later delete are gone, those of the reader would have been too.
  await contents.delete("unread");
  await untilFiles(server.drives, 1);
  expect(old.equals(await Body.transformToByteArray())).toBe(true);
  await untilFiles(server.drives, 0);
  await contents.verify();
});
