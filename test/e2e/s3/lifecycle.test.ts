import { expect, test } from "bun:test";
import { until } from "../../support/until.ts";
import { refusal, useServer } from "./harness.ts";

const DAY_MS = 86_400_000;
const t = useServer({
  drives: 4,
  env: {
    BUNKER_LIFECYCLE_DAY: "1s",
    BUNKER_API_STALE_UPLOADS_CLEANUP_INTERVAL: "200ms",
    BUNKER_API_STALE_UPLOADS_EXPIRY: "2s",
    MINIO_PROMETHEUS_AUTH_TYPE: "public",
  },
});

const rule = (fields) => ({ Status: "Enabled", Filter: {}, ...fields });
const configure = (...rules) =>
  t.s3.putBucketLifecycleConfiguration({ Bucket: t.bucket, LifecycleConfiguration: { Rules: rules.map(rule) } });
const setVersioning = (Status) => t.s3.putBucketVersioning({ Bucket: t.bucket, VersioningConfiguration: { Status } });
const PAST = { Date: new Date("2020-01-01") };

async function versions() {
  const { Versions = [], DeleteMarkers = [] } = await t.s3.listObjectVersions({ Bucket: t.bucket });
  return { ids: Versions.map(({ VersionId }) => VersionId), markers: DeleteMarkers.map(({ Key }) => Key) };
}

test("rules read back in the form that they were written in", async () => {
  const read = () => t.s3.getBucketLifecycleConfiguration({ Bucket: t.bucket });
  expect(await refusal(read())).toBe("404 NoSuchLifecycleConfiguration");
  const Tags = [
    { Key: "z", Value: "<&>" },
    { Key: "a", Value: "" },
  ];
  const rules = [
    { ID: "old form", Filter: undefined, Prefix: " logs/", Expiration: { Days: 30 } },
    { ID: "all", Status: "Disabled", Expiration: PAST },
    { ID: "empty", Filter: { Prefix: "" }, AbortIncompleteMultipartUpload: { DaysAfterInitiation: 7 } },
    { ID: "tag", Filter: { Tag: Tags[0] }, NoncurrentVersionExpiration: { NewerNoncurrentVersions: 3 } },
    { ID: "size", Filter: { ObjectSizeGreaterThan: 0 }, Expiration: { ExpiredObjectDeleteMarker: false } },
    { ID: "and", Filter: { And: { Prefix: "a", Tags, ObjectSizeLessThan: 9 } }, Expiration: { Days: 1 } },
  ];
  const minimum = { TransitionDefaultMinimumObjectSize: "all_storage_classes_128K" };
  expect(await configure(...rules)).toMatchObject(minimum);
  expect(await read()).toEqual({ $metadata: expect.anything(), Rules: rules.map(rule), ...minimum });

  await configure({ Expiration: { Days: 1 } });
  expect((await read()).Rules[0].ID).toBeTruthy();
  await t.s3.deleteBucketLifecycle({ Bucket: t.bucket });
  expect(await refusal(read())).toBe("404 NoSuchLifecycleConfiguration");
  const Transitions = [{ Days: 1, StorageClass: "GLACIER" }];
  expect(await refusal(configure({ Transitions }))).toBe("400 InvalidStorageClass");
});

test("writes and reads announce the earliest expiry, and uploads their abort", async () => {
  await configure(
    { ID: "late", Filter: { Prefix: "a" }, Expiration: { Days: 900 } },
    { ID: 'é "soon"', Filter: { Tag: { Key: "k", Value: "v" } }, Expiration: { Days: 800 } },
    { ID: "never", Filter: { Prefix: "far" }, Expiration: { Days: 2 ** 31 - 1 } },
    { ID: "parts", AbortIncompleteMultipartUpload: { DaysAfterInitiation: 700 } },
  );
  const midnightAfter = (time, days) => new Date((Math.floor(time / DAY_MS) + days + 1) * DAY_MS);
  const expectExpiry = async (reply, key, days, id) => {
    const head = await t.s3.headObject(t.at(key));
    const header = `expiry-date="${midnightAfter(head.LastModified, days).toUTCString()}", rule-id="${id}"`;
    expect([reply.Expiration, head.Expiration, (await t.get(key)).Expiration]).toEqual([header, header, header]);
  };
  await expectExpiry(await t.put("a1", "x", { Tagging: "k=v" }), "a1", 800, "%C3%A9%20%22soon%22");
  expect([(await t.put("b")).Expiration, (await t.put("far")).Expiration]).toEqual([undefined, undefined]);
  await expectExpiry(await t.s3.copyObject({ ...t.at("a2"), CopySource: `${t.bucket}/b` }), "a2", 900, "late");

  const created = await t.s3.createMultipartUpload(t.at("a3"));
  const upload = { ...t.at("a3"), UploadId: created.UploadId };
  const [{ Initiated }] = (await t.s3.listMultipartUploads({ Bucket: t.bucket })).Uploads;
  const abort = { AbortRuleId: "parts", AbortDate: midnightAfter(Initiated, 700) };
  expect([created, await t.s3.listParts(upload)]).toMatchObject([abort, abort]);
  const { ETag } = await t.s3.uploadPart({ ...upload, PartNumber: 1, Body: "x" });
  const MultipartUpload = { Parts: [{ PartNumber: 1, ETag }] };
  await expectExpiry(await t.s3.completeMultipartUpload({ ...upload, MultipartUpload }), "a3", 900, "late");
});

test("objects expire by every filter, and only those", async () => {
  const staying = ["dir/x", "future", "off", "size/2", "size/4444", "tags/one", "young"];
  for (const key of [...staying, "days", "size/333"]) await t.put(key, key.split("/").at(-1), { Tagging: "a=1" });
  await t.put("dir/", new Uint8Array());
  await t.put("tags/both", "x", { Tagging: "a=1&b=2&c=3" });
  const Tags = [
    { Key: "a", Value: "1" },
    { Key: "b", Value: "2" },
  ];
  await configure(
    { Filter: { Prefix: "days" }, Expiration: { Days: 1 } },
    { Filter: { Prefix: "young" }, Expiration: { Days: 1000 } },
    { Filter: { Prefix: "future" }, Expiration: { Date: new Date("2999-01-01") } },
    { Filter: { Prefix: "off" }, Status: "Disabled", Expiration: PAST },
    { Filter: { And: { Prefix: "dir/", ObjectSizeLessThan: 1 } }, Expiration: PAST },
    { Filter: { And: { Prefix: "size/", ObjectSizeGreaterThan: 1, ObjectSizeLessThan: 4 } }, Expiration: PAST },
    { Filter: { And: { Tags } }, Expiration: PAST },
  );
  await until(async () => expect(await t.keys()).toEqual(staying));
  await until(async () => {
    const metrics = await (await fetch(`${t.server.endpoint}/minio/v2/metrics/node`)).text();
    expect(metrics).toMatch(/^minio_node_ilm_action_count_delete_action\{.*\} 4$/m);
  });
  expect(t.server.output()).toContain("BUNKER_LIFECYCLE_DAY is set");
});

test.each(["Enabled", "Suspended"])("with versioning %s, a key goes by way of a delete marker", async (status) => {
  await t.put("key");
  await setVersioning(status);
  await configure({ Expiration: PAST });
  const ids = status === "Enabled" ? ["null"] : [];
  await until(async () => expect(await versions()).toEqual({ ids, markers: ["key"] }));
  await configure({ Expiration: { Days: 1 }, NoncurrentVersionExpiration: { NoncurrentDays: 1 } });
  await until(async () => expect(await versions()).toEqual({ ids: [], markers: [] }));
});

test("noncurrent versions go, but for the newest and the locked", async () => {
  t.bucket = "locked";
  await t.s3.createBucket({ Bucket: t.bucket, ObjectLockEnabledForBucket: true });
  const retained = { ObjectLockMode: "GOVERNANCE", ObjectLockRetainUntilDate: new Date(Date.now() + DAY_MS) };
  const ids = [];
  for (const lock of [{}, retained, {}, { ObjectLockLegalHoldStatus: "ON" }, {}, {}, {}, {}]) {
    ids.unshift((await t.put("key", "x", lock)).VersionId);
  }
  await t.s3.deleteObject(t.at("lone"));
  await configure({
    Expiration: { ExpiredObjectDeleteMarker: true },
    NoncurrentVersionExpiration: { NoncurrentDays: 1, NewerNoncurrentVersions: 2 },
  });
  await until(async () => expect(await versions()).toEqual({ ids: [0, 1, 2, 4, 6].map((at) => ids[at]), markers: [] }));
});

test("a rule aborts uploads, and keeps the server's own clean-up off those that it covers", async () => {
  const abortAfter = (Prefix, DaysAfterInitiation) => ({
    Filter: { Prefix },
    AbortIncompleteMultipartUpload: { DaysAfterInitiation },
  });
  await configure(abortAfter("short", 1), abortAfter("long", 1000));
  for (const key of ["long", "short", "uncovered"]) await t.s3.createMultipartUpload(t.at(key));
  await until(async () => {
    const { Uploads } = await t.s3.listMultipartUploads({ Bucket: t.bucket });
    expect(Uploads.map(({ Key }) => Key)).toEqual(["long"]);
  });
});
