import { expect, test } from "bun:test";
import { refusal, useServer } from "./harness.ts";

const t = useServer();

test.each(["torrent", "renameObject", "uploads", "attributes", "tagging&uploadId=1", "fromTheFuture"])(
  "?%s is never a plain write to an object",
  async (query) => {
    await t.put("key", "old");
    for (const method of ["PUT", "DELETE"]) {
      expect(await t.raw.send(method, t.path(`key?${query}`), { body: "new" })).toMatchObject({
        status: 501,
        code: "NotImplemented",
      });
    }
    expect((await t.get("key")).text).toBe("old");
  },
);

test.each(["analytics", "inventory", "metrics", "intelligent-tiering", "qos", "qos-metrics", "minio-inventory"])(
  "?%s never lists, creates or deletes a bucket",
  async (query) => {
    for (const [method, bucket] of [
      ["GET", t.bucket],
      ["DELETE", t.bucket],
      ["PUT", "unmade"],
    ]) {
      expect((await t.raw.send(method, `/${bucket}?${query}`)).code).toBe("NotImplemented");
    }
    expect((await t.raw.send("HEAD", `/${t.bucket}`)).status).toBe(200);
    expect((await t.raw.send("HEAD", "/unmade")).status).toBe(404);
  },
);

test("half the address of a part never reaches the object", async () => {
  await t.put("key", "old");
  for (const line of [
    "PUT partNumber=1",
    "PUT uploadId=1",
    "PUT partNumber=1&uploadId=",
    "DELETE partNumber=1",
    "DELETE uploadId=",
  ]) {
    const [method, query] = line.split(" ");
    expect((await t.raw.send(method, t.path(`key?${query}`), { body: "new" })).status).toBeOneOf([400, 404]);
  }
  expect((await t.get("key")).text).toBe("old");
});

test.each([{ ServerSideEncryption: "AES256" }, { WriteOffsetBytes: 0 }])(
  "a PUT with %j is refused rather than half done",
  async (input) => {
    expect(await refusal(t.put("key", "x", input))).toBe("501 NotImplemented");
    expect(await t.keys()).toEqual([]);
  },
);

test("a header that asks for something absent is refused by name, and changes nothing", async () => {
  await t.put("a.zip", "old");
  for (const [method, target, name, value] of [
    ["PUT", "a.zip", "x-amz-meta-snowball-auto-extract", "true"],
    ["PUT", "a.zip", "x-minio-source-replication-check", "true"],
    ["PUT", "a.zip", "x-minio-meta-colour", "red"],
    ["PUT", "a.zip", "if-unmodified-since", new Date(0).toUTCString()],
    ["DELETE", "a.zip", "if-unmodified-since", new Date(0).toUTCString()],
    ["DELETE", "a.zip", "x-minio-source-deletemarker", "true"],
    ["DELETE", "a.zip?uploadId=1", "x-amz-if-match-initiated-time", new Date(0).toUTCString()],
    ["GET", "a.zip/inner", "x-minio-extract", "true"],
    ["GET", "?list-type=2&prefix=a.zip%2F", "x-minio-extract", "true"],
    ["PUT", "", "x-amz-bucket-namespace", "account-regional"],
  ]) {
    const body = method === "PUT" ? "" : undefined;
    const reply = await t.raw.send(method, t.path(target), { body, headers: { [name]: value } });
    expect(Bun.XML.parse(reply.text).Error).toMatchObject({ Code: "NotImplemented", Header: name });
  }
  const headers = { "x-minio-extract": "true" };
  const head = await t.raw.send("HEAD", t.path("a.zip/inner"), { headers });
  expect(head.headers["x-minio-error-desc"]).toContain("zip files");
  expect((await t.raw.send("GET", t.path("a.zip"), { headers })).text).toBe("old");
});

test("an upload that suggests its time and ETag gets its own, as on AWS", async () => {
  const headers = { "x-minio-source-mtime": "2020-01-01T00:00:00Z", "x-minio-source-etag": "1" };
  expect((await t.raw.send("PUT", t.path("key"), { body: "new", headers })).status).toBe(200);
  const { text, ETag, LastModified } = await t.get("key");
  expect([text, ETag.length, LastModified.getFullYear() > 2020]).toEqual(["new", 34, true]);
});

test("an object that has a snowball's metadata can be copied", async () => {
  const Metadata = { "snowball-auto-extract": "true" };
  await t.put("plain", "tar", { Metadata: { "snowball-auto-extract": "false" } });
  await t.s3.copyObject({ ...t.at("one"), CopySource: t.path("plain"), MetadataDirective: "REPLACE", Metadata });
  await t.s3.copyObject({ ...t.at("two"), CopySource: t.path("one") });
  expect(await t.get("two")).toMatchObject({ text: "tar", Metadata });
});

test("a form that names several keys stores none", async () => {
  const body = new FormData();
  const Statement = [
    { Effect: "Allow", Principal: "*", Action: "s3:PutObject", Resource: `arn:aws:s3:::${t.bucket}/*` },
  ];
  await t.s3.putBucketPolicy({ Bucket: t.bucket, Policy: JSON.stringify({ Version: "2012-10-17", Statement }) });
  body.set("key", "one");
  body.set("x-minio-fanout-list", '{"key":"two"}');
  body.set("file", new Blob(["x"]), "file");
  expect((await fetch(`${t.server.endpoint}/${t.bucket}`, { method: "POST", body })).status).toBe(501);
  expect(await t.keys()).toEqual([]);
});

test("methods that S3 does not have are not allowed, and stray parameters are ignored", async () => {
  await t.put("key");
  for (const [method, target] of [
    ["PATCH", t.path("key")],
    ["POST", t.path("key")],
    ["DELETE", "/"],
  ]) {
    expect(await t.raw.send(method, target)).toMatchObject({ status: 405, code: "MethodNotAllowed" });
  }
  expect((await t.raw.send("GET", t.path("key?12345&utm=mail"))).text).toBe("key");
});
