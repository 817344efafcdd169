import { afterAll, expect, test } from "bun:test";
import { Client } from "minio";
import { until } from "../../support/until.ts";
import { startWebhook } from "../admin/support.ts";
import { md5, refusal, useServer } from "../s3/harness.ts";
import { numbered, rule, setRules, untilDelivered, WRITES, webhookEnv } from "./support.ts";

const [hook, other] = [startWebhook(), startWebhook()];
afterAll(() => Promise.all([hook, other].map((one) => one[Symbol.asyncDispose]())));
const t = useServer({
  env: {
    ...webhookEnv("main", hook.url, { AUTH_TOKEN: "the-token" }),
    ...webhookEnv("other", other.url, { AUTH_TOKEN: "Basic dXM=" }),
    BUNKER_REGION: "eu-west-1",
    BUNKER_LIFECYCLE_DAY: "1s",
  },
});
const MAIN = "main:webhook";

async function records(of = hook) {
  await untilDelivered(t.server);
  return of.entries.map(({ Records }) => Records[0]).filter(({ s3 }) => s3.bucket.name === t.bucket);
}

const seen = async (of = hook) =>
  (await records(of)).map(({ eventName, s3 }) => `${eventName.slice(3)} ${s3.object.key}`);
const storedRules = async () =>
  (await t.s3.getBucketNotificationConfiguration({ Bucket: t.bucket })).QueueConfigurations;

test("rules are stored, shown with the region, and cleared", async () => {
  expect(await storedRules()).toBeUndefined();
  const first = rule(MAIN, WRITES, { Id: "<a&b>", prefix: " in/", suffix: ".jpg" });
  await setRules(t.s3, t.bucket, first, rule("other:webhook"), rule("other:webhook"));
  expect(await storedRules()).toEqual([
    { ...first, QueueArn: "arn:minio:sqs:eu-west-1:main:webhook" },
    { QueueArn: "arn:minio:sqs:eu-west-1:other:webhook", Events: WRITES },
  ]);
  await setRules(t.s3, t.bucket);
  await t.put(" in/a.jpg");
  expect([await storedRules(), await seen()]).toEqual([undefined, []]);
  expect(await refusal(setRules(t.s3, "missing"))).toBe("404 NoSuchBucket");
});

const queue = (inner: string, arn = `arn:minio:sqs::${MAIN}`) =>
  `<QueueConfiguration><Queue>${arn}</Queue>${inner}</QueueConfiguration>`;
const PUT = "<Event>s3:ObjectCreated:Put</Event>";
const filter = (...pairs: string[][]) =>
  `<Filter><S3Key>${pairs.map(([name, value]) => `<FilterRule><Name>${name}</Name><Value>${value}</Value></FilterRule>`).join("")}</S3Key></Filter>`;

test.each([
  ["No event target is set up", "InvalidArgument", queue(PUT, "arn:minio:sqs::nobody:webhook")],
  ["another region", "InvalidArgument", queue(PUT, `arn:minio:sqs:us-east-2:${MAIN}`)],
  ["must be of the form", "InvalidArgument", queue(PUT, "arn:aws:sqs:eu-west-1:1:queue")],
  ["not supported for notifications", "InvalidArgument", queue("<Event>s3:ObjectCreated</Event>")],
  ["s3:Scanner:BigPrefix", "NotImplemented", queue("<Event>s3:Scanner:BigPrefix</Event>")],
  ["has no Event", "MalformedXML", queue("")],
  ["cannot hold Filters", "MalformedXML", queue(`${PUT}<Filters/>`)],
  ["prefix or suffix", "InvalidArgument", queue(PUT + filter(["infix", "a"]))],
  ["only one prefix", "InvalidArgument", queue(PUT + filter(["prefix", ""], ["Prefix", "b"]))],
  ["at most 1024 bytes", "InvalidArgument", queue(PUT + filter(["suffix", "é".repeat(513)]))],
  [
    "Two rules have this Id",
    "InvalidArgument",
    queue(`<Id>a</Id>${PUT}`) + queue(`<Id>a</Id>${PUT}${filter(["prefix", "a"])}`),
  ],
  ["more than 100 rules", "MalformedXML", queue(PUT).repeat(101)],
  ["TopicConfiguration", "NotImplemented", "<TopicConfiguration/>"],
  ["EventBridgeConfiguration", "NotImplemented", "<EventBridgeConfiguration/>"],
])("rules are refused: %s", async (cause, code, inner) => {
  const body = `<NotificationConfiguration>${inner}</NotificationConfiguration>`;
  const reply = await t.raw.send("PUT", `/${t.bucket}?notification`, { body, region: "eu-west-1" });
  expect(reply.code).toBe(code);
  expect(reply.text).toContain(cause);
  expect(await storedRules()).toBeUndefined();
});

test("a webhook gets the whole record", async () => {
  await setRules(t.s3, t.bucket, rule(MAIN, WRITES, { Id: "mine" }), rule("other:webhook"));
  const key = 'a b/é+"*.txt';
  const { $metadata } = await t.put(key, "body", { ContentType: "text/plain", Metadata: { "my-color": "blue" } });

  const identity = { principalId: t.server.accessKey };
  expect(await records()).toEqual([
    {
      eventVersion: "2.0",
      eventSource: "minio:s3",
      awsRegion: "eu-west-1",
      eventTime: expect.stringMatching(/^\d{4}-.*\.\d{3}Z$/),
      eventName: "s3:ObjectCreated:Put",
      userIdentity: identity,
      requestParameters: { ...identity, region: "eu-west-1", sourceIPAddress: "127.0.0.1" },
      responseElements: {
        "x-amz-id-2": $metadata.extendedRequestId,
        "x-amz-request-id": $metadata.requestId,
        "x-minio-deployment-id": expect.stringMatching(/^[\da-f-]{36}$/),
        "x-minio-origin-endpoint": t.server.endpoint,
      },
      s3: {
        s3SchemaVersion: "1.0",
        configurationId: "mine",
        bucket: { name: t.bucket, ownerIdentity: identity, arn: `arn:aws:s3:::${t.bucket}` },
        object: {
          key: "a+b%2F%C3%A9%2B%22%2A.txt",
          size: 4,
          eTag: md5("body"),
          contentType: "text/plain",
          userMetadata: { "content-type": "text/plain", "X-Amz-Meta-My-Color": "blue" },
          sequencer: expect.stringMatching(/^[\dA-F]{24}$/),
        },
      },
      source: { host: "127.0.0.1", port: "", userAgent: expect.stringContaining("aws-sdk-js") },
    },
  ]);
  expect(hook.entries.at(-1)).toMatchObject({ EventName: "s3:ObjectCreated:Put", Key: `${t.bucket}/${key}` });
  expect([...hook.authorizations, ...other.authorizations]).toEqual(["Bearer the-token", "Basic dXM="]);
});

test("a long header is cut to text that a database takes", async () => {
  await setRules(t.s3, t.bucket, rule(MAIN));
  const kept = "a".repeat(511);
  const headers = { "user-agent": `${kept}😀` };
  await t.raw.send("DELETE", `/${t.bucket}/key`, { headers, region: "eu-west-1" });
  expect((await records()).map(({ source }) => source.userAgent)).toEqual([`${kept}\ufffd`]);
});

test("filters choose keys, and a target gets an event once however many rules ask for it", async () => {
  await setRules(
    t.s3,
    t.bucket,
    rule(MAIN, WRITES, { Prefix: "in/", Suffix: ".jpg" }),
    rule(MAIN, ["s3:ObjectCreated:Put"], { prefix: "in/a" }),
    rule("other:webhook", ["s3:ObjectRemoved:*"], { prefix: "*/b", suffix: "*.png" }),
  );
  const keys = ["in/a.jpg", "in/b.jpg", "in/b.png", "in/a.txt", "out/in/a.jpg", "b.png"];
  for (const key of keys) await t.put(key);
  await t.s3.deleteObjects({ Bucket: t.bucket, Delete: { Objects: keys.slice(2).map((Key) => ({ Key })) } });
  expect(await seen()).toEqual(["a.jpg", "b.jpg", "a.txt"].map((name) => `ObjectCreated:Put in%2F${name}`));
  expect(await seen(other)).toEqual(["ObjectRemoved:Delete in%2Fb.png"]);
});

test("every change of a key is announced, under AWS's name or MinIO's, with a rising sequencer", async () => {
  t.bucket = "locked";
  const { s3, bucket: Bucket } = t;
  await s3.createBucket({ Bucket, ObjectLockEnabledForBucket: true, ObjectOwnership: "ObjectWriter" });
  const awsOnly = ["s3:ObjectTagging:*", "s3:ObjectAcl:Put", "s3:ObjectRetention:Put"];
  await setRules(s3, Bucket, rule(MAIN), rule("other:webhook", awsOnly));
  const at = t.at("k");

  const first = await t.put("k");
  await s3.copyObject({ ...at, CopySource: `${Bucket}/k?versionId=${first.VersionId}` });
  const { port, accessKey, secretKey } = t.server;
  const minio = new Client({ endPoint: "127.0.0.1", port, useSSL: false, accessKey, secretKey, region: "eu-west-1" });
  const policy = minio.newPostPolicy();
  policy.setBucket(Bucket);
  policy.setKey("k");
  const { postURL, formData } = await minio.presignedPostPolicy(policy);
  const body = new FormData();
  for (const [name, value] of Object.entries({ ...formData, file: new Blob(["form"]) })) body.append(name, value);
  await fetch(postURL, { method: "POST", body });
  const { UploadId } = await s3.createMultipartUpload({ ...at, ContentType: "video/mp4" });
  const { ETag } = await s3.uploadPart({ ...at, UploadId, PartNumber: 1, Body: "part" });
  await s3.completeMultipartUpload({ ...at, UploadId, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });
  await s3.putObjectTagging({ ...at, Tagging: { TagSet: [{ Key: "a", Value: "b" }] } });
  await s3.deleteObjectTagging(at);
  await s3.putObjectAcl({ ...at, ACL: "private" });
  await s3.putObjectRetention({
    ...at,
    Retention: { Mode: "GOVERNANCE", RetainUntilDate: new Date(Date.now() + 1e6) },
  });
  await s3.putObjectLegalHold({ ...at, LegalHold: { Status: "ON" } });
  const marker = await s3.deleteObject(at);
  await s3.deleteObject({ ...at, VersionId: marker.VersionId });
  await s3.deleteObject({ ...at, VersionId: first.VersionId });

  const created = [
    "Put",
    "Copy",
    "Post",
    "CompleteMultipartUpload",
    "PutTagging",
    "DeleteTagging",
    "PutRetention",
    "PutLegalHold",
  ];
  expect(await seen()).toEqual([
    ...created.map((name) => `ObjectCreated:${name} k`),
    ...["DeleteMarkerCreated", "Delete", "Delete"].map((name) => `ObjectRemoved:${name} k`),
  ]);
  expect(await seen(other)).toEqual(
    ["Tagging:Put", "Tagging:Delete", "Acl:Put", "Retention:Put"].map((name) => `Object${name} k`),
  );
  const objects = (await records()).map(({ s3: { object } }) => object);
  const sequencers = objects.map(({ sequencer }) => sequencer);
  expect(sequencers).toEqual([...new Set(sequencers)].sort());
  expect(objects.slice(3, 8)).toMatchObject(Array(5).fill({ size: 4, contentType: "video/mp4" }));
  expect(objects.slice(8).map(({ versionId }) => versionId)).toEqual([
    marker.VersionId,
    marker.VersionId,
    first.VersionId,
  ]);

  await setRules(s3, Bucket, rule(MAIN, ["s3:ObjectAccessed:*"]));
  await t.get("k", { Range: "bytes=0-1" });
  await s3.headObject(at);
  await s3.getObjectAttributes({ ...at, ObjectAttributes: ["ETag"] });
  await s3.getObjectRetention(at);
  await s3.getObjectLegalHold(at);
  const reads = ["Get", "Head", "Attributes", "GetRetention", "GetLegalHold"].map((name) => `ObjectAccessed:${name} k`);
  await until(async () => expect((await seen()).slice(objects.length)).toEqual(reads));
  expect((await records())[objects.length].requestParameters.range).toBe("bytes=0-1");
});

test("what fails is not announced, also within a batch", async () => {
  await t.put("kept");
  await setRules(t.s3, t.bucket, rule(MAIN, [...WRITES, "s3:ObjectAccessed:*"]));
  expect(await refusal(t.put("kept", "again", { IfNoneMatch: "*" }))).toBe("412 PreconditionFailed");
  expect(await refusal(t.get("missing"))).toBe("404 NoSuchKey");
  const keys = numbered(999);
  const Objects = [{ Key: "kept", ETag: "other" }, ...keys.map((Key) => ({ Key }))];
  expect((await t.s3.deleteObjects({ Bucket: t.bucket, Delete: { Objects, Quiet: true } })).Errors).toHaveLength(1);
  expect(await seen()).toEqual(keys.map((key) => `ObjectRemoved:Delete ${key}`));
});

test("expiry by lifecycle rules is announced", async () => {
  const { s3, bucket: Bucket } = t;
  await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  const { VersionId } = await t.put("old");
  await setRules(s3, Bucket, rule(MAIN), rule("other:webhook", ["s3:LifecycleExpiration:*"]));
  const Rules = [
    { Status: "Enabled", Filter: {}, Expiration: { Days: 1 }, NoncurrentVersionExpiration: { NoncurrentDays: 1 } },
  ];
  await s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } });

  const both = (family: string) => [`${family}:DeleteMarkerCreated old`, `${family}:Delete old`];
  await until(async () => expect((await seen(other)).slice(0, 2)).toEqual(both("LifecycleExpiration")));
  expect((await seen()).slice(0, 2)).toEqual(both("ObjectRemoved"));
  expect((await records())[1]).toMatchObject({
    userIdentity: { principalId: "s3.amazonaws.com" },
    s3: { object: { versionId: VersionId } },
  });
});
