import { expect, test } from "bun:test";
import { MIB, noise, refusal, useServer } from "./harness.ts";

const it = useServer();
const versioning = (Status) => it.s3.putBucketVersioning({ Bucket: it.bucket, VersioningConfiguration: { Status } });
const remove = (key, VersionId?, input = {}) => it.s3.deleteObject({ ...it.at(key), VersionId, ...input });
const put = async (key, body = key) => (await it.put(key, body)).VersionId;
const ABSENT = "00000000-0000-4000-8000-000000000000";

/** In the order of the XML, which the SDK would split into two lists. */
async function versions(query = "") {
  const { text } = await it.raw.send("GET", `/${it.bucket}?versions${query}`);
  const entry = /<(Version|DeleteMarker)><Key>(.*?)<\/Key>.*?<VersionId>(.*?)<\/VersionId><IsLatest>(.*?)</g;
  const entries = [...text.matchAll(entry)].map(([, kind, key, id, latest]) => [key, id, kind, latest === "true"]);
  const [, key, id] = /<NextKeyMarker>(.*?)<.*<NextVersionIdMarker>(.*?)</.exec(text) ?? [];
  return { entries, next: key && `&key-marker=${key}&version-id-marker=${id}` };
}

test("each write is a version, and deleting one uncovers the one before", async () => {
  expect((await it.s3.getBucketVersioning({ Bucket: it.bucket })).Status).toBeUndefined();
  expect(await put("k", "before")).toBeUndefined();
  await versioning("Enabled");
  expect((await it.s3.getBucketVersioning({ Bucket: it.bucket })).Status).toBe("Enabled");
  const large = noise(MIB + 5);
  const ids = [await put("k", "first"), await put("k", large), await put("k", "third")];

  expect(await it.get("k")).toMatchObject({ text: "third", VersionId: ids[2] });
  expect((await it.get("k", { VersionId: ids[1] })).bytes).toEqual(large);
  expect(await it.get("k", { VersionId: "null" })).toMatchObject({ text: "before", VersionId: "null" });
  expect(await remove("k", ids[2])).toMatchObject({ VersionId: ids[2] });
  expect((await it.get("k")).bytes).toEqual(large);
  await remove("k", ids[0]);
  await remove("k", ids[1]);
  expect(await it.get("k")).toMatchObject({ text: "before", VersionId: "null" });
  expect(await refusal(it.get("k", { VersionId: ids[1] }))).toBe("404 NoSuchVersion");
  expect(await refusal(it.get("k", { VersionId: "nonsense" }))).toBe("400 InvalidArgument");
  expect(await refusal(remove("k", ABSENT))).toBe("accepted");
});

test("a delete marker hides the object, and keeps the bucket from being deleted", async () => {
  await versioning("Enabled");
  const id = await put("dir/k");
  const marker = await remove("dir/k");
  expect(marker.DeleteMarker).toBe(true);

  const hidden = await it.raw.send("GET", it.path("dir/k"));
  expect([hidden.status, hidden.headers["x-amz-delete-marker"], hidden.headers["x-amz-version-id"]]).toEqual([
    404,
    "true",
    marker.VersionId,
  ]);
  expect(await refusal(it.get("dir/k", { VersionId: marker.VersionId }))).toBe("405 MethodNotAllowed");
  expect(await it.keys()).toEqual([]);
  expect((await it.s3.listObjectsV2({ Bucket: it.bucket, Delimiter: "/" })).CommonPrefixes).toBeUndefined();
  const CopySource = `${it.bucket}/dir/k?versionId=${marker.VersionId}`;
  expect(await refusal(it.s3.copyObject({ ...it.at("copy"), CopySource }))).toBe("400 InvalidRequest");

  expect(await remove("dir/k", marker.VersionId)).toMatchObject({ DeleteMarker: true });
  expect(await it.keys()).toEqual(["dir/k"]);
  await remove("dir/k");
  await remove("dir/k", id);
  expect(await refusal(it.s3.deleteBucket({ Bucket: it.bucket }))).toBe("409 BucketNotEmpty");
});

test("while suspended, writes replace the null version, which ranks by its age on every page", async () => {
  await versioning("Enabled");
  const [a1, a2] = [await put("a"), await put("a")];
  await versioning("Suspended");
  await put("a", "replaced");
  expect(await put("a", "null")).toBeUndefined();
  expect((await it.get("a")).text).toBe("null");
  expect(await remove("b")).toMatchObject({ DeleteMarker: true, VersionId: "null" });
  await versioning("Enabled");
  const [a3, a4] = [await put("a"), await put("a")];

  const all = [
    ["a", a4, "Version", true],
    ["a", a3, "Version", false],
    ["a", "null", "Version", false],
    ["a", a2, "Version", false],
    ["a", a1, "Version", false],
    ["b", "null", "DeleteMarker", true],
  ];
  for (const size of [1, 2, 3, 1000]) {
    const seen = [];
    for (let next = ""; next !== undefined; ) {
      const page = await versions(`&max-keys=${size}${next}`);
      seen.push(...page.entries);
      next = page.next;
    }
    expect(seen).toEqual(all);
  }
  const { next } = await versions("&max-keys=3");
  for (const id of [a4, a3, "null"]) await remove("a", id);
  expect((await versions(next)).entries).toEqual([["a", a2, "Version", true], ...all.slice(4)]);
});

test("conditions look at the latest version, and a delete marker counts as no object", async () => {
  await versioning("Enabled");
  const old = await it.put("k", "old");
  const { ETag } = await it.put("k", "new");
  expect(await refusal(it.put("k", "x", { IfNoneMatch: "*" }))).toBe("412 PreconditionFailed");
  expect(await refusal(it.put("k", noise(MIB), { IfMatch: old.ETag }))).toBe("412 PreconditionFailed");
  expect(await refusal(remove("k", undefined, { IfMatch: old.ETag }))).toBe("412 PreconditionFailed");
  expect(await refusal(remove("k", undefined, { IfMatchSize: 4 }))).toBe("412 PreconditionFailed");
  expect(await refusal(remove("k", undefined, { IfMatchLastModifiedTime: new Date(0) }))).toBe(
    "412 PreconditionFailed",
  );
  expect(await refusal(remove("k", old.VersionId, { IfMatch: ETag }))).toBe("412 PreconditionFailed");
  await remove("k", undefined, {
    IfMatch: ETag,
    IfMatchSize: 3,
    IfMatchLastModifiedTime: (await it.get("k")).LastModified,
  });
  expect(await refusal(it.put("k", "x", { IfMatch: ETag }))).toBe("404 NoSuchKey");
  const racing = await Promise.all([1, 2, 3, 4].map((n) => refusal(it.put("k", `${n}`, { IfNoneMatch: "*" }))));
  expect(racing.filter((outcome) => outcome === "accepted")).toHaveLength(1);
  expect((await versions()).entries).toHaveLength(4);
});

test("copies and uploads name their versions, and a completion that is repeated adds none", async () => {
  await versioning("Enabled");
  const old = await put("k", "old");
  await put("k", "new");
  const restored = await it.s3.copyObject({ ...it.at("k"), CopySource: `${it.bucket}/k?versionId=${old}` });
  expect(restored.CopySourceVersionId).toBe(old);
  expect(await it.get("k")).toMatchObject({ text: "old", VersionId: restored.VersionId });

  const upload = { ...it.at("k"), UploadId: (await it.s3.createMultipartUpload(it.at("k"))).UploadId };
  const { ETag } = await it.s3.uploadPart({ ...upload, PartNumber: 1, Body: "part" });
  const complete = () =>
    it.s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });
  const { VersionId } = await complete();
  expect((await complete()).VersionId).toBe(VersionId);
  expect(await it.get("k")).toMatchObject({ text: "part", VersionId });
  expect((await versions()).entries).toHaveLength(4);
  expect((await it.s3.listMultipartUploads({ Bucket: it.bucket })).Uploads).toBeUndefined();
});

test("a batch adds markers and removes versions", async () => {
  await versioning("Enabled");
  const ids = await Promise.all(Array.from({ length: 30 }, () => put("k")));
  expect(new Set(ids).size).toBe(30);
  const Objects = [...ids.map((VersionId) => ({ Key: "k", VersionId })), { Key: "other" }];
  const { Deleted } = await it.s3.deleteObjects({ Bucket: it.bucket, Delete: { Objects } });
  expect(Deleted.slice(0, 30)).toEqual(Objects.slice(0, 30));
  expect((await versions()).entries).toEqual([["other", Deleted[30].DeleteMarkerVersionId, "DeleteMarker", true]]);
});

test("an upload that began before versioning was enabled does not replace the null version", async () => {
  await put("k", "kept");
  const body = noise(2 * MIB);
  const headers = { "content-length": body.length, expect: "100-continue" };
  using wire = await it.raw.begin("PUT", it.path("k"), { headers });
  expect((await wire.reply()).status).toBe(100);
  await versioning("Enabled");
  wire.send(body);
  expect((await wire.reply()).status).toBe(200);
  expect((await it.get("k", { VersionId: "null" })).text).toBe("kept");
  expect((await it.get("k")).bytes).toEqual(body);
});

test("tags change on one version, and nothing else does", async () => {
  await versioning("Enabled");
  const body = noise(MIB);
  const VersionId = await put("k", body);
  await it.put("k", "newer", { Tagging: "kept=yes" });
  const before = await it.get("k", { VersionId });
  const TagSet = [
    { Key: "a <&>", Value: "é" },
    { Key: "b", Value: "" },
  ];
  await it.s3.putObjectTagging({ ...it.at("k"), VersionId, Tagging: { TagSet } });
  expect(await it.s3.getObjectTagging({ ...it.at("k"), VersionId })).toMatchObject({ TagSet, VersionId });
  const { ETag, LastModified } = before;
  expect(await it.get("k", { VersionId })).toMatchObject({ ETag, LastModified, bytes: body, TagCount: 2 });
  expect(await it.get("k")).toMatchObject({ text: "newer", TagCount: 1 });
  await it.s3.deleteObjectTagging(it.at("k"));
  expect(await it.get("k")).not.toHaveProperty("TagCount");
  const twice = { TagSet: [TagSet[0], TagSet[0]] };
  expect(await refusal(it.s3.putObjectTagging({ ...it.at("k"), Tagging: twice }))).toBe("400 InvalidTag");
  expect(await refusal(it.s3.putObjectTagging({ ...it.at("none"), Tagging: { TagSet } }))).toBe("404 NoSuchKey");
});

test("a bucket keeps its tags, also those that it was created with", async () => {
  const Bucket = "tagged";
  const TagSet = [{ Key: "team", Value: "storage" }];
  await it.s3.createBucket({ Bucket, CreateBucketConfiguration: { Tags: TagSet } });
  expect((await it.s3.getBucketTagging({ Bucket })).TagSet).toEqual(TagSet);
  await it.s3.putBucketTagging({ Bucket, Tagging: { TagSet: [{ Key: "team", Value: "web" }] } });
  expect((await it.s3.getBucketTagging({ Bucket })).TagSet[0].Value).toBe("web");
  await it.s3.deleteBucketTagging({ Bucket });
  expect(await refusal(it.s3.getBucketTagging({ Bucket }))).toBe("404 NoSuchTagSet");
});
