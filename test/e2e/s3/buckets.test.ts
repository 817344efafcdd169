import { expect, test } from "bun:test";
import { refusal, useServer } from "./harness.ts";

const t = useServer();

test("a bucket is created, found, listed and deleted", async () => {
  const Bucket = "a.life-cycle";
  expect((await t.s3.createBucket({ Bucket })).Location).toBe(`/${Bucket}`);
  expect(await refusal(t.s3.createBucket({ Bucket }))).toBe("409 BucketAlreadyOwnedByYou");
  expect((await t.s3.headBucket({ Bucket })).BucketRegion).toBe("us-east-1");
  expect((await t.s3.getBucketLocation({ Bucket })).LocationConstraint).toBeFalsy();
  const { Buckets, Owner } = await t.s3.listBuckets({});
  expect(Buckets[0]).toMatchObject({ Name: Bucket, CreationDate: expect.any(Date) });
  expect(Owner.ID).toMatch(/^[0-9a-f]{64}$/);

  await t.s3.putObject({ Bucket, Key: "key", Body: "x" });
  expect(await refusal(t.s3.deleteBucket({ Bucket }))).toBe("409 BucketNotEmpty");
  await t.s3.deleteObject({ Bucket, Key: "key" });
  expect((await t.s3.deleteBucket({ Bucket })).$metadata.httpStatusCode).toBe(204);
  expect(await refusal(t.s3.headBucket({ Bucket }))).toBe("404 NotFound");
});

test("buckets are listed by prefix and region, in pages", async () => {
  for (const Bucket of ["page-c", "page-a", "page-b"]) await t.s3.createBucket({ Bucket });
  const first = await t.s3.listBuckets({ Prefix: "page-", MaxBuckets: 2 });
  const second = await t.s3.listBuckets({ Prefix: "page-", MaxBuckets: 2, ContinuationToken: first.ContinuationToken });
  expect([first, second].map(({ Buckets }) => Buckets.map(({ Name }) => Name))).toEqual([
    ["page-a", "page-b"],
    ["page-c"],
  ]);
  expect(second.ContinuationToken).toBeUndefined();
  expect((await t.s3.listBuckets({ BucketRegion: "mars-1" })).Buckets).toEqual([]);
  expect(await refusal(t.s3.listBuckets({ MaxBuckets: 0 }))).toBe("400 InvalidArgument");
});

test.each([
  "ab",
  "a".repeat(64),
  "Upper",
  "under_score",
  "-lead",
  "trail-",
  "a..b",
  "a.-b",
  "10.0.0.1",
  "minio",
  "_bunker",
  ".bunker.sys",
  "a%2Fb",
])("%s is no bucket name", async (name) => {
  for (const target of [`/${name}`, `/${name}/`]) {
    expect(await t.raw.send("PUT", target)).toMatchObject({ status: 400, code: "InvalidBucketName" });
  }
});

test.each([
  "GET /missing",
  "GET /missing?max-keys=0",
  "GET /missing?list-type=2",
  "GET /missing?versions",
  "GET /missing?uploads",
  "GET /missing?location",
  "GET /missing?versioning",
  "DELETE /missing",
  "GET /missing/key",
  "PUT /missing/key",
  "DELETE /missing/key",
  "POST /missing/key?uploads",
  "GET /missing/key?uploadId=1",
])("%s is NoSuchBucket", async (line) => {
  const [method, target] = line.split(" ");
  expect(await t.raw.send(method, target, { body: "" })).toMatchObject({ status: 404, code: "NoSuchBucket" });
});

test("with no region set, any location is accepted, in XML without a namespace", async () => {
  const body = "<CreateBucketConfiguration><LocationConstraint>mars-1</LocationConstraint></CreateBucketConfiguration>";
  expect((await t.raw.send("PUT", "/located", { body, region: "mars-1" })).status).toBe(200);
  expect((await t.raw.send("PUT", "/malformed", { body: "<Create" })).code).toBe("MalformedXML");
  expect((await t.raw.send("HEAD", "/malformed")).status).toBe(404);
});
