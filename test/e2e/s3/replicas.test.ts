/** Versions that were first written elsewhere, as replication and imports send them. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { systemClock } from "../../../src/common/clock.ts";
import { createLog } from "../../../src/common/log.ts";
import { stampAt } from "../../../src/drive/stamps.ts";
import { RemoteStore } from "../../../src/services/remote/remote-store.ts";
import { nameOfForeign, VersionWriter } from "../../../src/services/remote/version-writer.ts";
import { recover } from "../../services/offline/workbench.ts";
import { MIB, md5, noise, refusal, useServer } from "./harness.ts";

const it = useServer({ env: { BUNKER_KMS_SECRET_KEY: `main:${noise(32).toString("base64")}` } });
let remote: RemoteStore;
let writer: VersionWriter;
beforeAll(() => {
  const settings = { origin: it.server.endpoint, credentials: it.server, region: "us-east-1", timeoutMs: 30_000 };
  remote = new RemoteStore(settings, systemClock, createLog("text"));
  writer = new VersionWriter(remote, { isExact: true });
});
afterAll(() => remote.close());

const YEAR_2020 = Date.UTC(2020, 0, 1);
const DAY = 86_400_000;
const versioning = (Status) => it.s3.putBucketVersioning({ Bucket: it.bucket, VersioningConfiguration: { Status } });
const laterStamp = (seconds) => stampAt((Date.now() + seconds * 1000) * 1000, "0000000000");

function versionAt(second, id, content, more = {}) {
  const modifiedAt = YEAR_2020 + second * 1000;
  const name = nameOfForeign(id, modifiedAt * 1000);
  const version = { key: "k", ...name, modifiedAt, size: content.length, etag: md5(content), ...more };
  return { storageClass: "STANDARD", headers: {}, ...version, content: Buffer.from(content) };
}

function write(version) {
  async function* chunks(offset, length) {
    yield version.content.subarray(offset, offset + length);
  }
  return writer.write(it.bucket, version, chunks);
}

async function history(MaxKeys = 1000) {
  const ids = [];
  for (let page = {}; page.IsTruncated !== false; ) {
    const { NextKeyMarker: KeyMarker, NextVersionIdMarker: VersionIdMarker } = page;
    page = await it.s3.listObjectVersions({ Bucket: it.bucket, MaxKeys, KeyMarker, VersionIdMarker });
    const all = [...(page.Versions ?? []), ...(page.DeleteMarkers ?? [])];
    ids.push(...all.sort((a, b) => b.LastModified - a.LastModified).map(({ VersionId }) => VersionId));
  }
  return ids;
}

test("versions with foreign ids keep them, and their order, however they arrive", async () => {
  await versioning("Enabled");
  const ids = [crypto.randomUUID(), crypto.randomUUID(), "", crypto.randomUUID()];
  const versions = ids.map((id, at) => versionAt(at, id, `content ${at}`));
  versions[1] = versionAt(1, ids[1], "", { isDeleteMarker: true, etag: "" });
  await Promise.all([3, 0, 2, 1, 0, 3, 1, 2].map((at) => write(versions[at])));

  const newestFirst = ids.map((id) => id || "null").reverse();
  expect(await history()).toEqual(newestFirst);
  expect(await history(1)).toEqual(newestFirst);
  expect(await it.get("k")).toMatchObject({ text: "content 3", VersionId: ids[3] });
  expect(await it.get("k", { VersionId: ids[0] })).toMatchObject({
    text: "content 0",
    LastModified: new Date(YEAR_2020),
  });
  expect(await refusal(it.get("k", { VersionId: ids[1] }))).toBe("405 MethodNotAllowed");

  const tagged = await it.s3.putObjectTagging({ ...it.at("k"), VersionId: ids[0], Tagging: { TagSet: [] } });
  expect(tagged.VersionId).toBe(ids[0]);
  expect((await it.s3.deleteObject({ ...it.at("k"), VersionId: ids[3] })).VersionId).toBe(ids[3]);
  expect(await refusal(it.get("k", { VersionId: ids[3] }))).toBe("404 NoSuchVersion");
  expect((await it.get("k")).text).toBe("content 2");
});

test("an alias that comes again with another time is the same version", async () => {
  await versioning("Enabled");
  const id = crypto.randomUUID();
  await write(versionAt(0, id, "first"));
  await write(versionAt(0.5, id, "other"));
  expect(await history()).toEqual([id]);
  expect((await it.get("k")).text).toBe("first");
});

test("a write here ranks above a version from a clock that is ahead", async () => {
  await versioning("Enabled");
  await write(versionAt((Date.now() - YEAR_2020) / 1000 + 600, "not a uuid", "ahead", { modifiedAt: 1 }));
  await it.put("k", "later");
  expect((await it.get("k")).text).toBe("later");
  await expect(write(versionAt(20 * 365 * 86_400, "x", "far"))).rejects.toMatchObject({
    remoteCode: "InvalidArgument",
  });
});

test("a null version replaces only an older one, and none once versioning is enabled", async () => {
  await write(versionAt(2, "", "two"));
  await write(versionAt(1, "", "one"));
  expect((await it.get("k")).text).toBe("two");
  await write(versionAt(3, "", "three"));
  expect((await it.get("k")).text).toBe("three");
  await expect(write(versionAt(4, crypto.randomUUID(), "id"))).rejects.toMatchObject({ remoteCode: "InvalidRequest" });

  await versioning("Enabled");
  const second = versionAt(5, "", "five");
  await write(second);
  expect((await it.get("k")).text).toBe("five");
  await writer.remove(it.bucket, second);
  await writer.remove(it.bucket, second);
  expect(await it.get("k")).toMatchObject({ text: "three", VersionId: "null" });
});

test("parts, ETags and checksums stay, under this server's keys", async () => {
  await versioning("Enabled");
  const content = noise(2 * MIB);
  const parts = [MIB, MIB - 5, 5].map((size, at) => ({ number: 2 * at + 1, size }));
  const encryption = { kind: "SSE-KMS", keyName: "unknown here" };
  const version = versionAt(0, crypto.randomUUID(), content, {
    parts,
    etag: "abc-3",
    encryption,
    tags: [["é +", "&="]],
  });
  await write(version);
  await write(version);

  const object = await it.get("k");
  expect(object).toMatchObject({ ETag: '"abc-3"', SSEKMSKeyId: "main" });
  expect(object.ChecksumCRC32).toBeUndefined();
  expect(object.bytes.equals(content)).toBe(true);
  expect((await it.s3.getObjectTagging(it.at("k"))).TagSet).toEqual([{ Key: "é +", Value: "&=" }]);
  expect((await it.s3.listMultipartUploads({ Bucket: it.bucket })).Uploads).toBeUndefined();

  const checksum = { algorithm: "CRC32", type: "FULL_OBJECT", value: "AAAAAA==" };
  await expect(write(versionAt(1, "x", content, { checksum }))).rejects.toMatchObject({ remoteCode: "BadDigest" });
});

test("the later change of tags wins, and the longer retention", async () => {
  await versioning("Enabled");
  await it.s3.putObjectLockConfiguration({
    Bucket: it.bucket,
    ObjectLockConfiguration: { ObjectLockEnabled: "Enabled" },
  });
  const until = (days) => ({ mode: "COMPLIANCE", until: Date.UTC(2100, 0, 1) + days * DAY });
  const version = versionAt(0, crypto.randomUUID(), "locked", { retention: until(5) });
  expect(await writer.update(it.bucket, version)).toBe(false);
  await write(version);
  const change = (seconds, value, days) => {
    const amended = { tags: laterStamp(seconds), retention: laterStamp(seconds) };
    return writer.update(it.bucket, { ...version, tags: [["a", value]], retention: until(days), amended });
  };
  await change(2000, "later", 1);
  await change(1000, "earlier", 9);

  expect((await it.s3.getObjectTagging(it.at("k"))).TagSet).toEqual([{ Key: "a", Value: "later" }]);
  expect((await it.get("k")).ObjectLockRetainUntilDate.getTime()).toBe(until(9).until);
  await expect(writer.remove(it.bucket, version)).rejects.toMatchObject({ remoteCode: "AccessDenied" });
});

test("recovery calls a version by the id that clients know", async () => {
  await versioning("Enabled");
  const [older, marker] = [crypto.randomUUID(), crypto.randomUUID()];
  await write(versionAt(0, older, "older"));
  await write(versionAt(1, marker, "", { isDeleteMarker: true, etag: "" }));
  await it.server.stop();

  const { entries } = await recover(it.server.root, it.server.drives);
  expect(entries.filter(({ bucket, key }) => key && bucket === it.bucket)).toMatchObject([
    { version: marker },
    { version: older, file: `_versions/${it.bucket}/k/${older}` },
  ]);
});
