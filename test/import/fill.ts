/** Fills a MinIO with one of every kind of thing that an import keeps. */
import { createCipheriv } from "node:crypto";
import type { S3 } from "@aws-sdk/client-s3";
import type { AdminClient } from "../admin/client.ts";
import { clientsOf, KMS_KEY, type Store } from "./minio.ts";

const KIB = 1024;
const MIB = 1024 * KIB;
const FAR = new Date("2090-01-02T03:04:05Z");
const NOTHING = Buffer.alloc(0);

/** What MinIO runs with while it is filled. */
export const MINIO_ENV = {
  MINIO_KMS_SECRET_KEY: KMS_KEY,
  MINIO_COMPRESSION_ENABLE: "on",
  MINIO_COMPRESSION_ALLOW_ENCRYPTION: "on",
  MINIO_COMPRESSION_EXTENSIONS: ".log",
  MINIO_COMPRESSION_MIME_TYPES: "text/x-log",
};

export const PEOPLE = {
  ann: { accessKey: "ann", secretKey: "ann's secret key" },
  bob: { accessKey: "bob", secretKey: "bob-secret-key" },
  disabled: { accessKey: "cyd", secretKey: "cyd-secret-key" },
  annsKey: { accessKey: "ann-key", secretKey: "ann-key-secret" },
  narrowKey: { accessKey: "ann-narrow", secretKey: "ann-narrow-secret" },
  disabledKey: { accessKey: "ann-off", secretKey: "ann-off-secret" },
  rootsKey: { accessKey: "root-key", secretKey: "root-key-secret" },
};

/** No two of its pages are alike, yet it packs into next to nothing. */
export function patterned(size: number, seed = "") {
  const bytes = Buffer.alloc(size);
  for (let at = 0; at < size; at += 32 * KIB)
    bytes.fill(`${seed}${at} `.padEnd(16, "."), at, Math.min(size, at + 32 * KIB));
  return bytes;
}

export function noise(size: number, seed = 0) {
  return createCipheriv("aes-128-ctr", Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(size));
}

/** Literals, near and far copies, and repeats of each length, for the decompressor. */
function logFile() {
  const lines = Array.from({ length: 300 }, (_, line) => `${line * 7919} GET /photos/${(line * line) % 97}.jpg 200\n`);
  const runs = [10, 100, 1000, 100_000].map((length) => Buffer.alloc(length, `${length}`));
  return Buffer.concat([Buffer.from(lines.join("")), noise(400), ...runs, noise(400), patterned(1.2 * 1e6)]);
}

export async function upload(s3: S3, input, bodies: Buffer[], numbers = bodies.map((_, at) => at + 1)) {
  const { Bucket, Key, ChecksumAlgorithm, ChecksumType } = input;
  const { UploadId } = await s3.createMultipartUpload(input);
  const Parts = [];
  for (const [at, Body] of bodies.entries()) {
    const part = await s3.uploadPart({ Bucket, Key, UploadId, PartNumber: numbers[at], Body, ChecksumAlgorithm });
    const sum = `Checksum${ChecksumAlgorithm}`;
    Parts.push({ PartNumber: numbers[at], ETag: part.ETag, [sum]: part[sum] });
  }
  await s3.completeMultipartUpload({ Bucket, Key, UploadId, ChecksumType, MultipartUpload: { Parts } });
}

async function fillPlain(s3: S3, isLarge: boolean) {
  const Bucket = "plain";
  const put = (Key: string, Body: Buffer | string, more = {}) => s3.putObject({ Bucket, Key, Body, ...more });
  const fiveMib = (seed: number) => (isLarge ? noise(5 * MIB, seed) : patterned(5 * MIB, `${seed}:`));
  await s3.createBucket({ Bucket });
  await put("empty", NOTHING);
  await put("one byte", "1");
  await put("inline", noise(1001));
  await put("blocks", patterned(2 * MIB + 12_345));
  await put("whole block", patterned(MIB));
  await put("reduced", patterned(700_001), { StorageClass: "REDUCED_REDUNDANCY" });
  await put("folder/", NOTHING);
  await put("folder/inner/deep/file", "deep");
  await put("odd/ü 日本 😀 +%&<>?#=\"'.txt", "odd");
  await put("described", "described", {
    ContentType: "text/html; charset=utf-8",
    ContentDisposition: 'attachment; filename="a b.html"',
    ContentEncoding: "identity",
    ContentLanguage: "de",
    CacheControl: "max-age=60",
    Expires: FAR,
    Metadata: { colour: "deep blue", "with-dash": "a=b; c" },
    Tagging: "team=a%20b&sum=1%2B1&empty=",
  });
  for (let round = 0; round < 6; round++) await put("overwritten", `round ${round}`);
  await put("deleted", "deleted");
  await s3.deleteObject({ Bucket, Key: "deleted" });
  for (const ChecksumAlgorithm of ["CRC32", "CRC32C", "CRC64NVME", "SHA1", "SHA256"]) {
    await put(`checksums/${ChecksumAlgorithm}`, ChecksumAlgorithm, { ChecksumAlgorithm });
  }
  await upload(s3, { Bucket, Key: "parts/plain", Metadata: { kind: "parts" } }, [fiveMib(1), noise(999)]);
  await upload(s3, { Bucket, Key: "parts/one" }, [noise(99)]);
  await upload(s3, { Bucket, Key: "parts/composite", ChecksumAlgorithm: "SHA256" }, [fiveMib(1), noise(9)]);
  await upload(s3, { Bucket, Key: "parts/full", ChecksumAlgorithm: "CRC32C", ChecksumType: "FULL_OBJECT" }, [noise(9)]);
  await put("compressed/text.log", logFile());
  await put("compressed/noise.log", noise(5000));
  await upload(s3, { Bucket, Key: "compressed/parts.log" }, [patterned(5 * MIB), logFile()]);
  await s3.copyObject({ Bucket, Key: "copied", CopySource: "plain/described" });

  const sse = { ServerSideEncryption: "AES256" };
  const kms = { ServerSideEncryption: "aws:kms", SSEKMSKeyId: "old" };
  await put("sealed/empty", NOTHING, sse);
  await put("sealed/<a&b>", "escaped in the context", { ...sse, ChecksumAlgorithm: "CRC32" });
  await put("sealed/packages", noise(isLarge ? 3 * MIB : 66_000), sse);
  await put("sealed/text.log", logFile(), sse);
  await put("sealed/kms", "kms", kms);
  await put("sealed/context", "context", { ...kms, SSEKMSEncryptionContext: btoa('{"z":"1","app":"u"}') });
  await upload(s3, { Bucket, Key: "sealed/parts", ...sse }, [...(isLarge ? [fiveMib(2)] : []), noise(500)]);
  await upload(s3, { Bucket, Key: "sealed/parts.log", ...sse }, [patterned(5 * MIB), logFile()]);
  await upload(s3, { Bucket, Key: "sealed/kms-parts", ...kms }, [noise(500)]);
}

async function fillVersions(s3: S3) {
  const Bucket = "versions";
  const put = (Key: string, Body: Buffer | string, more = {}) => s3.putObject({ Bucket, Key, Body, ...more });
  const turn = (Status: string) => s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status } });
  await s3.createBucket({ Bucket });
  await put("history", "before versioning");
  await turn("Enabled");
  const first = await put("history", "first");
  await s3.deleteObject({ Bucket, Key: "history" });
  const removed = await put("history", "removed for good");
  await put("history", patterned(100 * KIB));
  await s3.deleteObject({ Bucket, Key: "history", VersionId: removed.VersionId });
  const Tagging = { TagSet: [{ Key: "added", Value: "later" }] };
  await s3.putObjectTagging({ Bucket, Key: "history", VersionId: first.VersionId, Tagging });
  await put("hidden", "under a marker");
  await s3.deleteObject({ Bucket, Key: "hidden" });
  await put("folder/", NOTHING);
  await upload(s3, { Bucket, Key: "parts" }, [noise(77)]);
  await put("paused", "with an id");
  await put("paused marker", "with an id");
  await turn("Suspended");
  await put("paused", "without an id");
  await s3.deleteObject({ Bucket, Key: "paused marker" });
}

async function fillLocked(s3: S3) {
  const Bucket = "locked";
  const put = (Key: string, more = {}) => s3.putObject({ Bucket, Key, Body: Key, ChecksumAlgorithm: "CRC32", ...more });
  await s3.createBucket({ Bucket, ObjectLockEnabledForBucket: true });
  await put("free");
  await put("governed", { ObjectLockMode: "GOVERNANCE", ObjectLockRetainUntilDate: FAR });
  await put("complying", { ObjectLockMode: "COMPLIANCE", ObjectLockRetainUntilDate: FAR });
  await put("held", { ObjectLockLegalHoldStatus: "ON" });
  const Rule = { DefaultRetention: { Mode: "GOVERNANCE", Years: 50 } };
  await s3.putObjectLockConfiguration({ Bucket, ObjectLockConfiguration: { ObjectLockEnabled: "Enabled", Rule } });
  await put("by default");
}

/** Each setting would change, refuse or expire the object that came before it. */
async function fillConfigured(s3: S3, admin: AdminClient) {
  const Bucket = "configured";
  await s3.createBucket({ Bucket });
  await s3.putObject({ Bucket, Key: "public/early", Body: patterned(5000) });
  const Statement = [
    {
      Effect: "Allow",
      Principal: { AWS: ["*"] },
      Action: ["s3:GetObject"],
      Resource: ["arn:aws:s3:::configured/public/*"],
    },
  ];
  await s3.putBucketPolicy({ Bucket, Policy: JSON.stringify({ Version: "2012-10-17", Statement }) });
  await s3.putBucketTagging({ Bucket, Tagging: { TagSet: [{ Key: "owner", Value: "ann" }] } });
  const Rules = [
    { ID: "scratch", Status: "Enabled", Filter: { Prefix: "scratch/" }, Expiration: { Days: 7 } },
    {
      ID: "old",
      Status: "Disabled",
      Filter: { Tag: { Key: "a", Value: "b" } },
      NoncurrentVersionExpiration: { NoncurrentDays: 3 },
    },
  ];
  await s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } });
  const byDefault = { ApplyServerSideEncryptionByDefault: { SSEAlgorithm: "AES256" } };
  await s3.putBucketEncryption({ Bucket, ServerSideEncryptionConfiguration: { Rules: [byDefault] } });
  await s3.putObject({ Bucket, Key: "late", Body: "encrypted by default" });
  await admin.bytes("PUT", "/set-bucket-quota", {
    query: { bucket: Bucket },
    body: { quota: 1000, quotatype: "hard" },
  });
  await s3.createBucket({ Bucket: "unused" });
}

async function fillIdentities(admin: AdminClient) {
  const allowing = (Action: string[], Resource: string) => ({
    Version: "2012-10-17",
    Statement: [{ Effect: "Allow", Action, Resource: [`arn:aws:s3:::${Resource}`] }],
  });
  const sealed = (method: string, path: string, body: object, query = {}) =>
    admin.bytes(method, path, { query, body, encrypt: true, headers: { "content-type": "application/octet-stream" } });
  await admin.bytes("PUT", "/add-canned-policy", {
    query: { name: "read-plain" },
    body: allowing(["s3:GetObject"], "plain/*"),
  });
  for (const { accessKey, secretKey } of [PEOPLE.ann, PEOPLE.bob, PEOPLE.disabled]) {
    await sealed(
      "PUT",
      "/add-user",
      { secretKey, status: accessKey === "cyd" ? "disabled" : "enabled" },
      { accessKey },
    );
  }
  await admin.bytes("PUT", "/update-group-members", { body: { group: "readers", members: ["bob", "cyd"] } });
  await sealed("POST", "/idp/builtin/policy/attach", { policies: ["read-plain"], group: "readers" });
  await sealed("POST", "/idp/builtin/policy/attach", { policies: ["readwrite"], user: "ann" });
  await sealed("PUT", "/add-service-account", {
    ...PEOPLE.annsKey,
    targetUser: "ann",
    name: "backup",
    description: "Nightly",
  });
  await sealed("PUT", "/add-service-account", {
    ...PEOPLE.narrowKey,
    targetUser: "ann",
    policy: allowing(["s3:GetObject"], "versions/*"),
  });
  await sealed("PUT", "/add-service-account", { ...PEOPLE.disabledKey, targetUser: "ann" });
  await sealed("POST", "/update-service-account", { newStatus: "off" }, { accessKey: PEOPLE.disabledKey.accessKey });
  await sealed("PUT", "/add-service-account", PEOPLE.rootsKey);
}

/** `isLarge` adds megabytes that do not compress. */
export async function fill(minio: Store, isLarge: boolean) {
  using clients = clientsOf(minio);
  const { s3, admin } = clients;
  // Times long past show that they are kept, and make the fixture older than any machine's clock.
  let time = Date.UTC(2024, 1, 3, 4, 5, 6);
  const backdate = (next) => (call) => {
    time += 377;
    call.request.headers["x-minio-source-mtime"] = new Date(time).toISOString().replace("Z", "123456Z");
    return next(call);
  };
  s3.middlewareStack.add(backdate, { step: "build" });
  await fillPlain(s3, isLarge);
  await fillVersions(s3);
  await fillLocked(s3);
  await fillConfigured(s3, admin);
  await fillIdentities(admin);
}
