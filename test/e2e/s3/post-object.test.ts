import { expect, test } from "bun:test";
import { createHmac } from "node:crypto";
import { Client } from "minio";
import { CHECK_TEXT, CHECKSUMS, MIB, md5, noise, useServer } from "./harness.ts";

const t = useServer({ env: { BUNKER_KMS_SECRET_KEY: `main:${noise(32).toString("base64")}` } });
const FILENAME = "$\u007bfilename}";

async function post(fields, file = CHECK_TEXT, { filename = "a.txt", query = "", headers = {} } = {}) {
  const body = new FormData();
  for (const [name, value] of Array.isArray(fields) ? fields : Object.entries(fields)) body.append(name, value);
  body.append("file", new Blob([file]), filename);
  const url = `${t.server.endpoint}/${t.bucket}${query}`;
  const reply = await fetch(url, { method: "POST", body, headers, redirect: "manual" });
  const text = await reply.text();
  const outcome = `${reply.status} ${reply.headers.get("x-minio-error-code") ?? ""}`.trim();
  return { outcome, text, headers: Object.fromEntries(reply.headers) };
}

const outcome = async (...args) => (await post(...args)).outcome;

function signText(text) {
  const policy = Buffer.from(text).toString("base64");
  const signature = createHmac("sha1", t.server.secretKey).update(policy).digest("base64");
  return { AWSAccessKeyId: t.server.accessKey, policy, signature };
}

/** With SigV2. Unless there are conditions, each field is allowed exactly. */
function signed(fields, conditions = [fields], expiration = "2999-01-01T00:00:00Z") {
  return { ...fields, ...signText(JSON.stringify({ expiration, conditions: [{ bucket: t.bucket }, ...conditions] })) };
}

async function signedV4(key) {
  const { port, accessKey, secretKey } = t.server;
  const client = new Client({ endPoint: "127.0.0.1", port, useSSL: false, accessKey, secretKey, region: "us-east-1" });
  const policy = client.newPostPolicy();
  policy.setBucket(t.bucket);
  policy.setKey(key);
  return (await client.presignedPostPolicy(policy)).formData;
}

function setPolicy(...statements) {
  const common = { Principal: "*", Action: "s3:PutObject", Resource: `arn:aws:s3:::${t.bucket}/*` };
  const Statement = statements.map((statement) => ({ ...common, ...statement }));
  return t.s3.putBucketPolicy({ Bucket: t.bucket, Policy: JSON.stringify({ Statement }) });
}

test("a client's SigV4 form uploads a large file, and works for nothing else", async () => {
  const [form, file] = [await signedV4("big"), noise(5 * MIB + 1)];
  const reply = await post(form, file);
  expect(reply).toMatchObject({ outcome: "204", headers: { etag: `"${md5(file)}"` } });
  expect(reply.headers.location).toBe(t.server.endpoint + t.path("big"));
  expect(md5((await t.get("big")).bytes)).toBe(md5(file));
  expect(await outcome({ ...form, key: "other" })).toBe("403 AccessDenied");
  expect(await outcome({ ...form, "Content-Type": "text/html" })).toBe("403 AccessDenied");
  expect(await outcome({ ...form, "x-amz-signature": "0".repeat(64) })).toBe("403 SignatureDoesNotMatch");
  expect(await outcome({ ...form, "x-amz-date": "soon" })).toBe("400 InvalidArgument");
  expect(await outcome({ ...form, "x-amz-credential": `x${form["x-amz-credential"]}` })).toBe("403 InvalidAccessKeyId");
  expect(await outcome({ ...form, policy: "" })).toBe("400 InvalidArgument");
});

test("conditions are checked after the file's name is filled in", async () => {
  const conditions = [
    ["starts-with", "$key", "up/$&"],
    ["StArTs-WiTh", "$Content-Type", "image/"],
    ["content-length-range", 2, "9"],
  ];
  const form = signed({ Key: `up/${FILENAME}`, "content-type": "image/png", "x-ignore-me": "x" }, conditions);
  const named = { filename: "$& ü.png" };
  expect(await outcome(form)).toBe("403 AccessDenied");
  expect(await outcome({ ...form, "content-type": "image/png, text/html" }, "xx", named)).toBe("403 AccessDenied");
  expect(await outcome(form, "x", named)).toBe("400 EntityTooSmall");
  expect(await outcome(form, noise(3 * MIB), named)).toBe("400 EntityTooLarge");
  expect(await t.keys()).toEqual([]);
  expect(await outcome(form, CHECK_TEXT, named)).toBe("204");
  expect(await t.get("up/$& ü.png")).toMatchObject({ text: CHECK_TEXT, ContentType: "image/png" });
});

test("a policy must be well-formed, current, and for this bucket", async () => {
  const key = { key: "k" };
  for (const condition of [{}, ["eq", "key", "k"], ["in", "$key", "k"], ["content-length-range", -1, 5], ["eq"]]) {
    expect(await outcome(signed(key, [key, condition]))).toBe("400 InvalidPolicyDocument");
  }
  for (const text of ["{", "[]", "[".repeat(30_000)]) {
    expect(await outcome({ ...key, ...signText(text) })).toBe("400 InvalidPolicyDocument");
  }
  expect(await outcome(signed(key, [key], "tomorrow"))).toBe("400 InvalidPolicyDocument");
  expect(await outcome(signed(key, [key], "2001-01-01T00:00:00.000Z"))).toBe("403 AccessDenied");
  const policy = (more) =>
    signText(`\ufeff{"expiration": "2999-01-01T00:00:00Z",\r\n"conditions": [{"key": "\\$k"}, ${more}]}`);
  expect(await outcome({ key: "$k", ...policy("") })).toBe("403 AccessDenied");
  expect(await outcome({ key: "$k", bucket: "other", ...policy('{"bucket": "other"}') })).toBe("403 AccessDenied");
  expect(await outcome({ key: "$k", ...policy(`{"bucket": "${t.bucket}"},`) })).toBe("204");
});

test("success is a status, a document or a redirect", async () => {
  const key = "a <b>";
  expect(await post(signed({ key, success_action_status: "200" }))).toMatchObject({ outcome: "200", text: "" });
  const created = await post(signed({ key, success_action_status: "201" }));
  expect(Bun.XML.parse(created.text).PostResponse).toMatchObject({ Key: key, Bucket: t.bucket });
  const moved = await post(signed({ key, success_action_redirect: "https://app.test/done?a=1#top" }));
  const location = `https://app.test/done?a=1&bucket=${t.bucket}&key=a%20%3Cb%3E&etag=%22${md5(CHECK_TEXT)}%22#top`;
  expect(moved).toMatchObject({ outcome: "303", headers: { location } });
  expect(await outcome(signed({ key, redirect: "javascript:void 0", success_action_status: "404" }))).toBe("204");
});

test("fields set what the headers of a PUT would", async () => {
  t.bucket += "-locked";
  await t.s3.createBucket({ Bucket: t.bucket, ObjectLockEnabledForBucket: true });
  const fields = {
    key: "k",
    "Cache-Control": "no-cache",
    "x-amz-meta-name": FILENAME,
    "x-amz-checksum-algorithm": "CRC32",
    "x-amz-checksum-crc32": CHECKSUMS.CRC32,
    "x-amz-server-side-encryption": "AES256",
    "x-amz-object-lock-legal-hold": "ON",
    tagging: "<Tagging><TagSet><Tag><Key>a b</Key><Value>ü&amp;</Value></Tag></TagSet></Tagging>",
  };
  const form = signed(fields, [{ ...fields, "x-amz-meta-name": "a.txt" }]);
  expect(await outcome(form, "other")).toBe("400 BadDigest");
  const { headers } = await post(form);
  expect(await t.get("k", { ChecksumMode: "ENABLED" })).toMatchObject({
    text: CHECK_TEXT,
    VersionId: headers["x-amz-version-id"],
    CacheControl: "no-cache",
    Metadata: { name: "a.txt" },
    ChecksumCRC32: CHECKSUMS.CRC32,
    ServerSideEncryption: "AES256",
    ObjectLockLegalHoldStatus: "ON",
  });
  expect((await t.s3.getObjectTagging(t.at("k"))).TagSet).toEqual([{ Key: "a b", Value: "ü&" }]);
});

test("text that cannot be a header, and forms that are unclear, are refused", async () => {
  expect(await outcome(signed({ key: "k", "x-amz-meta-a": "b\r\nSet-Cookie: c" }))).toBe("400 InvalidArgument");
  expect(await outcome(signed({ key: "k", "x-amz-meta-a b": "c" }))).toBe("400 InvalidArgument");
  expect(await outcome([...Object.entries(signed({ key: "k" })), ["KEY", "other"]])).toBe("400 InvalidArgument");
  expect(await outcome(signed({ key: "" }))).toBe("400 InvalidArgument");
  expect(await outcome(signed({ key: "k".repeat(1025) }))).toBe("400 KeyTooLongError");
  expect((await t.raw.send("POST", t.path(""), { body: "key=k" })).status).toBe(412);
  expect(await t.keys()).toEqual([]);
});

test("bucket policies judge the fields, and not the headers or query around them", async () => {
  const name = "x-amz-storage-class";
  const wanted = { [name]: "REDUCED_REDUNDANCY" };
  expect(await outcome({ key: "k", ...wanted })).toBe("403 AccessDenied");
  await setPolicy({ Effect: "Allow", Condition: { StringEquals: { [`s3:${name}`]: wanted[name] } } });
  const around = { headers: wanted, query: `?${new URLSearchParams(wanted)}` };
  expect(await outcome({ key: "k" }, "x", around)).toBe("403 AccessDenied");
  expect(await outcome({ key: "k", ...wanted, "x-amz-tagging": "a=b" })).toBe("403 AccessDenied");
  expect(await outcome({ key: "k", ...wanted })).toBe("204");
  expect((await t.get("k")).StorageClass).toBe(wanted[name]);

  await setPolicy({ Effect: "Allow", Condition: { StringLike: { "s3:x-amz-copy-source": "*" } } });
  expect(await outcome({ key: "k", "x-amz-copy-source": "a/b" })).toBe("403 AccessDenied");
  await setPolicy({ Effect: "Deny", Condition: { StringEquals: { "s3:authType": "POST" } } });
  expect(await outcome(signed({ key: "k" }))).toBe("403 AccessDenied");
  await setPolicy({ Effect: "Deny", Condition: { StringNotEquals: { "s3:authType": "POST" } } });
  expect(await outcome(signed({ key: "k" }))).toStartWith("204");
});

test("a form's ACL counts as the header would", async () => {
  const form = () => signed({ key: "k", acl: "public-read" });
  expect(await outcome(form())).toBe("400 AccessControlListNotSupported");
  t.bucket += "-acls";
  await t.s3.createBucket({ Bucket: t.bucket, ObjectOwnership: "ObjectWriter" });
  expect(await outcome(form())).toBe("204");
  expect((await t.raw.send("GET", t.path("k"), { anonymous: true })).text).toBe(CHECK_TEXT);
});

test("a quota holds", async () => {
  const quota = JSON.stringify({ size: MIB, quotatype: "hard" });
  await t.raw.send("PUT", `/minio/admin/v3/set-bucket-quota?bucket=${t.bucket}`, { body: quota });
  expect(await outcome(signed({ key: "k" }), noise(2 * MIB))).toBe("400 XMinioAdminBucketQuotaExceeded");
  expect(await outcome(signed({ key: "k" }), "")).toBe("204");
});
