/** To a store that is no Bunker: one in disguise, or the MinIO that MINIO_BINARY names. */
import { afterAll, beforeAll, beforeEach, expect, test } from "bun:test";
import { rm } from "node:fs/promises";
import { startMinio } from "../../import/minio.ts";
import { temporaryFolder } from "../../support/process.ts";
import { until } from "../../support/until.ts";
import { allow } from "../iam/people.ts";
import { MIB, md5, noise } from "../s3/harness.ts";
import { contentsOf, EVERYTHING, namesIn, putInParts, Side, startSide, Wire } from "./support.ts";

async function startMinioSide(binary: string) {
  const root = await temporaryFolder();
  const minio = await startMinio(binary, root, ["drive"]);
  const dispose = () => minio.process.stop("SIGKILL").then(() => rm(root, { recursive: true }));
  return new Side({ ...minio, port: Number(new URL(minio.endpoint).port), dispose });
}

let a: Side;
let far: Side;
let wire: Wire;
let Bucket = "";
let count = 0;
beforeAll(async () => {
  const binary = process.env.MINIO_BINARY;
  [a, far] = await Promise.all([startSide("a"), binary ? startMinioSide(binary) : startSide("far")]);
  wire = new Wire(far.server.port, true);
});
beforeEach(() => {
  Bucket = `bucket-${++count}`;
  wire.isCut = false;
});
afterAll(async () => {
  wire[Symbol.dispose]();
  await Promise.all([a.server.dispose(), far.server.dispose()]);
  expect(a.server.output()).not.toContain(" ERROR ");
});

const replicate = (rule = EVERYTHING) => a.replicate(Bucket, { ...far.keys, port: wire.port }, rule);
const put = (Key, Body = Key, more = {}) => a.s3.putObject({ Bucket, Key, Body, ...more });
const currentAt = async (side, Key) => (await side.s3.getObject({ Bucket, Key })).Body.transformToString();

async function untilCopied() {
  const essenceAt = async ({ s3 }) =>
    (await contentsOf(s3, Bucket)).map((one) => [
      one.Key,
      one.IsLatest,
      one.ETag,
      one.bytes,
      one.tags,
      one.Metadata,
      one.ObjectLockMode,
      one.ObjectLockLegalHoldStatus,
    ]);
  await until(async () => expect((await a.figures(Bucket)).queued.curr.count).toBe(0));
  await until(async () => expect(await essenceAt(far)).toEqual(await essenceAt(a)));
}

test("versions are copied in order, and later changes and deletes find their copies", async () => {
  await Promise.all([a, far].map((side) => side.makeBucket(Bucket, { ObjectLockEnabledForBucket: true })));
  await replicate();
  wire.cut();
  const versions = [];
  for (const body of ["1", "2", "3", "4"])
    versions.push(await put("k", body, { Metadata: { n: body }, Tagging: "a=b" }));
  await put("large", noise(MIB), { ObjectLockMode: "GOVERNANCE", ObjectLockRetainUntilDate: new Date("2100-01-01") });
  await putInParts(a.s3, { Bucket, Key: "parts" }, [5 * MIB, 1]);
  await a.s3.deleteObject({ Bucket, Key: "parts" });
  wire.isCut = false;
  await untilCopied();

  const at = (index) => ({ Bucket, Key: "k", VersionId: versions[index].VersionId });
  await a.s3.putObjectTagging({ ...at(0), Tagging: { TagSet: [{ Key: "c", Value: "d" }] } });
  await a.s3.deleteObjectTagging(at(1));
  await a.s3.putObjectLegalHold({ ...at(2), LegalHold: { Status: "ON" } });
  await a.s3.deleteObject(at(3));
  await untilCopied();
  expect(await currentAt(far, "k")).toBe("3");
});

test("an older version that comes late does not become the current one", async () => {
  await Promise.all([a, far].map((side) => side.makeBucket(Bucket)));
  await put("k", "old");
  await replicate({});
  await put("k", "new");
  await a.untilStatus(Bucket, "k", "COMPLETED");
  await replicate();
  await untilCopied();

  const [, old] = await namesIn(far.s3, Bucket);
  await far.s3.deleteObject({ Bucket, Key: "k", VersionId: old.VersionId });
  await a.resync(Bucket);
  await untilCopied();
  expect(await currentAt(far, "k")).toBe("new");
});

test("a bucket without versions follows the current one", async () => {
  await Promise.all([a.makeBucket(Bucket), far.makeBucket(Bucket, { isVersioned: false })]);
  await replicate();
  const [first, second] = [await put("k", "first"), await put("k", "second")];
  await a.untilStatus(Bucket, "k", "COMPLETED");
  expect(await currentAt(far, "k")).toBe("second");
  await a.s3.deleteObject({ Bucket, Key: "k", VersionId: second.VersionId });
  await until(async () => expect(await currentAt(far, "k")).toBe("first"));
  await a.s3.deleteObject({ Bucket, Key: "k", VersionId: first.VersionId });
  await until(async () => expect(await namesIn(far.s3, Bucket)).toEqual([]));
});

test("an SSE-C object fails, and its ciphertext goes nowhere", async () => {
  await Promise.all([a, far].map((side) => side.makeBucket(Bucket)));
  await replicate();
  const customer = {
    SSECustomerAlgorithm: "AES256",
    SSECustomerKey: noise(32).toString("base64"),
    SSECustomerKeyMD5: md5(noise(32), "base64"),
  };
  await put("secret", "text", customer);
  await a.untilStatus(Bucket, "secret", "FAILED", customer);
  expect(await namesIn(far.s3, Bucket)).toEqual([]);
});

test("a delete takes along the lifting of a legal hold", async () => {
  await Promise.all([a, far].map((side) => side.makeBucket(Bucket, { ObjectLockEnabledForBucket: true })));
  await replicate();
  const { VersionId } = await put("k", "held", { ObjectLockLegalHoldStatus: "ON" });
  await a.untilStatus(Bucket, "k", "COMPLETED");
  wire.cut();
  await a.s3.putObjectLegalHold({ Bucket, Key: "k", LegalHold: { Status: "OFF" } });
  await a.s3.deleteObject({ Bucket, Key: "k", VersionId });
  wire.isCut = false;
  await until(async () => expect(await namesIn(far.s3, Bucket)).toEqual([]));
});

test("an old version that is refused does not have the latest sent again", async () => {
  await Promise.all([a, far].map((side) => side.makeBucket(Bucket)));
  const deny = { ...allow("s3:PutObject", `${Bucket}/*`), Effect: "Deny" };
  const Condition = { StringEquals: { "s3:RequestObjectTag/kind": "unwanted" } };
  const key = await far.addKey(`for-${Bucket}`, allow("s3:*", "*"), { ...deny, Condition });
  await a.replicate(Bucket, { ...key, port: wire.port });
  const { VersionId } = await put("k", "old", { Tagging: "kind=unwanted" });
  await a.untilStatus(Bucket, "k", "FAILED", { VersionId });
  await put("k", "new");

  await until(async () => expect((await a.figures(Bucket)).failed.totals.count).toBeGreaterThan(1));
  await until(async () =>
    expect(await a.figures(Bucket)).toMatchObject({ pendingReplicationCount: 0, replicationCount: 1 }),
  );
});

test("the current version is the newest that the rules let through", async () => {
  await Promise.all([a.makeBucket(Bucket), far.makeBucket(Bucket, { isVersioned: false })]);
  await put("k", "first");
  await replicate({});
  await put("k", "second");
  const { VersionId } = await put("k", "third");
  await a.s3.deleteObject({ Bucket, Key: "k" });
  await a.untilStatus(Bucket, "k", "COMPLETED", { VersionId });

  await replicate({ ...EVERYTHING, DeleteMarkerReplication: { Status: "Disabled" } });
  const first = (await namesIn(a.s3, Bucket))[2];
  await a.untilStatus(Bucket, "k", "COMPLETED", { VersionId: first.VersionId });
  await until(async () => expect(await currentAt(far, "k")).toBe("third"));
  await a.s3.deleteObject({ Bucket, Key: "k", VersionId });
  await until(async () => expect(await currentAt(far, "k")).toBe("second"));
});

test("an archive with a snowball's metadata arrives as it is", async () => {
  await Promise.all([a, far].map((side) => side.makeBucket(Bucket)));
  await replicate();
  const Metadata = { "snowball-auto-extract": "true" };
  await put("source", "tar");
  await a.s3.copyObject({
    Bucket,
    Key: "a.tar",
    CopySource: `${Bucket}/source`,
    MetadataDirective: "REPLACE",
    Metadata,
  });
  await until(async () => expect(await currentAt(far, "a.tar")).toBe("tar"));
  expect((await far.s3.headObject({ Bucket, Key: "a.tar" })).Metadata).toEqual(Metadata);
});
