import { afterAll, beforeAll, beforeEach, expect, test } from "bun:test";
import { until } from "../../support/until.ts";
import { allow } from "../iam/people.ts";
import { MIB, md5, noise, refusal } from "../s3/harness.ts";
import { EVERYTHING, namesIn, putInParts, type Side, startSide, untilAlike, Wire } from "./support.ts";

let a: Side;
let b: Side;
let Bucket = "";
let count = 0;
beforeAll(async () => {
  [a, b] = await Promise.all([startSide("a", { drives: 4, env: { BUNKER_LIFECYCLE_DAY: "1s" } }), startSide("b")]);
});
beforeEach(() => {
  Bucket = `bucket-${++count}`;
});
afterAll(async () => {
  await Promise.all([a.server.dispose(), b.server.dispose()]);
  expect(a.server.output() + b.server.output()).not.toMatch(/ ERROR |password-/);
});

const makeBuckets = (options?) => Promise.all([a, b].map((side) => side.makeBucket(Bucket, options)));
const put = (side, Key, more = {}) => side.s3.putObject({ Bucket, Key, Body: Key, ...more });
const tag = (side, Key, Value) => side.s3.putObjectTagging({ Bucket, Key, Tagging: { TagSet: [{ Key: "t", Value }] } });
const keysAt = async (side) => (await namesIn(side.s3, Bucket)).map(({ Key }) => Key);
const through = (wire, side) => ({ ...side.keys, port: wire.port });
const CUSTOMER = {
  SSECustomerAlgorithm: "AES256",
  SSECustomerKey: noise(32).toString("base64"),
  SSECustomerKeyMD5: md5(noise(32), "base64"),
};
const UNTIL = new Date("2100-01-01");

test("every kind of version arrives with its id, time, ETag and attributes", async () => {
  await a.makeBucket(Bucket, { isVersioned: false });
  await put(a, "before versioning");
  await a.s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  await a.s3.putObjectLockConfiguration({ Bucket, ObjectLockConfiguration: { ObjectLockEnabled: "Enabled" } });
  await b.makeBucket(Bucket, { ObjectLockEnabledForBucket: true });
  await put(a, "before the rule");
  const snowball = { MetadataDirective: "REPLACE", Metadata: { "snowball-auto-extract": "true" } };
  await a.s3.copyObject({ Bucket, Key: "a.tar", CopySource: `${Bucket}/before the rule`, ...snowball });
  await a.replicate(Bucket, b.server);

  const kinds = {
    plain: {},
    s3: { ServerSideEncryption: "AES256" },
    kms: { ServerSideEncryption: "aws:kms" },
    customer: CUSTOMER,
  };
  for (const [kind, encryption] of Object.entries(kinds)) {
    await Promise.all(
      [0, 100, 200_000, MIB + 1].map((size) => put(a, `${kind}/${size}`, { Body: noise(size), ...encryption })),
    );
    const how =
      kind === "customer"
        ? { read: encryption, ChecksumAlgorithm: "SHA256" }
        : { ...encryption, ChecksumAlgorithm: kind === "s3" ? "CRC64NVME" : undefined };
    await putInParts(a.s3, { Bucket, Key: `${kind}/parts` }, [5 * MIB, 3], how);
  }
  await put(a, "a/../é +%?#\\", {
    Metadata: { note: "x" },
    ContentType: "a/b",
    ContentEncoding: "gzip",
    Tagging: "a=b%20c",
    StorageClass: "REDUCED_REDUNDANCY",
  });
  await put(a, "locked", {
    ObjectLockMode: "COMPLIANCE",
    ObjectLockRetainUntilDate: UNTIL,
    ObjectLockLegalHoldStatus: "ON",
  });
  await a.s3.deleteObject({ Bucket, Key: "before versioning" });

  const contents = await untilAlike(Bucket, a, b, (key) => (key.startsWith("customer") ? CUSTOMER : {}));
  expect(contents).toHaveLength(26);
  await a.untilStatus(Bucket, "locked", "COMPLETED");
  expect(await b.statusOf(Bucket, "locked")).toBe("REPLICA");
  expect((await b.s3.headObject({ Bucket, Key: "kms/100" })).SSEKMSKeyId).toBe("b");
  expect((await b.s3.headObject({ Bucket, Key: "customer/parts", PartNumber: 2, ...CUSTOMER })).ContentLength).toBe(3);

  await tag(a, "plain/100", "later");
  await a.s3.putObjectLegalHold({ Bucket, Key: "locked", LegalHold: { Status: "OFF" } });
  await a.s3.putObjectRetention({ Bucket, Key: "plain/0", Retention: { Mode: "GOVERNANCE", RetainUntilDate: UNTIL } });
  const doomed = contents
    .filter(({ Key }) => /^(before|s3)/.test(Key))
    .map(({ Key, VersionId }) => ({ Key, VersionId }));
  await a.s3.deleteObjects({
    Bucket,
    Delete: {
      Objects: [...doomed, contents.find(({ Key }) => Key === "locked")].map(({ Key, VersionId }) => ({
        Key,
        VersionId,
      })),
    },
  });
  expect(await untilAlike(Bucket, a, b, (key) => (key.startsWith("customer") ? CUSTOMER : {}))).toHaveLength(18);
});

test("the matching rule with the highest priority decides", async () => {
  await makeBuckets();
  await put(a, "logs/old");
  const Destination = { Bucket: await a.addTarget(Bucket, b.server) };
  const reply = await a.setRules(
    Bucket,
    { Filter: { Prefix: "logs/" }, Destination, DeleteMarkerReplication: { Status: "Enabled" } },
    { Filter: { Prefix: "logs/cold/" }, Destination: { ...Destination, StorageClass: "REDUCED_REDUNDANCY" } },
    {
      Filter: { And: { Prefix: "t", Tag: { Key: "t", Value: "yes" } } },
      Destination: { Bucket: `arn:aws:s3:::${Bucket}` },
    },
    { Status: "Disabled", Destination },
  );
  expect(reply.status).toBe(200);
  await Promise.all([put(a, "other"), put(a, "t-no", { Tagging: "t=no" }), put(a, "t-yes", { Tagging: "t=yes" })]);
  const [hot] = await Promise.all([put(a, "logs/hot"), put(a, "logs/cold/x")]);
  await a.untilStatus(Bucket, "logs/hot", "COMPLETED");
  await a.s3.deleteObject({ Bucket, Key: "logs/hot", VersionId: hot.VersionId });
  for (const Key of ["logs/cold/x", "logs/hot"]) await a.s3.deleteObject({ Bucket, Key });

  await until(async () =>
    expect(await a.figures(Bucket)).toMatchObject({ replicationCount: 4, pendingReplicationCount: 0 }),
  );
  expect(await keysAt(b)).toEqual(["logs/cold/x", "logs/hot", "logs/hot", "t-yes"]);
  expect((await b.s3.headObject({ Bucket, Key: "logs/cold/x" })).StorageClass).toBe("REDUCED_REDUNDANCY");
  expect(await a.statusOf(Bucket, "other")).toBeUndefined();

  const { ReplicationConfiguration } = await a.s3.getBucketReplication({ Bucket });
  expect(ReplicationConfiguration.Rules[2].Filter).toEqual({
    And: { Prefix: "t", Tags: [{ Key: "t", Value: "yes" }] },
  });
  await a.s3.putBucketReplication({ Bucket, ReplicationConfiguration });
  expect((await a.s3.getBucketReplication({ Bucket })).ReplicationConfiguration).toEqual(ReplicationConfiguration);
  await a.s3.deleteBucketReplication({ Bucket });
  expect(await refusal(a.s3.getBucketReplication({ Bucket }))).toBe("404 ReplicationConfigurationNotFoundError");
});

test("two buckets that feed each other agree after a cut, and then fall silent", async () => {
  await makeBuckets();
  using toA = new Wire(a.server.port);
  using toB = new Wire(b.server.port);
  await Promise.all([a.replicate(Bucket, through(toB, b)), b.replicate(Bucket, through(toA, a))]);
  const [, gone] = await Promise.all([put(a, "shared"), put(a, "gone")]);
  await untilAlike(Bucket, a, b);

  for (const wire of [toA, toB]) wire.cut();
  await tag(a, "shared", "first");
  await tag(b, "shared", "second");
  await b.s3.deleteObject({ Bucket, Key: "gone", VersionId: gone.VersionId });
  await tag(a, "gone", "too late");
  for (const side of [a, b, a]) await put(side, "both");
  expect(await a.statusOf(Bucket, "both")).toBe("PENDING");
  await until(async () => {
    const metrics = await (await fetch(`${a.server.endpoint}/minio/v2/metrics/bucket`)).text();
    const figure = (name) =>
      Number(new RegExp(`^bunker_replication_${name}\\{bucket="${Bucket}".* (.+)$`, "m").exec(metrics)[1]);
    expect([figure("pending_count"), figure("pending_bytes"), figure("target_online")]).toEqual([4, 8, 0]);
    expect(figure("lag_seconds")).toBeGreaterThan(0);
  });
  for (const wire of [toA, toB]) wire.isCut = false;

  const contents = await untilAlike(Bucket, a, b);
  expect(contents.map(({ Key, tags }) => Key + (tags[0]?.Value ?? ""))).toEqual([
    "both",
    "both",
    "both",
    "sharedsecond",
  ]);
  for (const side of [a, b]) await until(async () => expect((await side.figures(Bucket)).queued.curr.count).toBe(0));
  expect([(await a.figures(Bucket)).replicaCount, (await b.figures(Bucket)).replicaCount]).toEqual([1, 4]);
});

test("a version that the target refuses is FAILED, holds up no other, and goes once it may", async () => {
  await makeBuckets();
  const rights = (pattern) => [
    allow("s3:GetBucketVersioning", Bucket),
    allow(["s3:PutObject", "s3:ReplicateObject"], `${Bucket}/${pattern}`),
    allow("s3:PutObject", "*"),
  ];
  const keys = await b.addKey("replicate", ...rights("open/*"));
  await a.replicate(Bucket, keys);

  await Promise.all([put(a, "closed"), put(a, "open/1")]);
  await Promise.all([a.untilStatus(Bucket, "closed", "FAILED"), a.untilStatus(Bucket, "open/1", "COMPLETED")]);
  await until(async () =>
    expect(await a.figures(Bucket)).toMatchObject({ failedReplicationCount: 1, failedReplicationSize: 6 }),
  );
  await b.putPolicy("replicate", ...rights("*"));
  await a.untilStatus(Bucket, "closed", "COMPLETED");
  expect(a.server.output()).toMatch(/could not be replicated.*key="closed".*AccessDenied/);
  expect(JSON.stringify(await a.admin.json("GET", "/list-remote-targets")) + a.server.output()).not.toContain(
    keys.secretKey,
  );
});

test("a resync refills a target that was wiped, replicas included", async () => {
  await makeBuckets();
  await Promise.all([a.replicate(Bucket, b.server), b.replicate(Bucket, a.server)]);
  await Promise.all([put(a, "ours"), put(b, "theirs"), put(a, "hidden")]);
  await a.s3.deleteObject({ Bucket, Key: "hidden" });
  await untilAlike(Bucket, a, b);
  expect(await b.tries("DELETE", `/${Bucket}`, { headers: { "x-minio-force-delete": "true" } })).toBe("204");
  await b.makeBucket(Bucket);

  expect(await a.resync(Bucket)).toMatchObject({ replicationCount: 4, failedReplicationCount: 0 });
  expect(await untilAlike(Bucket, a, b)).toHaveLength(4);
});

test("a synchronous target has the version when the write returns, but cannot stop it", async () => {
  await makeBuckets();
  using wire = new Wire(b.server.port);
  await a.replicate(Bucket, through(wire, b), EVERYTHING, { replicationSync: true });
  await put(a, "now");
  expect(await keysAt(b)).toEqual(["now"]);
  wire.cut();
  await put(a, "later");
  expect(await a.statusOf(Bucket, "later")).toBe("PENDING");
});

test("a bandwidth limit is kept", async () => {
  await makeBuckets();
  await a.replicate(Bucket, b.server, EVERYTHING, { bandwidthlimit: 500_000 });
  const startedAt = performance.now();
  await Promise.all([put(a, "large", { Body: noise(400_000) }), put(a, "small", { Body: noise(100_000) })]);
  await Promise.all(["large", "small"].map((key) => a.untilStatus(Bucket, key, "COMPLETED")));
  expect(performance.now() - startedAt).toBeGreaterThan(900);
  await untilAlike(Bucket, a, b);
});

test("lifecycle rules wait for replication, and what they remove stays at the target", async () => {
  await makeBuckets();
  using wire = new Wire(b.server.port);
  await a.replicate(Bucket, through(wire, b), { ...EVERYTHING, Filter: { Prefix: "kept" } });
  wire.cut();
  for (const key of ["kept", "kept", "other", "other"]) await put(a, key);
  const Rules = [{ Status: "Enabled", Filter: {}, NoncurrentVersionExpiration: { NoncurrentDays: 1 } }];
  await a.s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } });

  await until(async () => expect(await keysAt(a)).toEqual(["kept", "kept", "other"]));
  wire.isCut = false;
  await until(async () => expect(await keysAt(a)).toEqual(["kept", "other"]));
  expect(await keysAt(b)).toEqual(["kept", "kept"]);
});

test("what cannot work is refused when it is set up", async () => {
  const add = (far, more?) => a.addTarget(Bucket, far, more).then(() => "added", String);
  await makeBuckets({ isVersioned: false });
  expect(await add(b.server)).toContain("SourceNotVersioned");
  await a.s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  expect(await add(b.server)).toContain("TargetNotVersioned");
  await b.s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  expect(await add(a.server)).toContain("its own target");
  expect(await add({ ...b.keys, port: b.server.port, secretKey: "wrong-secret" })).toContain("SignatureDoesNotMatch");
  expect(await add(b.server, { targetbucket: "missing" })).toContain("NoSuchBucket");
  expect(await add(b.server, { endpoint: "host/path" })).toContain("must be a host");
  expect(await add(b.server, { bandwidthlimit: 5 })).toContain("at least");

  const Destination = { Bucket: await a.replicate(Bucket, b.server) };
  const codeOf = async (...rules) => (await a.setRules(Bucket, ...rules)).code;
  expect(await codeOf({ Destination: { Bucket: "arn:aws:s3:::elsewhere" } })).toBe("InvalidArgument");
  expect(await codeOf({ Destination }, { Destination, Priority: 0 })).toBe("InvalidRequest");
  expect(await codeOf({ Destination: { ...Destination, StorageClass: "GLACIER" } })).toBe("InvalidStorageClass");
  expect(await codeOf({ Destination: { ...Destination, Account: "1" } })).toBe("NotImplemented");
  expect(await codeOf({ Destination, Filtre: "" })).toBe("MalformedXML");
  expect(await refusal(a.s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Suspended" } }))).toBe(
    "409 InvalidBucketState",
  );
  const removal = await a.admin.refusal("DELETE", "/remove-remote-target", {
    query: { bucket: Bucket, arn: Destination.Bucket },
  });
  expect(removal.Code).toBe("XMinioAdminRemoteRemoveDisallowed");
  await a.s3.putObjectLockConfiguration({ Bucket, ObjectLockConfiguration: { ObjectLockEnabled: "Enabled" } });
  expect(await add(b.server)).toContain("Object Lock");
});

test("what MinIO has replicated here is not sent on", async () => {
  await makeBuckets();
  await a.replicate(Bucket, b.server);
  await a.raw.send("PUT", `/${Bucket}/theirs`, { body: "x", headers: { "x-amz-replication-status": "REPLICA" } });
  await put(a, "ours");
  await a.untilStatus(Bucket, "ours", "COMPLETED");
  expect([await a.statusOf(Bucket, "theirs"), await keysAt(b)]).toEqual(["REPLICA", ["ours"]]);
});

test("nor is an upload in parts that came before the rule", async () => {
  await makeBuckets();
  const headers = { "x-amz-replication-status": "REPLICA" };
  const UploadId = /<UploadId>(\w+)/.exec((await a.raw.send("POST", `/${Bucket}/k?uploads`, { headers })).text)[1];
  const at = { Bucket, Key: "k", UploadId };
  const { ETag } = await a.s3.uploadPart({ ...at, PartNumber: 1, Body: "x" });
  await a.s3.completeMultipartUpload({ ...at, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });
  expect(await a.statusOf(Bucket, "k")).toBe("REPLICA");
});

test("a delete holds against a copy that comes again because its reply was lost", async () => {
  await makeBuckets();
  using toA = new Wire(a.server.port);
  using toB = new Wire(b.server.port);
  await Promise.all([a.replicate(Bucket, through(toB, b)), b.replicate(Bucket, through(toA, a))]);
  await put(b, "first");
  await b.untilStatus(Bucket, "first", "COMPLETED");
  toB.cut();
  toA.isMute = true;
  const Key = "k".repeat(1024);
  const { VersionId } = await put(b, Key);
  await a.untilStatus(Bucket, Key, "REPLICA");
  await a.s3.deleteObject({ Bucket, Key, VersionId });
  toA.cut();
  toA.isMute = toA.isCut = false;
  await b.untilStatus(Bucket, Key, "COMPLETED");

  toB.isCut = false;
  for (const side of [a, b]) await until(async () => expect(await keysAt(side)).toEqual(["first"]));
});

/** With the policy that the manual gives. */
async function documentedKey(side, ...more) {
  const manual = await Bun.file(`${import.meta.dir}/../../../docs/replication.md`).text();
  const { Statement } = JSON.parse(/```json([^`]+)/.exec(manual)[1].replaceAll("photos", Bucket));
  return side.addKey(`for-${Bucket}`, ...Statement, ...more);
}

const retain = (side, Key, Mode, year, more = {}) =>
  side.s3.putObjectRetention({ Bucket, Key, Retention: { Mode, RetainUntilDate: new Date(`${year}-01-01`) }, ...more });
const GOVERNED = { ObjectLockMode: "GOVERNANCE", ObjectLockRetainUntilDate: UNTIL };
const BYPASS = { BypassGovernanceRetention: true };

test("a delete takes along the lifting of the lock that it needed, and lifts no lock of the target's own", async () => {
  await makeBuckets({ ObjectLockEnabledForBucket: true });
  using wire = new Wire(b.server.port);
  const key = await documentedKey(b, allow("s3:BypassGovernanceRetention", `${Bucket}/*`));
  await a.replicate(Bucket, { ...key, port: wire.port });
  const locks = { held: { ObjectLockLegalHoldStatus: "ON" }, governed: GOVERNED, freed: GOVERNED, theirs: {} };
  for (const [Key, lock] of Object.entries(locks)) await put(a, Key, lock);
  const versions = await untilAlike(Bucket, a, b);
  await retain(b, "theirs", "GOVERNANCE", 2100);

  wire.cut();
  await a.s3.putObjectLegalHold({ Bucket, Key: "held", LegalHold: { Status: "OFF" } });
  await a.s3.putObjectRetention({ Bucket, Key: "freed", Retention: {}, ...BYPASS });
  for (const { Key, VersionId } of versions) await a.s3.deleteObject({ Bucket, Key, VersionId, ...BYPASS });
  wire.isCut = false;
  await until(async () =>
    expect(await a.figures(Bucket)).toMatchObject({ pendingReplicationCount: 0, failedReplicationCount: 1 }),
  );
  expect(await keysAt(b)).toEqual(["theirs"]);
});

test("keys that cannot bypass governance agree on the longer retention, and say when they cannot", async () => {
  await makeBuckets({ ObjectLockEnabledForBucket: true });
  using toA = new Wire(a.server.port);
  using toB = new Wire(b.server.port);
  await a.replicate(Bucket, { ...(await documentedKey(b)), port: toB.port });
  await b.replicate(Bucket, { ...(await documentedKey(a)), port: toA.port });
  await put(a, "k", { ...GOVERNED, Tagging: "a=b", ServerSideEncryption: "aws:kms" });
  await untilAlike(Bucket, a, b);

  for (const wire of [toA, toB]) wire.cut();
  await retain(a, "k", "GOVERNANCE", 2300);
  await retain(b, "k", "GOVERNANCE", 2200);
  for (const wire of [toA, toB]) wire.isCut = false;
  expect((await untilAlike(Bucket, a, b))[0].ObjectLockRetainUntilDate).toEqual(new Date("2300-01-01"));

  await retain(a, "k", "COMPLIANCE", 2300, BYPASS);
  await a.untilStatus(Bucket, "k", "FAILED");
});

test("a slow target holds up neither readers nor another bucket, nor the server's stop", async () => {
  await using source = await startSide("source", { env: { BUNKER_BUFFER_MEMORY: "64MiB" } });
  const other = `${Bucket}-other`;
  for (const name of [Bucket, other]) await Promise.all([source, b].map((side) => side.makeBucket(name)));
  await source.replicate(Bucket, b.server, EVERYTHING, { bandwidthlimit: 10_000 });
  await source.replicate(other, b.server);
  const Body = noise(300_000);
  const bodies = [...Array(4).fill(noise(MIB + 1)), ...Array(32).fill(Body)];
  await Promise.all(bodies.map((Body, number) => put(source, `${number}`, { Body })));

  const read = await source.s3.getObject({ Bucket, Key: "4" });
  expect(md5(await read.Body.transformToByteArray())).toBe(md5(Body));
  await put(source, "k", { Bucket: other, Body: noise(2 * MIB + 5), ServerSideEncryption: "AES256" });
  await untilAlike(other, source, b);
  await source.server.stop("SIGTERM");
  expect(source.server.output()).not.toContain(" ERROR ");
});
