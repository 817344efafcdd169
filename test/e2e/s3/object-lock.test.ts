import { beforeEach, expect, test } from "bun:test";
import { refusal, useServer } from "./harness.ts";

const it = useServer();
const DENIED = "403 AccessDenied";
const inDays = (days) => new Date(Math.floor(Date.now() / 1000) * 1000 + days * 86_400_000);
const BYPASS = { BypassGovernanceRetention: true };
const locked = async (key, ObjectLockMode, until = inDays(1)) => ({
  ...it.at(key),
  VersionId: (await it.put(key, key, { ObjectLockMode, ObjectLockRetainUntilDate: until })).VersionId,
});
const retain = (version, Mode, RetainUntilDate, input = {}) =>
  refusal(it.s3.putObjectRetention({ ...version, Retention: { Mode, RetainUntilDate }, ...input }));
const configure = (Bucket, DefaultRetention?) =>
  it.s3.putObjectLockConfiguration({
    Bucket,
    ObjectLockConfiguration: { ObjectLockEnabled: "Enabled", Rule: DefaultRetention && { DefaultRetention } },
  });
const forceDelete = (bucket) => it.raw.send("DELETE", `/${bucket}`, { headers: { "x-minio-force-delete": "true" } });

let plainBucket: string;
beforeEach(async () => {
  plainBucket = it.bucket;
  it.bucket += "-locking";
  await it.s3.createBucket({ Bucket: it.bucket, ObjectLockEnabledForBucket: true });
});

test("nothing removes a version in compliance mode, and its retention only grows", async () => {
  const version = await locked("k", "COMPLIANCE");
  expect(await refusal(it.s3.deleteObject({ ...version, ...BYPASS }))).toBe(DENIED);
  const batch = await it.s3.deleteObjects({ Bucket: it.bucket, Delete: { Objects: [version] }, ...BYPASS });
  expect(batch.Errors).toMatchObject([{ Code: "AccessDenied", VersionId: version.VersionId }]);
  expect((await forceDelete(it.bucket)).status).toBe(405);
  const suspend = { Bucket: it.bucket, VersioningConfiguration: { Status: "Suspended" } };
  expect(await refusal(it.s3.putBucketVersioning(suspend))).toBe("409 InvalidBucketState");
  expect(await retain(version, "COMPLIANCE", inDays(0.5), BYPASS)).toBe(DENIED);
  expect(await retain(version, "GOVERNANCE", inDays(9), BYPASS)).toBe(DENIED);
  expect(await retain(version, undefined, undefined, BYPASS)).toBe(DENIED);
  const until = inDays(2);
  expect(await retain(version, "COMPLIANCE", until)).toBe("accepted");

  await it.put("k", "newer");
  expect((await it.s3.deleteObject(it.at("k"))).DeleteMarker).toBe(true);
  await it.s3.deleteObjectTagging(version);
  expect(await it.get("k", version)).toMatchObject({
    text: "k",
    ObjectLockMode: "COMPLIANCE",
    ObjectLockRetainUntilDate: until,
  });
});

test("governance yields only to a bypass, and any retention to time", async () => {
  const version = await locked("k", "GOVERNANCE");
  expect(await refusal(it.s3.deleteObject(version))).toBe(DENIED);
  expect(await retain(version, "GOVERNANCE", inDays(0.5))).toBe(DENIED);
  expect(await retain(version, undefined, undefined, BYPASS)).toBe("accepted");
  expect(await refusal(it.s3.getObjectRetention(version))).toBe("404 NoSuchObjectLockConfiguration");
  expect(await refusal(it.s3.deleteObject({ ...(await locked("other", "GOVERNANCE")), ...BYPASS }))).toBe("accepted");

  const until = new Date(inDays(0).getTime() + 3000);
  expect(await retain(version, "COMPLIANCE", until)).toBe("accepted");
  await Bun.sleep(until.getTime() - Date.now() + 20);
  expect(await refusal(it.s3.deleteObject(version))).toBe("accepted");
});

test("a legal hold outlasts a bypass, until it is lifted", async () => {
  const version = { ...it.at("k"), VersionId: (await it.put("k", "k", { ObjectLockLegalHoldStatus: "ON" })).VersionId };
  expect(await refusal(it.s3.deleteObject({ ...version, ...BYPASS }))).toBe(DENIED);
  await it.s3.putObjectLegalHold({ ...version, LegalHold: { Status: "OFF" } });
  expect((await it.s3.getObjectLegalHold(version)).LegalHold.Status).toBe("OFF");
  expect(await refusal(it.s3.deleteObject(version))).toBe("accepted");
});

test("the bucket's default reaches puts, copies and uploads", async () => {
  await configure(it.bucket, { Mode: "GOVERNANCE", Days: 3 });
  const { ObjectLockConfiguration } = await it.s3.getObjectLockConfiguration({ Bucket: it.bucket });
  expect(ObjectLockConfiguration.Rule.DefaultRetention).toEqual({ Mode: "GOVERNANCE", Days: 3 });
  await locked("own", "COMPLIANCE");
  await it.put("put");
  await it.s3.copyObject({ ...it.at("copy"), CopySource: `${it.bucket}/own` });
  const upload = { ...it.at("upload"), UploadId: (await it.s3.createMultipartUpload(it.at("upload"))).UploadId };
  const { ETag } = await it.s3.uploadPart({ ...upload, PartNumber: 1, Body: "part" });
  await it.s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });

  for (const [key, mode, days] of [
    ["own", "COMPLIANCE", 1],
    ["put", "GOVERNANCE", 3],
    ["copy", "GOVERNANCE", 3],
    ["upload", "GOVERNANCE", 3],
  ]) {
    const { Mode, RetainUntilDate } = (await it.s3.getObjectRetention(it.at(key))).Retention;
    expect([key, Mode, Math.round((RetainUntilDate - Date.now()) / 86_400_000)]).toEqual([key, mode, days]);
  }
  expect(await refusal(configure(it.bucket, { Mode: "GOVERNANCE", Days: 0 }))).toBe("400 InvalidRetentionPeriod");
  expect(await refusal(locked("past", "GOVERNANCE", inDays(-1)))).toBe("400 InvalidArgument");
});

test("a bucket gets Object Lock only with versioning, and then its null versions can be locked too", async () => {
  it.bucket = plainBucket;
  await it.put("old");
  expect(await refusal(locked("k", "GOVERNANCE"))).toBe("400 InvalidRequest");
  expect(await refusal(configure(it.bucket))).toBe("409 InvalidBucketState");
  await it.s3.putBucketVersioning({ Bucket: it.bucket, VersioningConfiguration: { Status: "Enabled" } });
  await configure(it.bucket);
  expect(await retain(it.at("old"), "COMPLIANCE", inDays(1))).toBe("accepted");
  expect(await refusal(it.s3.deleteObject({ ...it.at("old"), VersionId: "null" }))).toBe(DENIED);
});

test("a forced delete takes a bucket without Object Lock with all it holds", async () => {
  it.bucket = plainBucket;
  await it.put("k");
  expect((await forceDelete(it.bucket)).status).toBe(204);
  await it.s3.createBucket({ Bucket: it.bucket });
  expect(await it.keys()).toEqual([]);
});
