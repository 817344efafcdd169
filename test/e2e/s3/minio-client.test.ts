import { expect, test } from "bun:test";
import { Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { Client, CopyDestinationOptions, CopySourceOptions } from "minio";
import { MIB, md5, noise, useServer } from "./harness.ts";

// The client is not told the region, and has to find it.
const t = useServer({ env: { BUNKER_REGION: "eu-north-7" } });

function minio() {
  const { port, accessKey, secretKey } = t.server;
  return new Client({ endPoint: "127.0.0.1", port, useSSL: false, accessKey, secretKey, partSize: 5 * MIB });
}

test("manages buckets", async () => {
  const client = minio();
  expect(await client.bucketExists("made-by-minio")).toBe(false);
  await client.makeBucket("made-by-minio");
  expect(await client.bucketExists("made-by-minio")).toBe(true);
  expect((await client.listBuckets()).map(({ name }) => name)).toContain("made-by-minio");
  await client.removeBucket("made-by-minio");
  await expect(client.removeBucket("made-by-minio")).rejects.toMatchObject({ code: "NoSuchBucket" });
});

test("puts, reads, copies, lists and removes objects", async () => {
  const client = minio();
  const key = "in box/a+b (é).txt";
  await client.putObject(t.bucket, key, "hello", 5, { "Content-Type": "text/plain", Colour: "blue" });
  expect(await client.statObject(t.bucket, key)).toMatchObject({
    size: 5,
    etag: md5("hello"),
    metaData: { "content-type": "text/plain", colour: "blue" },
  });
  expect(await text(await client.getPartialObject(t.bucket, key, 1, 3))).toBe("ell");
  await client.copyObject(t.bucket, "copy", `/${t.bucket}/${key}`);
  expect(await text(await client.getObject(t.bucket, "copy"))).toBe("hello");

  const names = async (stream) => (await stream.toArray()).map(({ name, prefix }) => name ?? prefix).sort();
  expect(await names(client.listObjects(t.bucket, "", true))).toEqual(["copy", key]);
  expect(await names(client.listObjectsV2(t.bucket, "", false))).toEqual(["copy", "in box/"]);
  await client.removeObjects(t.bucket, [key]);
  await client.removeObject(t.bucket, "copy");
  expect(await t.keys()).toEqual([]);
  await expect(client.getObject(t.bucket, key)).rejects.toMatchObject({ code: "NoSuchKey" });
});

test("uploads in parts, composes, and clears an unfinished upload", async () => {
  const client = minio();
  const pieces = Array.from({ length: 11 }, (_, index) => noise(MIB, String(index)));
  const body = Buffer.concat(pieces);
  expect((await client.putObject(t.bucket, "large", Readable.from(pieces), body.length)).etag).toMatch(/-[23]$/);
  const source = new CopySourceOptions({ Bucket: t.bucket, Object: "large" });
  await client.composeObject(new CopyDestinationOptions({ Bucket: t.bucket, Object: "twice" }), [source, source]);
  expect((await buffer(await client.getObject(t.bucket, "twice"))).equals(Buffer.concat([body, body]))).toBe(true);

  await t.s3.createMultipartUpload(t.at("unfinished"));
  await client.removeIncompleteUpload(t.bucket, "unfinished");
  expect((await t.s3.listMultipartUploads({ Bucket: t.bucket })).Uploads).toBeUndefined();
});

test("presigns", async () => {
  const client = minio();
  await fetch(await client.presignedPutObject(t.bucket, "a b", 60), { method: "PUT", body: "hello" });
  expect(await (await fetch(await client.presignedGetObject(t.bucket, "a b", 60))).text()).toBe("hello");
});
