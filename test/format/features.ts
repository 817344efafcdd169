/** What goes into a new archive: something of every kind that Bunker stores. Nothing here may lapse with time. */
import { systemClock } from "../../src/common/clock.ts";
import { createLog } from "../../src/common/log.ts";
import { RemoteStore } from "../../src/services/remote/remote-store.ts";
import { nameOfForeign, VersionWriter } from "../../src/services/remote/version-writer.ts";
import { startWebhook } from "../e2e/admin/support.ts";
import { rule, WRITES } from "../e2e/events/support.ts";
import { allow, arn, policyOf } from "../e2e/iam/people.ts";
import { EVERYTHING, Side } from "../e2e/replication/support.ts";
import { md5 } from "../e2e/s3/harness.ts";
import { s3Tier, startCold } from "../e2e/tiering/support.ts";
import { clientOf } from "../support/contents.ts";
import { digestOf } from "./fixture.ts";
import { content, type Writer } from "./writer.ts";

const MIB = 2 ** 20;
const JUST_TOO_LARGE_FOR_A_ROW = 128 * 1024 + 1;
const TWO_CIPHER_CHUNKS = 66_000;
const FAR_OFF = new Date("2120-01-01T00:00:00Z");
const DENIED = { refused: "403 AccessDenied" };
const UNKNOWN_KEY = { refused: "403 InvalidAccessKeyId" };
const ALL_USERS = "http://acs.amazonaws.com/groups/global/AllUsers";

async function configuration(writer: Writer) {
  const body = "storage_class rrs=EC:2\napi stale_uploads_expiry=36500d\nscanner speed=slow";
  await writer.root.admin.text("PUT", "/set-config-kv", { body, encrypt: true });
  for (const key of ["storage_class", "api", "scanner"]) writer.checkAdmin("/get-config-kv", { key });
}

async function objects(writer: Writer) {
  const { s3 } = writer.root;
  const Bucket = "plain";
  await s3.createBucket({ Bucket });
  for (const size of [0, 1, 4097, JUST_TOO_LARGE_FOR_A_ROW - 1, JUST_TOO_LARGE_FOR_A_ROW, 2 * MIB + 3]) {
    await writer.put(Bucket, `size/${size}`, size);
  }
  for (const Key of ["a", "a/", "a/b", "ünï/cödé 🗄", "k".repeat(1024)]) await writer.put(Bucket, Key, 1);
  for (const ChecksumAlgorithm of ["CRC32C", "CRC64NVME", "SHA1", "SHA256"]) {
    await writer.put(Bucket, `checksum/${ChecksumAlgorithm}`, 1, { ChecksumAlgorithm });
  }
  const described = await writer.put(Bucket, "described", 100, {
    ContentType: "text/plain; charset=utf-8",
    ContentDisposition: 'attachment; filename="notes.txt"',
    CacheControl: "max-age=60",
    Metadata: { colour: "blue" },
    Tagging: "team=red&empty=",
    StorageClass: "REDUCED_REDUNDANCY",
  });
  writer.check("getObjectTagging", described);
  await writer.putInParts(Bucket, "parts", [5 * MIB, 77]);

  await s3.putObject({ Bucket, Key: "overwritten", Body: content(MIB, "old") });
  await writer.put(Bucket, "overwritten", 10);
  await s3.putObject({ Bucket, Key: "deleted", Body: "gone" });
  await s3.deleteObject({ Bucket, Key: "deleted" });
  writer.check("getObject", { Bucket, Key: "deleted" }, { refused: "404 NoSuchKey" });
  writer.check("listObjectsV2", { Bucket });
  writer.check("listObjectsV2", { Bucket, Delimiter: "/" });

  await s3.createBucket({ Bucket: "removed" });
  await s3.deleteBucket({ Bucket: "removed" });
  writer.check("listBuckets", {});
}

async function openUpload(writer: Writer) {
  const { upload, completion, bytes } = await writer.beginUpload("plain", "unfinished", [5 * MIB, 1000]);
  writer.upload = { completion, digest: digestOf(bytes) };
  writer.check("listParts", upload);
  writer.check("listMultipartUploads", { Bucket: "plain" });
}

async function identities(writer: Writer) {
  const { root } = writer;
  const ann = await root.addUser("ann", allow("s3:GetObject", "plain/size/*"));
  const [bob, disabled] = [await root.addUser("bob"), await root.addUser("disabled")];
  await root.admin.json("PUT", "/set-user-status", { query: { accessKey: disabled.name, status: "disabled" } });
  await root.admin.json("PUT", "/update-group-members", { body: { group: "team", members: [bob.name] } });
  await root.attach({ group: "team" }, ["readonly"]);
  const narrow = await ann.addKey({ name: "narrow", policy: policyOf(allow("s3:GetObject", "plain/size/1")) });
  const ofRoot = await root.addKey({ description: "for backups" });

  const reads = ({ keys: { accessKey, secretKey } }, Key: string, expected = {}) =>
    writer.check("getObject", { Bucket: "plain", Key }, expected, { accessKey, secretKey });
  reads(ann, "size/0");
  reads(ann, "a", DENIED);
  reads(bob, "a");
  reads(disabled, "a", UNKNOWN_KEY);
  reads(narrow, "size/1");
  reads(narrow, "size/0", DENIED);
  reads(ofRoot, "a");
  writer.checkAdmin("/list-users");
  writer.checkAdmin("/group", { group: "team" });
  writer.checkAdmin("/info-canned-policy", { name: "ann" });
  for (const { name } of [narrow, ofRoot]) writer.checkAdmin("/info-service-account", { accessKey: name });
}

async function policyAndQuota(writer: Writer) {
  const statement = { Effect: "Allow", Principal: { AWS: "ann" }, Action: "s3:GetObject", Resource: arn("plain/a/*") };
  await writer.set("BucketPolicy", "plain", { Policy: JSON.stringify(policyOf(statement)) });
  const query = { bucket: "plain" };
  await writer.root.admin.json("PUT", "/set-bucket-quota", { query, body: { quota: 2 ** 40, quotatype: "hard" } });
  writer.checkAdmin("/get-bucket-quota", query);
}

async function versions(writer: Writer) {
  const { s3 } = writer.root;
  const Bucket = "versioned";
  const versioning = (Status) => s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status } });
  await s3.createBucket({ Bucket });
  await s3.putObject({ Bucket, Key: "history", Body: "from before versioning" });
  await versioning("Enabled");
  const retagged = await writer.put(Bucket, "history", 10);
  await s3.deleteObject({ Bucket, Key: "history" });
  await writer.put(Bucket, "history", JUST_TOO_LARGE_FOR_A_ROW);
  await s3.putObjectTagging({ ...retagged, Tagging: { TagSet: [{ Key: "added", Value: "later" }] } });
  await writer.put(Bucket, "hidden", 10);
  await s3.deleteObject({ Bucket, Key: "hidden" });
  await writer.putInParts(Bucket, "parts", [100]);
  await versioning("Suspended");
  await s3.deleteObject({ Bucket, Key: "null marker" });

  writer.check("getBucketVersioning", { Bucket }, { Status: "Suspended" });
  writer.check("getObject", { Bucket, Key: "history" }, { ContentLength: JUST_TOO_LARGE_FOR_A_ROW });
  writer.check("getObject", { Bucket, Key: "history", VersionId: "null" });
  writer.check("getObject", { Bucket, Key: "hidden" }, { refused: "404 NoSuchKey" });
  writer.check("getObjectTagging", retagged);
  writer.check("listObjectVersions", { Bucket });
  writer.check("listObjectsV2", { Bucket });
}

async function locks(writer: Writer) {
  const Bucket = "locked";
  await writer.root.s3.createBucket({ Bucket, ObjectLockEnabledForBucket: true });
  for (const ObjectLockMode of ["GOVERNANCE", "COMPLIANCE"]) {
    const version = await writer.put(Bucket, ObjectLockMode, 10, {
      ObjectLockMode,
      ObjectLockRetainUntilDate: FAR_OFF,
    });
    writer.check("getObjectRetention", version);
  }
  writer.check("getObjectLegalHold", await writer.put(Bucket, "held", 10, { ObjectLockLegalHoldStatus: "ON" }));
  const Rule = { DefaultRetention: { Mode: "GOVERNANCE", Years: 2 } };
  await writer.set("ObjectLockConfiguration", Bucket, {
    ObjectLockConfiguration: { ObjectLockEnabled: "Enabled", Rule },
  });
}

/** Ciphertext does not compress, so there is as little as shows each form. */
async function encryption(writer: Writer) {
  const Bucket = "encrypted";
  const context = Buffer.from('{"purpose":"fixture"}').toString("base64");
  const s3Managed = { ServerSideEncryption: "AES256" };
  const kms = { ServerSideEncryption: "aws:kms", SSEKMSKeyId: "second", SSEKMSEncryptionContext: context };
  const ownKey = { SSECustomerAlgorithm: "AES256", SSECustomerKey: content(32, "key").toString("base64") };
  await writer.root.s3.createBucket({ Bucket });
  await writer.put(Bucket, "sse-s3", 100, s3Managed);
  await writer.put(Bucket, "sse-kms", 100, kms);
  await writer.put(Bucket, "sse-c", 100, {}, ownKey);
  await writer.put(Bucket, "large", JUST_TOO_LARGE_FOR_A_ROW, s3Managed);
  await writer.putInParts(Bucket, "parts", [TWO_CIPHER_CHUNKS], kms);
  await writer.putInParts(Bucket, "sse-c parts", [100], {}, ownKey);
  writer.check("getObject", { Bucket, Key: "sse-c" }, { refused: "400 InvalidRequest" });
  const Rules = [{ ApplyServerSideEncryptionByDefault: { SSEAlgorithm: "aws:kms", KMSMasterKeyID: "second" } }];
  await writer.set("BucketEncryption", Bucket, { ServerSideEncryptionConfiguration: { Rules } });
}

async function acls(writer: Writer) {
  const Bucket = "shared";
  await writer.root.s3.createBucket({ Bucket, ObjectOwnership: "ObjectWriter" });
  writer.check("getBucketOwnershipControls", { Bucket });
  await writer.set("BucketAcl", Bucket, { GrantRead: `uri="${ALL_USERS}"` });
  writer.check("getObjectAcl", await writer.put(Bucket, "public", 10, { ACL: "public-read" }));
  await writer.set("PublicAccessBlock", Bucket, { PublicAccessBlockConfiguration: { BlockPublicPolicy: true } });
}

function bucketTags(writer: Writer) {
  return writer.set("BucketTagging", "plain", { Tagging: { TagSet: [{ Key: "cost", Value: "storage" }] } });
}

function cors(writer: Writer) {
  const rule = { ID: "app", AllowedOrigins: ["https://*.example.com"], AllowedMethods: ["GET", "PUT"] };
  const CORSRules = [{ ...rule, AllowedHeaders: ["*"], ExposeHeaders: ["ETag"], MaxAgeSeconds: 60 }];
  return writer.set("BucketCors", "plain", { CORSConfiguration: { CORSRules } });
}

async function website(writer: Writer) {
  const RoutingRules = [{ Condition: { KeyPrefixEquals: "old/" }, Redirect: { ReplaceKeyPrefixWith: "new/" } }];
  const pages = { IndexDocument: { Suffix: "index.html" }, ErrorDocument: { Key: "404.html" } };
  await writer.set("BucketWebsite", "plain", { WebsiteConfiguration: { ...pages, RoutingRules } });
  await writer.put("plain", "moved", 0, { WebsiteRedirectLocation: "/a" });
}

/** The rules match nothing in the bucket. */
function lifecycle(writer: Writer) {
  const And = { Prefix: "logs/", Tags: [{ Key: "keep", Value: "no" }], ObjectSizeGreaterThan: 10 };
  const Rules = [
    { ID: "logs", Status: "Enabled", Filter: { And }, Expiration: { Days: 30 } },
    {
      ID: "scratch",
      Status: "Disabled",
      Filter: { Prefix: "scratch/" },
      Expiration: { Date: FAR_OFF },
      NoncurrentVersionExpiration: { NoncurrentDays: 7, NewerNoncurrentVersions: 2 },
      AbortIncompleteMultipartUpload: { DaysAfterInitiation: 3 },
    },
  ];
  return writer.set("BucketLifecycleConfiguration", "plain", { LifecycleConfiguration: { Rules } });
}

/** The target is then turned off, as nothing will listen at its address again. */
async function notifications(writer: Writer) {
  await using hook = startWebhook();
  const set = (keys: string) =>
    writer.root.admin.text("PUT", "/set-config-kv", { body: `notify_webhook:kept ${keys}`, encrypt: true });
  await set(`endpoint=${hook.url} queue_limit=10`);
  const QueueConfigurations = [rule("kept:webhook", WRITES, { Id: "inbox", prefix: "inbox/", suffix: ".jpg" })];
  await writer.set("BucketNotificationConfiguration", "plain", { NotificationConfiguration: { QueueConfigurations } });
  await set("enable=off");
  writer.checkAdmin("/get-config-kv", { key: "notify_webhook:kept" });
}

/** Between two buckets of this server. The rule is then turned off, as nothing will listen at its address again. */
async function replication(writer: Writer) {
  const side = new Side({ ...writer.root.node, ...writer.root.keys });
  const [Bucket, targetbucket] = ["replicated", "replicas"];
  await side.makeBucket(targetbucket);
  await side.makeBucket(Bucket, { isVersioned: false });
  await writer.put(Bucket, "null", 10);
  await side.s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  const arn = await side.replicate(Bucket, side.server, EVERYTHING, { targetbucket, bandwidthlimit: 10_000_000 });
  const retagged = await writer.put(Bucket, "retagged", 10);
  await side.s3.putObjectTagging({ ...retagged, Tagging: { TagSet: [{ Key: "added", Value: "later" }] } });
  await side.resync(Bucket);
  await side.untilStatus(Bucket, "retagged", "COMPLETED");
  await side.setRules(Bucket, { ...EVERYTHING, Status: "Disabled", Destination: { Bucket: arn } });
  side.s3.destroy();

  writer.check("getBucketReplication", { Bucket });
  writer.check("headObject", retagged, { ReplicationStatus: "COMPLETED" });
  writer.check("getObject", { ...retagged, Bucket: targetbucket }, { ReplicationStatus: "REPLICA", TagCount: 1 });
  writer.check("listObjectVersions", { Bucket: targetbucket });
}

/** Versions with another store's ids, around a null version. */
async function imports(writer: Writer) {
  const { node, keys, s3 } = writer.root;
  const Bucket = "imported";
  await s3.createBucket({ Bucket });
  await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  const settings = { origin: node.endpoint, credentials: keys, region: "us-east-1", timeoutMs: 30_000 };
  const remote = new RemoteStore(settings, systemClock, createLog("text"));
  for (const [day, id] of [crypto.randomUUID(), "", crypto.randomUUID()].entries()) {
    const [modifiedAt, bytes] = [Date.UTC(2020, 0, day + 1), content(10, id)];
    const version = { key: "k", ...nameOfForeign(id, modifiedAt * 1000), modifiedAt, size: 10, etag: md5(bytes) };
    await new VersionWriter(remote, {}).write(
      Bucket,
      { ...version, storageClass: "STANDARD", headers: {} },
      () => bytes,
    );
    writer.checkContent({ Bucket, Key: "k", VersionId: id || "null" }, bytes);
  }
  remote.close();
  writer.check("listObjectVersions", { Bucket });
}

/** The tier will be gone, so the bytes are read from a restored copy. */
async function tiers(writer: Writer) {
  const { s3, admin } = writer.root;
  const Bucket = "tiered";
  await using cold = await startCold();
  await clientOf(cold).createBucket({ Bucket });
  await s3.createBucket({ Bucket });
  await admin.text("PUT", "/tier", { body: s3Tier("COLD", cold, Bucket), encrypt: true });
  await s3.putObject({ Bucket, Key: "cold", Body: content(100, "cold") });
  await writer.putInParts(Bucket, "restored", [TWO_CIPHER_CHUNKS], { ServerSideEncryption: "AES256" });
  const Rules = [{ ID: "now", Status: "Enabled", Filter: {}, Transitions: [{ Days: 0, StorageClass: "COLD" }] }];
  await writer.set("BucketLifecycleConfiguration", Bucket, { LifecycleConfiguration: { Rules } });
  const untilHead = async (Key: string, isDone: (head) => boolean) => {
    while (!isDone(await s3.headObject({ Bucket, Key }))) await Bun.sleep(200);
  };
  for (const key of ["cold", "restored"]) await untilHead(key, ({ StorageClass }) => StorageClass === "COLD");
  await s3.restoreObject({ Bucket, Key: "restored", RestoreRequest: { Days: 30_000 } });
  await untilHead("restored", ({ Restore }) => Restore.includes("expiry-date"));
  writer.check("headObject", { Bucket, Key: "cold" }, { StorageClass: "COLD", ContentLength: 100 });
  writer.check("listObjectsV2", { Bucket });
}

export const FEATURES = [
  ...[configuration, objects, openUpload, identities, policyAndQuota],
  ...[versions, locks, encryption, acls, bucketTags, cors, website, lifecycle, notifications],
  ...[replication, imports, tiers],
];
