/** Versions, delete markers, amended rows and encrypted objects, as usage, healing and recovery see them. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Upload } from "@aws-sdk/lib-storage";
import { unzipSync } from "fflate";
import { aesGcm, openFragments } from "../../src/codec/fragments.ts";
import { copyDrives, editIndex, recover } from "../services/offline/workbench.ts";
import { Bucket, LARGE, MIB } from "../support/contents.ts";
import { shardFiles, systemFile, untilFilled, untilSettled, wipe } from "../support/drives.ts";
import { runBunker } from "../support/process.ts";
import { until } from "../support/until.ts";
import { type Operated, operate } from "./admin/support.ts";
import { md5, noise } from "./s3/harness.ts";

const [SERVER_KEY, CLIENT_KEY] = [noise(32, "server"), noise(32, "client")];
const KEYS = { BUNKER_KMS_SECRET_KEY: `main:${SERVER_KEY.toBase64()}` };
const ALL_KEYS = { BUNKER_KMS_SECRET_KEY: `${KEYS.BUNKER_KMS_SECRET_KEY},client:${CLIENT_KEY.toBase64()}` };

let t: Operated;
/** In the order of writing. */
const written: { key: string; version?: string; bytes: Buffer; isLatest: boolean }[] = [];
const versionsOf = (key) => written.filter((entry) => entry.key === key);
const supersede = (key) => {
  for (const entry of versionsOf(key)) entry.isLatest = false;
};

beforeAll(async () => {
  t = await operate({ env: { ...KEYS, BUNKER_TRUSTED_PROXIES: "127.0.0.1", BUNKER_SCANNER_SPEED: "fastest" } });
  const { s3 } = t;
  const behindProxy = (next) => (call) => {
    call.request.headers["x-forwarded-proto"] = "https";
    return next(call);
  };
  s3.middlewareStack.add(behindProxy, { step: "build" });
  const setVersioning = (Status) => s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status } });
  const put = async (key, size, input = {}) => {
    const bytes = noise(size, String(written.length));
    const { VersionId } = await new Upload({ client: s3, params: { Bucket, Key: key, Body: bytes, ...input } }).done();
    supersede(key);
    written.push({ key, version: VersionId === "null" ? undefined : VersionId, bytes, isLatest: true });
  };
  await put("history", LARGE);
  await setVersioning("Enabled");
  await s3.putObjectLockConfiguration({ Bucket, ObjectLockConfiguration: { ObjectLockEnabled: "Enabled" } });
  await put("history", LARGE);
  await put("history", 10);
  await put("hidden", LARGE);
  await s3.deleteObject({ Bucket, Key: "hidden" });
  supersede("hidden");
  await put("sse-s3", 70_000, { ServerSideEncryption: "AES256" });
  await put("sse-kms", 6 * MIB + 5, { ServerSideEncryption: "aws:kms" });
  const customer = { SSECustomerKey: CLIENT_KEY.toBase64(), SSECustomerKeyMD5: md5(CLIENT_KEY, "base64") };
  await put("sse-c", MIB + 1, { SSECustomerAlgorithm: "AES256", ...customer });
  for (const { key: Key, version: VersionId } of [written[1], ...versionsOf("sse-s3")]) {
    await s3.putObjectTagging({ Bucket, Key, VersionId, Tagging: { TagSet: [{ Key: "k", Value: "v" }] } });
    await s3.putObjectLegalHold({ Bucket, Key, VersionId, LegalHold: { Status: "ON" } });
  }

  // A null version that is later than the others of its key.
  await s3.createBucket({ Bucket: "suspended" });
  for (const Status of ["Enabled", "Suspended"] as const) {
    await s3.putBucketVersioning({ Bucket: "suspended", VersioningConfiguration: { Status } });
    await put("null-last", 20, { Bucket: "suspended" });
  }
  await untilSettled(t.server.drives);
});
afterAll(() => t[Symbol.asyncDispose]());

test("usage counts every version, and account info names the features", async () => {
  const size = written.slice(0, -2).reduce((sum, { bytes }) => sum + bytes.length, 0);
  await until(async () => {
    const { bucketsUsageInfo } = await t.admin.json("GET", "/datausageinfo");
    expect(bucketsUsageInfo[Bucket]).toMatchObject({ size, objectsCount: 4, versionsCount: 7, deleteMarkersCount: 1 });
  });
  const { Buckets } = await t.admin.json("GET", "/accountinfo");
  expect(Object.fromEntries(Buckets.map(({ name, details }) => [name, details]))).toEqual({
    [Bucket]: { versioning: true, versioningSuspended: false, locking: true },
    suspended: { versioning: false, versioningSuspended: true, locking: false },
  });
});

test("the admin API inspects every version of a key, or one", async () => {
  const recordsOf = async (file) => {
    const reply = await t.admin.bytes("GET", "/inspect-data", { query: { volume: Bucket, file } });
    const files = unzipSync(openFragments(aesGcm(reply.subarray(1, 33)), new Uint8Array(8), reply.subarray(33)));
    return Object.keys(files).flatMap((name) => /-drive1\/(.*)records\.json/.exec(name)?.[1] ?? []);
  };
  const [, older, newer] = versionsOf("history").map(({ version }) => `versions/${version}/`);
  expect(await recordsOf("history")).toEqual(["", newer, older]);
  expect(await recordsOf(`history/${written[1].version}/xl.meta`)).toEqual([older]);
});

test("a heal repairs and names a noncurrent version", async () => {
  for (const file of shardFiles(t.server.drives[2])) rmSync(file);
  const { items, totals } = await t.heal(`${Bucket}/hi`, { scanMode: 2 });
  const damaged = items.filter(({ before }) => before.drives[2].state !== "ok").map(({ versionId }) => versionId);
  expect(damaged.sort()).toEqual([written[0], written[1], written[3]].map(({ version }) => version).sort());
  expect(totals).toMatchObject({ objects: 5, repaired: 3, incomplete: 0 });
});

/** The tests from here on have only the two drives that were wiped and filled. */
test("wiped drives are filled with all of it", async () => {
  await t.heal("", { scanMode: 2 });
  for (const drive of t.server.drives.slice(0, 2)) {
    await wipe(drive);
    await untilFilled(t.server, [drive]);
    await untilSettled(t.server.drives);
  }
  await t.server.stop();
  expect(t.server.output()).not.toContain("ERROR");

  const result = await recoverFrom(filled(), ALL_KEYS);
  expect(result.exitCode, result.output).toBe(0);
  expect(result.objects).toHaveLength(written.length);
  for (const { key, version, bytes, isLatest } of written) {
    const { file, bucket, ...entry } = result.objects.find((one) => one.key === key && one.version === version);
    expect(file).toBe(isLatest ? `${bucket}/${key}` : `_versions/${bucket}/${key}/${version ?? "null"}`);
    expect([entry.isLatest, readFileSync(join(result.folder, file)).equals(bytes)]).toEqual([isLatest, true]);
  }
  expect(result.entryOf("sse-s3")).toMatchObject({ tags: { k: "v" }, legalHold: true, encryption: { kind: "SSE-S3" } });
  const markers = result.entries.filter(({ type }) => type === "deleteMarker");
  expect(markers).toMatchObject([{ key: "hidden", isLatest: true }]);
});

const filled = () => copyDrives(t.server.root, t.server.drives.slice(0, 2));
const recoverFrom = (drives, env = {}) => recover(t.server.root, drives, drives, env);
const shortfalls = ({ objects }) =>
  objects.flatMap(({ key, status }) => (status === "recovered" ? [] : `${key} ${status}`));

test("recover writes out nothing that it cannot decrypt", async () => {
  const result = await recoverFrom(filled(), { BUNKER_KMS_SECRET_KEY: `main:${noise(32).toBase64()}` });
  expect([result.exitCode, shortfalls(result)]).toEqual([
    2,
    ["sse-c encrypted", "sse-kms encrypted", "sse-s3 encrypted"],
  ]);
  expect(result.stderr).toContain('under the key "main", and BUNKER_KMS_SECRET_KEY does not hold that key');
  expect(existsSync(join(result.folder, Bucket, "sse-s3"))).toBe(false);
});

test("an older version does not pass for a latest one that is lost, and its shard files are found", async () => {
  const drives = filled();
  const [, older, newer] = versionsOf("history");
  for (const drive of drives) {
    const sql = "UPDATE records SET record = randomblob(90) WHERE version IN (?, ?)";
    editIndex(drive, (index) => index.run(sql, [older.version, newer.version]));
  }
  const result = await recoverFrom(drives, ALL_KEYS);
  expect(existsSync(join(result.folder, Bucket, "history"))).toBe(false);
  const salvaged = result.objects.filter(({ status }) => status === "unindexed");
  expect(salvaged.map(({ key }) => key)).toEqual(["history"]);
  expect(readFileSync(join(result.folder, salvaged[0].file)).subarray(0, LARGE).equals(older.bytes)).toBe(true);
});

test("files whose version has a record are not salvaged again", async () => {
  const drives = filled();
  rmSync(systemFile(drives[1], "index.db"));
  const { objects } = await recoverFrom(drives, ALL_KEYS);
  expect(objects.filter(({ status }) => status === "unindexed")).toEqual([]);
  expect(objects.find(({ key }) => key === "sse-kms").status).toBe("uncertain");
});

test("inspect says which version is the latest, and checks encrypted shards", async () => {
  const inspect = async (...args) => (await runBunker(["inspect", ...t.server.drives.slice(0, 2), ...args])).stdout;
  const findings = JSON.parse(await inspect("--json", "suspended/null-last")).slice(0, 2);
  expect(findings.map(({ version, isLatest }) => [version, isLatest])).toEqual([
    [undefined, true],
    [versionsOf("null-last")[0].version, false],
  ]);
  expect(await inspect(`${Bucket}/sse-s3`)).toMatch(
    /the latest on this drive.*Encryption +SSE-S3 "main".*Legal hold +on.*for 70056 bytes, intact/s,
  );
});
