import { afterAll, beforeAll, beforeEach, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { S3 } from "@aws-sdk/client-s3";
import { PLAIN_CHUNK_BYTES } from "../../../src/codec/cipher.ts";
import { scrape } from "../../admin/scrape.ts";
import { clientOf } from "../../support/contents.ts";
import { countRows, shardFiles, systemFile, untilFilled, untilSettled, wipe } from "../../support/drives.ts";
import { runBunker, startServer, type TestServer } from "../../support/server.ts";
import { until } from "../../support/until.ts";
import { operatorOf, startWebhook } from "../admin/support.ts";
import { MIB, md5, noise, refusal } from "../s3/harness.ts";
import { FAST, HotBucket, remainsIn, s3Tier, startCold, startRelay } from "./support.ts";

let server: TestServer;
let coldServer: TestServer;
let cold: S3;
let relay: Awaited<ReturnType<typeof startRelay>>;
/** Each test has a bucket, and a tier with a remote bucket, of its own. */
let hot: HotBucket;
let TIER: string;
let tests = 0;

beforeAll(async () => {
  const env = {
    ...FAST,
    BUNKER_BUFFER_MEMORY: "64MiB",
    BUNKER_KMS_SECRET_KEY: `main:${noise(32).toString("base64")}`,
    BUNKER_WEBSITE_DOMAIN: "web.test",
    BUNKER_TRUSTED_PROXIES: "127.0.0.1",
  };
  [server, coldServer] = await Promise.all([startServer({ env }), startCold()]);
  cold = clientOf(coldServer);
  relay = await startRelay(coldServer);
});
beforeEach(async () => {
  relay.reset();
  // What stayed would be walked, patrolled and healed during every later test.
  await hot?.deleteByForce().catch(() => {});
  const Bucket = `bucket-${++tests}`;
  TIER = `COLD${tests}`;
  await cold.createBucket({ Bucket });
  hot = await HotBucket.create(server, Bucket, s3Tier(TIER, relay, Bucket, { Prefix: "a b/é" }));
});
afterAll(async () => {
  relay.close();
  await Promise.all([server.dispose(), coldServer.dispose()]);
  expect(/A background chore failed.*/.exec(server.output())?.[0]).toBeUndefined();
});

const remains = () => remainsIn(cold, hot.Bucket);
const untilRemains = (count) => until(async () => expect(await remains()).toHaveLength(count));
const copiesOnDrive = () => countRows(server.drives[0], "records WHERE bucket = 0 AND key LIKE 'tiering/copies/%'");

async function hear(...Events) {
  const hook = startWebhook();
  await operatorOf(server).set(`notify_webhook:${TIER} endpoint=${hook.url}`);
  const NotificationConfiguration = { QueueConfigurations: [{ QueueArn: `arn:minio:sqs::${TIER}:webhook`, Events }] };
  await hot.s3.putBucketNotificationConfiguration({ Bucket: hot.Bucket, NotificationConfiguration });
  return hook;
}

test("a tier is checked when it is added or changed, and its secret is neither shown nor stored in the clear", async () => {
  const { admin, Bucket } = hot;
  const add = async (body, query = {}) => {
    const { status, Code, Message } = await admin.refusal("PUT", "/tier", { body, query, encrypt: true });
    return `${status} ${Code} ${Message}`;
  };
  const other = (more, name = "OTHER") => s3Tier(name, relay, Bucket, more);
  expect(await add(other({ SecretKey: "wrong-secret" }))).toMatch(/^400 .*listing objects.*SignatureDoesNotMatch/);
  expect(await add(other({ Bucket: "missing" }))).toMatch(/^400 .*NoSuchBucket/);
  expect(await add(other({}, TIER))).toMatch(/^409 XMinioAdminTierAlreadyExists/);
  expect(await add(other({}, "lower<"))).toMatch(/^400 XMinioAdminTierNameNotUpperCase/);
  expect(await add(other({}, "STANDARD"))).toMatch(/^400 XMinioAdminTierReserved/);
  expect(await add(other({ Endpoint: "file:///etc" }))).toMatch(/^400 .*http or https/);
  expect(await add(other({ Prefix: "a/../b" }))).toMatch(/^400 .*prefix/);
  expect(await add(other({ AWSRole: true }))).toMatch(/^501 /);
  expect(await add({ Type: "s3", Name: "X", S3: other({ StorageClass: "GLACIER" }).MinIO })).toMatch(/^400 .*at once/);
  const Creds = btoa(JSON.stringify({ type: "external_account" }));
  expect(await add({ Type: "gcs", Name: "X", GCS: { Endpoint: relay.endpoint, Bucket, Creds } })).toMatch(
    /service account/,
  );
  for (const [method, step] of [
    ["PUT", "writing"],
    ["DELETE", "deleting"],
  ]) {
    relay.before = (passage) => Object.assign(passage, passage.method === method && { status: 403 });
    expect(await add(other({ Prefix: method }))).toMatch(new RegExp(`^400 .*${step}`));
  }
  relay.reset();
  // The probe that could not be deleted is there.
  expect(await add(other({ Prefix: "DELETE" }))).toMatch(/^409 .*--force/);
  expect(await add(other({ Prefix: "DELETE" }), { force: true })).toMatch(/^204 /);

  const edit = async (secret) =>
    (await admin.refusal("POST", `/tier/${TIER}`, { body: { access: relay.accessKey, secret }, encrypt: true })).status;
  expect([await edit("wrong-secret"), await edit(relay.secretKey)]).toEqual([400, 204]);
  expect((await admin.refusal("GET", `/tier/${TIER}`)).status).toBe(204);
  expect((await admin.refusal("GET", "/tier/NONE")).Code).toBe("XMinioAdminTierNotFound");
  expect((await admin.json("GET", "/tier"))[0]).toMatchObject(
    s3Tier(TIER, { ...relay, secretKey: "REDACTED" }, Bucket),
  );
  const stored = server.drives.flatMap((drive) =>
    ["index.db", "index.db-wal"].map((name) => readFileSync(systemFile(drive, name))),
  );
  expect(stored.some((bytes) => bytes.includes(relay.secretKey))).toBe(false);
});

test("rules read back as written, and must name tiers in a possible order", async () => {
  await hot.addTier(s3Tier("FURTHER", relay, hot.Bucket, { Prefix: "further" }));
  const step = (Days, StorageClass = TIER) => ({ Days, StorageClass });
  const rules = [
    { ID: "a", Transitions: [step(0), step(90, "FURTHER")], Expiration: { Days: 100 } },
    { ID: "b", Transitions: [{ Date: new Date("2099-01-01"), StorageClass: TIER }] },
    { ID: "c", NoncurrentVersionTransitions: [{ NoncurrentDays: 3, NewerNoncurrentVersions: 2, StorageClass: TIER }] },
  ];
  const read = () => hot.s3.getBucketLifecycleConfiguration({ Bucket: hot.Bucket });
  await hot.configure(...rules);
  expect(await read()).toMatchObject({ Rules: rules, TransitionDefaultMinimumObjectSize: "varies_by_storage_class" });
  // As mc writes 0 days.
  await hot.configure({ Transitions: [step(undefined)], NoncurrentVersionTransitions: [{ StorageClass: TIER }] });
  expect((await read()).Rules).toMatchObject([
    { Transitions: [step(0)], NoncurrentVersionTransitions: [{ NoncurrentDays: 0 }] },
  ]);
  for (const [rule, answer] of [
    [{ Transitions: [step(1, "GLACIER")] }, "400 InvalidStorageClass"],
    [{ Transitions: [step(-1)] }, "400 InvalidArgument"],
    [{ Transitions: [{ ...step(1), Date: new Date("2099-01-01") }] }, "400 MalformedXML"],
    [{ Transitions: [step(1), step(2)] }, "400 InvalidRequest"],
    [{ Transitions: [step(5)], Expiration: { Days: 5 } }, "400 InvalidArgument"],
  ]) {
    expect(await refusal(hot.configure(rule))).toBe(answer);
  }
});

test("a version reads the same from its tier: whole, by range, by part and as a copy, encrypted or not", async () => {
  const { s3, Bucket } = hot;
  const asBehindTls = (next) => (call) => {
    call.request.headers["x-forwarded-proto"] = "https";
    return next(call);
  };
  s3.middlewareStack.add(asBehindTls, { step: "build" });
  const key = noise(32, "customer");
  const customer = {
    SSECustomerAlgorithm: "AES256",
    SSECustomerKey: key.toString("base64"),
    SSECustomerKeyMD5: md5(key, "base64"),
  };
  const parts = [noise(5 * MIB + 1, "first"), noise(100_000, "second")];
  const [small, large, joined] = [noise(1000), noise(600_000, "large"), Buffer.concat(parts)];
  await hot.put("small", small, { StorageClass: "REDUCED_REDUNDANCY", Metadata: { a: "b" }, Tagging: "k=v" });
  await hot.put("small-sse", small, { ServerSideEncryption: "AES256" });
  await hot.put("large", large);
  await hot.put("large-sse", large, customer);
  await hot.putParts("parts", parts, { ChecksumAlgorithm: "CRC32" });
  await hot.putParts("parts-sse", parts, customer, customer);
  await hot.put("~empty", noise(0));
  const objects = [
    ["small", small],
    ["small-sse", small],
    ["large", large],
    ["large-sse", large, customer],
    ["parts", joined],
    ["parts-sse", joined, customer],
  ];
  const describe = async ([name, , unlock]) => {
    const ObjectAttributes = ["ETag", "Checksum", "ObjectParts", "ObjectSize", "StorageClass"];
    const head = await s3.headObject(hot.at(name, { ...unlock, ChecksumMode: "ENABLED" }));
    const attributes = await s3.getObjectAttributes(hot.at(name, { ...unlock, ObjectAttributes }));
    return [head, attributes].map(({ $metadata, ...rest }) => rest);
  };
  const before = await Promise.all(objects.map(describe));

  await hot.moveAllTo(TIER);
  await hot.untilClasses(...objects.map(() => TIER), "STANDARD");
  await hot.dropRules();
  expect((await s3.listObjectsV2({ Bucket })).Contents[0].StorageClass).toBe(TIER);
  const moved = before.map((replies) => replies.map((reply) => ({ ...reply, StorageClass: TIER })));
  expect(await Promise.all(objects.map(describe))).toEqual(moved);
  await until(() => expect(server.drives.flatMap(shardFiles)).toEqual([]));

  const readBack = async ([name, bytes, unlock]) => {
    await hot.expectBytes(name, bytes, unlock);
    for (const edge of [1, PLAIN_CHUNK_BYTES, 256 * 1024, parts[0].length, bytes.length - 1].filter(
      (at) => at < bytes.length,
    )) {
      await hot.expectBytes(name, bytes.subarray(edge - 1, edge + 1), {
        ...unlock,
        Range: `bytes=${edge - 1}-${edge}`,
      });
    }
    if (bytes === joined) await hot.expectBytes(name, parts[1], { ...unlock, PartNumber: 2 });
  };
  await Promise.all(objects.map(readBack));
  // The tier has plain objects as they are, and no plaintext of the others.
  const remote = await Promise.all((await remains()).map((Key) => new HotBucket(coldServer, Bucket).get(Key)));
  expect(remote.filter((bytes) => bytes.includes(large.subarray(0, 32)))).toEqual([large]);

  const Statement = [{ Effect: "Allow", Principal: "*", Action: "s3:GetObject", Resource: `arn:aws:s3:::${Bucket}/*` }];
  await s3.putBucketPolicy({ Bucket, Policy: JSON.stringify({ Version: "2012-10-17", Statement }) });
  await s3.putBucketWebsite({ Bucket, WebsiteConfiguration: { IndexDocument: { Suffix: "small" } } });
  const page = await fetch(server.endpoint, { headers: { host: `${Bucket}.web.test` } });
  expect(small.equals(await page.bytes())).toBe(true);

  await s3.putObjectTagging(hot.at("parts", { Tagging: { TagSet: [{ Key: "new", Value: "tag" }] } }));
  await s3.copyObject(hot.at("copy", { CopySource: `${Bucket}/parts` }));
  await hot.expectBytes("copy", joined);
  const upload = hot.at("piece", { UploadId: (await s3.createMultipartUpload(hot.at("piece"))).UploadId });
  const copied = await s3.uploadPartCopy({
    ...upload,
    PartNumber: 1,
    CopySource: `${Bucket}/large`,
    CopySourceRange: "bytes=5-300000",
  });
  expect(copied.CopyPartResult.ETag).toBe(`"${md5(large.subarray(5, 300_001))}"`);
  // A copy onto itself brings it back for good.
  await s3.copyObject(hot.at("large", { CopySource: `${Bucket}/large` }));
  expect((await s3.headObject(hot.at("large"))).StorageClass).toBeUndefined();
  await untilRemains(objects.length - 1);
});

test("noncurrent versions move by their own rule, move on to later steps, and are counted by tier", async () => {
  const { Bucket, admin } = hot;
  await hot.addTier(s3Tier("LAST", relay, Bucket, { Prefix: "last" }));
  await hot.setVersioning("Enabled");
  const versions = [];
  for (const text of ["1", "22", "333", "4444"]) versions.push({ text, ...(await hot.put("k", text)) });
  const steps = [{ NoncurrentDays: 0, NewerNoncurrentVersions: 1, StorageClass: TIER }];
  await hot.configure({ NoncurrentVersionTransitions: steps });
  await hot.untilClasses("STANDARD", "STANDARD", TIER, TIER);
  steps.push({ NoncurrentDays: 1, NewerNoncurrentVersions: 2, StorageClass: "LAST" });
  await hot.configure({ NoncurrentVersionTransitions: steps, Transitions: [{ Days: 0, StorageClass: TIER }] });
  await hot.untilClasses(TIER, "STANDARD", TIER, "LAST");
  await untilRemains(3);
  for (const { text, VersionId } of versions) await hot.expectBytes("k", text, { VersionId });

  await until(async () => {
    const stats = Object.fromEntries((await admin.json("GET", "/tier-stats")).map(({ Name, Stats }) => [Name, Stats]));
    expect(stats[TIER]).toEqual({ totalSize: 6, numVersions: 2, numObjects: 1 });
    expect(stats.LAST).toEqual({ totalSize: 1, numVersions: 1, numObjects: 0 });
    expect((await admin.json("GET", "/datausageinfo")).tierStats[TIER]).toEqual(stats[TIER]);
    const metrics = await scrape(server, "cluster");
    expect(metrics.value("minio_cluster_ilm_transitioned_bytes", { tier: TIER })).toBe(6);
    expect(metrics.value("minio_node_tier_requests_success", { tier: TIER })).toBeGreaterThan(0);
  });
  const env = { BUNKER_ROOT_USER: server.accessKey, BUNKER_ROOT_PASSWORD: server.secretKey };
  const { stdout } = await runBunker(["usage", Bucket, "--endpoint", server.endpoint], { env });
  expect(stdout).toContain(`In the tier ${TIER}: 6 B in 2 versions.`);
});

test("a restored copy serves while the tier is down, by version too, and goes when its days are over", async () => {
  const { s3 } = hot;
  await using hook = await hear("s3:ObjectRestore:*", "s3:ObjectTransition:*");
  await hot.setVersioning("Enabled");
  const bytes = noise(700_000);
  const { VersionId } = await hot.put("k", bytes, { ServerSideEncryption: "AES256" });
  await hot.put("k", "newer");
  const restore = (Days, more = { VersionId }) => s3.restoreObject(hot.at("k", { ...more, RestoreRequest: { Days } }));
  const state = async () => (await s3.headObject(hot.at("k", { VersionId }))).Restore;
  const listed = async () => {
    const { Versions } = await s3.listObjectVersions({
      Bucket: hot.at("k").Bucket,
      OptionalObjectAttributes: ["RestoreStatus"],
    });
    return Versions.map(({ RestoreStatus }) => RestoreStatus);
  };
  await hot.configure({ NoncurrentVersionTransitions: [{ NoncurrentDays: 0, StorageClass: TIER }] });
  await hot.untilClasses("STANDARD", TIER);
  expect(await refusal(restore(1, {}))).toBe("403 InvalidObjectState");
  expect(await refusal(restore(0))).toBe("400 InvalidArgument");

  relay.before = (passage) => Object.assign(passage, { status: 503 });
  expect((await restore(1000)).$metadata.httpStatusCode).toBe(202);
  expect(await state()).toBe('ongoing-request="true"');
  expect(await listed()).toEqual([undefined, { IsRestoreInProgress: true }]);
  expect(await refusal(restore(1))).toBe("409 RestoreAlreadyInProgress");
  expect(await refusal(hot.get("k", { VersionId }))).toBe("503 ServiceUnavailable");
  relay.reset();
  await until(async () => expect(await state()).toMatch(/^ongoing-request="false", expiry-date=".* GMT"$/));
  expect(await listed()).toEqual([undefined, { IsRestoreInProgress: false, RestoreExpiryDate: expect.any(Date) }]);
  relay.before = (passage) => Object.assign(passage, { status: 503 });
  await hot.expectBytes("k", bytes, { VersionId });
  await hot.expectBytes("k", bytes.subarray(300_000), { VersionId, Range: "bytes=300000-" });
  relay.reset();
  expect(await copiesOnDrive()).toBe(1);

  expect((await restore(1)).$metadata.httpStatusCode).toBe(200);
  await until(async () => expect([await state(), await copiesOnDrive()]).toEqual([undefined, 0]));
  await hot.expectBytes("k", bytes, { VersionId });
  const names = ["Transition:Complete", "Restore:Post", "Restore:Completed", "Restore:Delete"];
  await until(() =>
    expect(hook.entries.map(({ EventName }) => EventName)).toEqual(names.map((name) => `s3:Object${name}`)),
  );

  await restore(1000);
  await until(async () => expect(await copiesOnDrive()).toBe(1));
  await s3.deleteObject(hot.at("k", { VersionId }));
  await until(async () => expect([await remains(), await copiesOnDrive()]).toEqual([[], 0]));
});

test("however a version goes, its remote object follows, and only then can the tier", async () => {
  const { s3, admin, Bucket } = hot;
  await cold.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  const keys = ["single", "batch", "put", "completed", "expired", "suspended", "forced"];
  for (const key of keys) await hot.put(key, key);
  await hot.moveAllTo(TIER);
  await hot.untilClasses(...keys.map(() => TIER));
  const removal = async (query = {}) => (await admin.refusal("DELETE", `/tier/${TIER}`, { query })).Message;
  expect(await removal()).toContain("lifecycle rule");
  await hot.dropRules();
  expect(await removal()).toContain("holds versions");
  expect(await removal({ force: true })).toContain("holds or is receiving");

  let left = keys.length;
  for (const remove of [
    () => s3.deleteObject(hot.at("single")),
    () => s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key: "batch" }] } }),
    () => hot.put("put", "new"),
    () => hot.putParts("completed", [noise(9)]),
    () => hot.configure({ Filter: { Prefix: "expired" }, Expiration: { Date: new Date("2020-01-01") } }),
    () => hot.setVersioning("Suspended").then(() => s3.deleteObject(hot.at("suspended"))),
  ]) {
    await remove();
    await untilRemains(--left);
  }
  await hot.expectBytes("forced", "forced");
  await hot.deleteByForce();
  await untilRemains(0);
  await until(async () => expect(await removal()).toBeUndefined());
});

test("a tier that fails or alters bytes costs no data, and gets no wrong bytes to a client", async () => {
  const bytes = noise(600_000);
  await hot.put("k", bytes);
  await using hook = await hear("s3:ObjectTransition:Failed", "s3:LifecycleTransition");
  let spoiled = 0;
  relay.before = ({ method, body }) => {
    if (method === "PUT") body[body.length - 1] ^= Number(++spoiled > 0);
  };
  await hot.moveAllTo(TIER);
  await until(() => expect(spoiled).toBeGreaterThan(1));
  expect(await hot.classes()).toEqual(["STANDARD"]);
  relay.reset();
  await hot.untilClasses(TIER);
  await untilRemains(1);
  await hot.dropRules();
  const heard = () => [...new Set(hook.entries.map(({ EventName }) => EventName))];
  await until(() => expect(heard()).toEqual(["s3:ObjectTransition:Failed", "s3:LifecycleTransition"]));

  const [Key] = await remains();
  const replace = (Body) => cold.putObject({ Bucket: hot.Bucket, Key, Body });
  await replace(Buffer.from(bytes).fill(0, 599_990));
  await hot.expectBytes("k", bytes.subarray(0, 10), { Range: "bytes=0-9" });
  expect(await refusal(hot.get("k", { Range: "bytes=-100" }))).toBe("503 ServiceUnavailable");
  expect(await refusal(hot.get("k"))).not.toBe("accepted");
  await replace(bytes.subarray(0, 1000));
  expect(await refusal(hot.get("k"))).toBe("503 ServiceUnavailable");
  await replace(bytes);
  await hot.expectBytes("k", bytes);

  let refused = 0;
  relay.before = (passage) => Object.assign(passage, { status: ++refused && 503 });
  await hot.s3.deleteObject(hot.at("k"));
  await until(() => expect(refused).toBeGreaterThan(1));
  expect((await hot.admin.refusal("DELETE", `/tier/${TIER}`)).status).toBe(409);
  relay.reset();
  await untilRemains(0);
});

test("a version that is overwritten or retagged during its upload stays, and the upload goes", async () => {
  await hot.put("k", "old", { Tagging: "move=yes" });
  const changes = [() => hot.put("k", "new", { Tagging: "move=yes" }), () => hot.s3.deleteObjectTagging(hot.at("k"))];
  relay.after = ({ method }) => method === "PUT" && changes.shift()?.();
  await hot.configure({
    Filter: { Tag: { Key: "move", Value: "yes" } },
    Transitions: [{ Days: 0, StorageClass: TIER }],
  });
  await until(() => expect(changes).toEqual([]));
  await untilRemains(0);
  expect(await hot.classes()).toEqual(["STANDARD"]);
  await hot.expectBytes("k", "new");
});

test("a tier that is slow gets a small share of the node's transfers", async () => {
  const keys = [..."abcdefgh"];
  await Promise.all(keys.map((key) => hot.put(key, key)));
  let [underWay, most] = [0, 0];
  relay.before = async ({ method }) => {
    if (method !== "PUT") return;
    most = Math.max(most, ++underWay);
    await Bun.sleep(100);
    underWay--;
  };
  await hot.moveAllTo(TIER);
  await hot.untilClasses(...keys.map(() => TIER));
  // Of the 11 downloads that these buffers allow.
  expect(most).toBeLessThanOrEqual(3);
});

test("a tier that has lost objects is blamed for it, and not the one that they should move on to", async () => {
  await hot.put("k", "k");
  await hot.moveAllTo(TIER);
  await hot.untilClasses(TIER);
  await cold.deleteObject({ Bucket: hot.Bucket, Key: (await remains())[0] });
  await hot.addTier(s3Tier("NEXT", coldServer, hot.Bucket, { Prefix: "next" }));
  await using hook = await hear("s3:ObjectTransition:Failed");
  const step = (Days, StorageClass) => ({ Days, StorageClass });
  await hot.configure({ Transitions: [step(0, TIER), step(1, "NEXT")] });
  await until(() => expect(hook.entries).not.toEqual([]));
  await until(() => expect(server.output()).toMatch(new RegExp(`A tier fails.*${TIER}.*reading`)));
  expect(server.output()).not.toMatch(/A tier fails.*NEXT/);
});

test("a tier that leads back to the same bucket does not move its own objects for ever", async () => {
  await hot.addTier(s3Tier("LOOP", server, hot.Bucket, { Prefix: "loop" }));
  await hot.put("a", "a");
  await hot.moveAllTo("LOOP");
  await hot.untilClasses("LOOP", "STANDARD");
  // The walk that finds this one finds the remote object of the first too.
  await hot.put("b", "b");
  await hot.untilClasses("LOOP", "LOOP", "STANDARD", "STANDARD");
  await hot.expectBytes("a", "a");
});

test("replaced drives get what is kept of a moved version", async () => {
  const parts = [noise(5 * MIB), noise(10)];
  await hot.putParts("k", parts);
  await hot.moveAllTo(TIER);
  await hot.untilClasses(TIER);
  await untilSettled(server.drives);
  for (const pair of [server.drives.slice(0, 2), server.drives.slice(2)]) {
    await server.stop();
    await wipe(...pair);
    await server.start();
    await untilFilled(server, pair);
  }
  await hot.expectBytes("k", parts[1], { PartNumber: 2 });
  const { items } = await operatorOf(server).heal(hot.Bucket, { scanMode: 2 });
  expect(items.at(-1)).toMatchObject({
    object: "k",
    parityBlocks: 2,
    before: { drives: Array(4).fill({ state: "ok" }) },
  });
});

test("a stop waits for no tier, the offline tools say where bytes are, and removals wait for no patrol", async () => {
  await hot.put("k", "k");
  await hot.moveAllTo(TIER);
  await hot.untilClasses(TIER);
  const [Key] = await remains();
  await hot.put("other", "other");
  await hot.untilClasses(TIER, TIER);
  const stalled = Promise.withResolvers();
  relay.before = ({ method }) => method === "PUT" && new Promise(() => stalled.resolve());
  await hot.put("stalled", "stalled");
  await stalled.promise;
  expect(await server.stop()).toBe(0);
  relay.reset();

  const rescue = join(server.root, "rescue");
  expect((await runBunker(["recover", ...server.drives, "--to", rescue])).exitCode).toBe(2);
  const [manifest] = new Bun.Glob("*.jsonl").scanSync({ cwd: rescue, absolute: true });
  const entry = Bun.JSONL.parse(readFileSync(manifest, "utf8")).find(
    ({ bucket, key }) => bucket === hot.Bucket && key === "k",
  );
  expect(entry).toMatchObject({
    status: "tiered",
    remote: { tier: TIER, url: `${relay.endpoint}/${hot.Bucket}/${Key}` },
  });
  expect((await runBunker(["inspect", server.drives[0], `${hot.Bucket}/k`])).stdout).toContain(
    `${TIER}, as ${entry.remote.object}`,
  );

  // The first patrol is then a minute away, which is longer than a test waits.
  await server.start({ env: { BUNKER_LIFECYCLE_DAY: "24h" } });
  await hot.expectBytes("stalled", "stalled");
  await hot.put("k", "new");
  await untilRemains(1);
  await hot.deleteByForce();
  await untilRemains(0);
});
