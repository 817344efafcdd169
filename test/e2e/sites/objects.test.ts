/** Objects between two linked sites, with different clocks, regions and KMS keys. The tests build on each other. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { hash, randomBytes } from "node:crypto";
import { until } from "../../support/until.ts";
import { allow, arn, policyOf } from "../iam/people.ts";
import { cut, type Site, startSite } from "./support.ts";

const Bucket = "shared";
const LOAD_MS = Number(process.env.BUNKER_TEST_SITE_LOAD_MS ?? 300);

let [a, b]: Site[] = [];

beforeAll(async () => {
  [a, b] = await Promise.all([startSite("a"), startSite("b", 5 * 60_000, { MINIO_REGION: "eu-west-1" })]);
});
afterAll(() => Promise.all([a, b].map((site) => site?.dispose())));

/** Every version and delete marker, in the order of the listing, with a hash of its bytes. */
async function versionsAt({ s3 }: Site, Bucket: string) {
  const found = [];
  for (let page = { IsTruncated: true }; page.IsTruncated; ) {
    page = await s3.listObjectVersions({
      Bucket,
      KeyMarker: page.NextKeyMarker,
      VersionIdMarker: page.NextVersionIdMarker,
    });
    for (const { Key, VersionId, IsLatest, LastModified, ETag } of page.Versions ?? []) {
      const bytes = await (await s3.getObject({ Bucket, Key, VersionId })).Body.transformToByteArray();
      found.push({ Key, VersionId, IsLatest, LastModified, ETag, sha256: hash("sha256", bytes) });
    }
    found.push(...(page.DeleteMarkers ?? []).map(({ Key, VersionId, IsLatest }) => ({ Key, VersionId, IsLatest })));
  }
  return found.sort((one, other) => (one.Key + one.VersionId < other.Key + other.VersionId ? -1 : 1));
}

function agreed(bucket: string, other = b) {
  return until(async () => {
    const versions = await versionsAt(a, bucket);
    expect(await versionsAt(other, bucket)).toEqual(versions);
    return versions;
  });
}

const keysIn = async (bucket: string) => (await agreed(bucket)).map(({ Key }) => Key);
const put = (site: Site, Bucket: string, Key: string) =>
  site.s3.putObject({ Bucket, Key, Body: `${Key} at ${site.label}` });

test("what was there before the link is sent, and what is written later goes both ways", async () => {
  await a.s3.createBucket({ Bucket });
  await put(a, Bucket, "old");
  await a.add([a, b]);
  await until(() =>
    b.s3.putObject({ Bucket, Key: "sealed", Body: randomBytes(200_000), ServerSideEncryption: "AES256" }),
  );
  await put(a, Bucket, "new");
  expect(await keysIn(Bucket)).toEqual(["new", "old", "sealed"]);

  await until(async () => {
    const { Metrics } = await a.status({ metrics: true });
    expect(Metrics).toMatchObject({ replicaCount: 1, queued: { curr: { count: 0 } } });
    expect(Metrics.replMetrics[b.id]).toMatchObject({ isOnline: true });
    expect(Metrics.replMetrics[b.id].replicatedCount).toBeGreaterThanOrEqual(2);
  });
});

test("a locked version is locked at the other site", async () => {
  await b.s3.createBucket({ Bucket: "locked", ObjectLockEnabledForBucket: true });
  const retention = { ObjectLockMode: "COMPLIANCE", ObjectLockRetainUntilDate: new Date(Date.now() + 3600_000) };
  const { VersionId } = await b.s3.putObject({ Bucket: "locked", Key: "kept", Body: "kept", ...retention });
  await agreed("locked");
  expect(await a.tries("DELETE", `/locked/kept?versionId=${VersionId}`)).toBe("403 AccessDenied");
});

test("a bucket policy that holds clients to a header does not keep replicas out", async () => {
  await a.s3.createBucket({ Bucket: "guarded" });
  const Condition = { StringNotEquals: { "aws:Referer": "app" } };
  const deny = { Effect: "Deny", Principal: "*", Action: "s3:PutObject", Resource: arn("guarded/*"), Condition };
  await a.s3.putBucketPolicy({ Bucket: "guarded", Policy: JSON.stringify(policyOf(deny)) });
  await until(() => b.s3.getBucketPolicy({ Bucket: "guarded" }));
  expect(await a.tries("PUT", "/guarded/refused")).toBe("403 AccessDenied");
  expect(await a.tries("PUT", "/guarded/allowed", { headers: { referer: "app" } })).toBe("200");
  expect(await keysIn("guarded")).toEqual(["allowed"]);
});

test("all versions are the same after a cut link and kill -9 of either site under load", async () => {
  const [kept, deleted] = [new Map(), new Set()];
  let isRunning = true;
  async function write(site: Site) {
    const Key = `load/${Math.floor(Math.random() * 20)}`;
    const Body = randomBytes(Math.random() < 0.1 ? 200_000 : 500);
    const { VersionId } = await site.s3.putObject({ Bucket, Key, Body });
    if (Math.random() < 0.2) await site.s3.deleteObject({ Bucket, Key });
    if (Math.random() < 0.8) kept.set(VersionId, hash("sha256", Body));
    else await site.s3.deleteObject({ Bucket, Key, VersionId }).then(() => deleted.add(VersionId));
  }
  const writers = [a, b].map(async (site) => {
    for (; isRunning; await Bun.sleep(20)) await write(site).catch(() => Bun.sleep(50));
  });
  try {
    await Bun.sleep(LOAD_MS);
    {
      using _ = cut(a, b);
      await Bun.sleep(LOAD_MS);
    }
    for (const { server } of [a, b]) {
      await server.stop("SIGKILL");
      await server.start();
      await Bun.sleep(LOAD_MS);
    }
    await until(() => expect(Math.min(kept.size, deleted.size)).toBeGreaterThan(2));
  } finally {
    isRunning = false;
    await Promise.all(writers);
  }
  const hashes = new Map((await agreed(Bucket)).map(({ VersionId, sha256 }) => [VersionId, sha256]));
  expect([...kept].filter(([version, sha256]) => hashes.get(version) !== sha256)).toEqual([]);
  expect([...deleted].filter((version) => hashes.has(version))).toEqual([]);
});

test("a bucket that is emptied and deleted at once stays deleted", async () => {
  await a.s3.createBucket({ Bucket: "brief" });
  for (const key of ["one", "two", "three"]) await put(a, "brief", key);
  const Objects = (await agreed("brief")).map(({ Key, VersionId }) => ({ Key, VersionId }));
  const force = { headers: { "x-minio-force-delete": "true" } };
  expect(await a.tries("DELETE", "/brief", force)).toBe("409 BucketNotEmpty");
  let deleting: Promise<unknown>;
  {
    using _ = cut(a, b);
    await a.s3.deleteObjects({ Bucket: "brief", Delete: { Objects } });
    deleting = a.s3.deleteBucket({ Bucket: "brief" });
    await Bun.sleep(300);
    expect(await a.tries("GET", "/brief")).toBe("200");
  }
  // A busy machine may take longer than the request waits.
  await deleting.catch(() => until(() => a.s3.deleteBucket({ Bucket: "brief" })));
  await until(async () => expect(await a.differences()).toEqual([]));
  await expect(b.s3.listObjectsV2({ Bucket: "brief" })).rejects.toMatchObject({ name: "NoSuchBucket" });
});

describe("after buckets were deleted and created on both sides of a cut", () => {
  const tenant = { ...allow("s3:*", "*"), Condition: { Bool: { "bunker:IsOwner": true } } };
  const names = ["resold", "contested"];
  let [ann, bob, annAtB] = [];

  beforeAll(async () => {
    // Her name could pass for an account number, which stands for the deployment.
    [ann, bob] = await Promise.all([a.addUser("123456789012", tenant), a.addUser("bob", tenant)]);
    annAtB = ann.on(b.server).s3;
    annAtB.config.region = b.s3.config.region;
    await ann.s3.createBucket({ Bucket: "resold" });
    for (const name of ["returns", "renewed"]) await a.s3.createBucket({ Bucket: name });
    await until(async () => expect(await a.differences()).toEqual([]));
    using _ = cut(a, b);
    for (const name of ["returns", "renewed"]) {
      await put(b, name, "precious");
      await a.s3.deleteBucket({ Bucket: name });
    }
    const Rules = [{ Status: "Enabled", Filter: {}, Expiration: { Days: 1 } }];
    await b.s3.putBucketLifecycleConfiguration({ Bucket: "renewed", LifecycleConfiguration: { Rules } });
    await a.s3.createBucket({ Bucket: "renewed" });
    await put(a, "renewed", "fresh");

    await ann.s3.deleteBucket({ Bucket: "resold" });
    await bob.s3.createBucket({ Bucket: "resold" });
    await annAtB.createBucket({ Bucket: "contested" });
    await a.s3.createBucket({ Bucket: "contested" });
    for (const Bucket of names) await annAtB.putObject({ Bucket, Key: "anns", Body: "private" });
    await put(a, "contested", "roots");
  });

  test("no object that another site holds is destroyed, or falls under a deleted bucket's rules", async () => {
    expect([await keysIn("returns"), await keysIn("renewed")]).toEqual([["precious"], ["fresh", "precious"]]);
    expect(b.server.output()).toContain("is kept, as it holds objects");
    await until(() =>
      expect(b.s3.getBucketLifecycleConfiguration({ Bucket: "renewed" })).rejects.toMatchObject({
        name: "NoSuchLifecycleConfiguration",
      }),
    );
  });

  test("objects stay with their owner", async () => {
    const keysAt = async (site: Site, Bucket: string) => (await versionsAt(site, Bucket)).map(({ Key }) => Key);
    const statusAt = async ({ s3 }: Site, Bucket: string, Key: string) =>
      (await s3.headObject({ Bucket, Key })).ReplicationStatus;
    await until(async () => {
      const statuses = [...names.map((name) => statusAt(b, name, "anns")), statusAt(a, "contested", "roots")];
      expect(await Promise.all(statuses)).not.toContain("PENDING");
    });
    expect([await keysAt(a, "resold"), await keysAt(a, "contested")]).toEqual([[], ["roots"]]);
    for (const Bucket of names)
      expect((await annAtB.listObjectsV2({ Bucket })).Contents).toMatchObject([{ Key: "anns" }]);
    expect(await a.differences()).toEqual(["contested", "resold"]);

    // Either owner can give way.
    await bob.s3.deleteBucket({ Bucket: "resold" });
    const [{ VersionId }] = await versionsAt(a, "contested");
    await a.s3.deleteObject({ Bucket: "contested", Key: "roots", VersionId });
    for (const Bucket of names) {
      await until(async () =>
        expect((await ann.s3.listObjectsV2({ Bucket })).Contents).toMatchObject([{ Key: "anns" }]),
      );
    }
  });
});

test("a version that is deleted while the link lacks its key goes at the other site once that is mended", async () => {
  await a.s3.createBucket({ Bucket: "keyless" });
  const { VersionId } = await put(a, "keyless", "doomed");
  await agreed("keyless");
  await a.admin.json("DELETE", "/delete-service-account", { query: { accessKey: `site-replicator-${b.id}` } });
  await a.server.process.waitFor(/shares no key with this one/);
  await a.s3.deleteObject({ Bucket: "keyless", Key: "doomed", VersionId });
  await b.addUser("unheard");
  await a.add([a, b]);
  expect(await keysIn("keyless")).toEqual([]);
  await until(async () => expect(await a.users()).toContain("unheard"));
});

test("a site that takes the place of a lost one gets everything, also what the lost one wrote", async () => {
  await b.server.stop("SIGKILL");
  await using fresh = await startSite("b");
  await expect(a.add([a, fresh])).rejects.toThrow("Another deployment is linked under the name");
  await a.remove({ sites: ["b"] });
  await a.add([a, fresh]);
  expect((await agreed(Bucket, fresh)).map(({ Key }) => Key)).toContain("sealed");

  const resync = (operation: string, { id }: Site) =>
    a.admin.json("PUT", "/site-replication/resync/op", { query: { operation }, body: { deploymentID: id } });
  const progress = async () =>
    (await a.admin.json("GET", "/metrics", { query: { types: 16, n: 1, "by-depID": fresh.id } })).aggregated.siteResync;
  await expect(resync("start", a)).rejects.toThrow("from itself");
  const { id } = await resync("start", fresh);
  await until(async () => {
    expect(await progress()).toMatchObject({ resyncID: id, resyncStatus: "Completed", failedReplicationCount: 0 });
  });
  await resync("cancel", fresh);
  expect((await progress()).resyncStatus).toBe("Canceled");
});
