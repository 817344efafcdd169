import { describe, expect, test } from "bun:test";
import { createHmac } from "node:crypto";
import { GetObjectCommand, ListBucketsCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { Wire } from "../../http/wire.ts";
import { refusal, useServer } from "./harness.ts";

const region = "eu-north-7";
const t = useServer({ env: { BUNKER_REGION: region, BUNKER_DOMAIN: "s3.test,other.test" } });
const codeOf = async (response: Response) => `${response.status} ${/<Code>(\w+)/.exec(await response.text())?.[1]}`;

test("strangers learn nothing, not even what exists", async () => {
  await t.put("key");
  for (const target of ["/", t.path("key"), t.path("missing"), "/missing/key"]) {
    expect(await t.raw.send("GET", target, { anonymous: true })).toMatchObject({ status: 403, code: "AccessDenied" });
  }
  const as = (accessKeyId, secretAccessKey) =>
    refusal(t.server.s3({ credentials: { accessKeyId, secretAccessKey } }).send(new ListBucketsCommand({})));
  expect(await as("stranger", t.server.secretKey)).toBe("403 InvalidAccessKeyId");
  expect(await as(t.server.accessKey, "guess")).toBe("403 SignatureDoesNotMatch");
  expect((await t.raw.send("GET", "/", { time: Date.now() - 3_600_000 })).code).toBe("RequestTimeTooSkewed");
});

describe("presigned URLs", () => {
  const Key = "a b+c/é(1).txt";

  test("from the SDK upload any body with their metadata, and download", async () => {
    const put = await getSignedUrl(t.s3, new PutObjectCommand({ ...t.at(Key), Metadata: { note: "é 1" } }));
    expect((await fetch(put, { method: "PUT", body: "hello" })).status).toBe(200);
    const get = await getSignedUrl(t.s3, new GetObjectCommand({ ...t.at(Key), ResponseContentType: "a/b" }));
    const response = await fetch(get.replace("%281%29", "(1)"));
    expect([await response.text(), response.headers.get("content-type")]).toEqual(["hello", "a/b"]);
    expect(Buffer.from(response.headers.get("x-amz-meta-note"), "latin1").toString()).toBe("é 1");
  });

  test("allow only what was signed, and only until they expire", async () => {
    await t.put("private");
    const command = new PutObjectCommand(t.at(Key));
    const url = await getSignedUrl(t.s3, command);
    const headers = { "x-amz-copy-source": `${t.bucket}/private` };
    expect(await codeOf(await fetch(url, { method: "PUT", headers }))).toBe("403 AccessDenied");
    expect(await codeOf(await fetch(url, { method: "DELETE" }))).toBe("403 SignatureDoesNotMatch");
    const expired = await getSignedUrl(t.s3, command, { signingDate: new Date(Date.now() - 61_000), expiresIn: 60 });
    expect(await codeOf(await fetch(expired, { method: "PUT" }))).toBe("403 AccessDenied");
    expect(await t.keys()).toEqual(["private"]);
  });

  test("show the canonical request when a proxy rewrites Host or turns HEAD into GET", async () => {
    const { pathname, search } = new URL(await getSignedUrl(t.s3, new GetObjectCommand(t.at("key"))));
    const reply = await t.raw.send("GET", pathname + search, { anonymous: true, headers: { host: "upstream:9000" } });
    const { Code, CanonicalRequest } = Bun.XML.parse(reply.text).Error;
    expect(Code).toBe("SignatureDoesNotMatch");
    expect(CanonicalRequest).toStartWith(`GET\n${pathname}\n`);
    expect(CanonicalRequest).toContain("\nhost:upstream:9000\n");
  });
});

test("SigV2 works in a header and presigned", async () => {
  const { accessKey, secretKey, endpoint } = t.server;
  const sign = (...lines) => createHmac("sha1", secretKey).update(lines.join("\n")).digest("base64");
  const date = new Date().toUTCString();
  const authorization = `AWS ${accessKey}:${sign("PUT", "", "a/b", date, "x-amz-meta-a:1", t.path("a%20b"))}`;
  const headers = { date, authorization, "content-type": "a/b", "x-amz-meta-a": "1" };
  expect((await t.raw.send("PUT", t.path("a%20b"), { headers, body: "hello", anonymous: true })).status).toBe(200);

  const Expires = String(Math.floor(Date.now() / 1000) + 600);
  const query = new URLSearchParams({
    AWSAccessKeyId: accessKey,
    Expires,
    Signature: sign("GET", "", "", Expires, t.path("a%20b")),
  });
  expect(await (await fetch(`${endpoint}${t.path("a%20b")}?${query}`)).text()).toBe("hello");
});

test("a client in the wrong region is told the right one", async () => {
  expect(await t.raw.send("GET", t.path("key"))).toMatchObject({ status: 400, code: "AuthorizationHeaderMalformed" });
  expect((await t.raw.send("HEAD", `/${t.bucket}`)).headers["x-amz-bucket-region"]).toBe(region);
  expect((await t.raw.send("GET", `/${t.bucket}?location`)).text).toContain(`>${region}</LocationConstraint>`);
  const elsewhere = { Bucket: "elsewhere", CreateBucketConfiguration: { LocationConstraint: "eu-west-1" } };
  expect(await refusal(t.s3.createBucket(elsewhere))).toBe("400 IllegalLocationConstraintException");
});

test("a virtual host names the bucket, and its keys may look like our own routes", async () => {
  const send = (method, target, host, body?) => t.raw.send(method, target, { region, body, headers: { host } });
  expect((await send("PUT", "/", "my.site.s3.test:9000")).status).toBe(200);
  expect((await send("PUT", "/minio/health/live", "my.site.other.test", "mine")).status).toBe(200);
  expect((await send("GET", "/minio/health/live", "my.site.s3.test")).text).toBe("mine");
  expect((await send("GET", "/my.site/minio/health/live", "s3.test")).text).toBe("mine");
  expect((await send("GET", "/?list-type=2", "my.site.s3.test")).text).toContain("<Key>minio/health/live</Key>");
});

test("a request line may hold a whole URL", async () => {
  using wire = await Wire.open(t.server.port);
  wire.sendHead("GET", "http://test/minio/health/live");
  expect((await wire.reply()).status).toBe(200);
});
