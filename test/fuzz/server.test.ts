/** Whole requests to a real server. None may get a 500, hang, or leave behind something that cannot be read. */
import { afterAll, expect, test } from "bun:test";
import { once } from "node:events";
import { connect } from "node:net";
import * as fc from "fast-check";
import { uriEncode } from "../../src/iam/uri-encode.ts";
import { ROUTES } from "../../src/s3/routing-table.ts";
import { startWebhook } from "../e2e/admin/support.ts";
import { Side } from "../e2e/replication/support.ts";
import { md5, noise, useServer } from "../e2e/s3/harness.ts";
import { frame, signV4 } from "../iam/sign.ts";
import { type Call, CONTENT, callsOn, damagedCall, ORIGIN, type Scene } from "./calls.ts";
import { allowForScale, damagedBytes, damagedJson, damagedText, runs } from "./fuzz.ts";
import { BUCKET_SETTINGS, FORM_FIELDS, FORM_TYPE, formOf, POST_POLICY, policyFor, replicationTo } from "./samples.ts";

allowForScale();

const hook = startWebhook();
const it = useServer({
  drives: 1,
  env: {
    BUNKER_KMS_SECRET_KEY: `main:${noise(32).toString("base64")}`,
    BUNKER_TRUSTED_PROXIES: "127.0.0.1",
    BUNKER_WEBSITE_DOMAIN: "site.test",
    BUNKER_OBJECT_OWNERSHIP: "ObjectWriter",
    BUNKER_NOTIFY_WEBHOOK_ENABLE: "on",
    BUNKER_NOTIFY_WEBHOOK_ENDPOINT: hook.url,
  },
});
afterAll(() => hook[Symbol.asyncDispose]());

/** Fails on a reply that blames the server, or refuses without a code. */
async function send({ method, path, query = {}, headers = {}, body }: Call, anonymous = false) {
  const pairs = Object.entries(query).map(([name, value]) => `${name}=${uriEncode(value.toWellFormed())}`);
  const target = pairs.length > 0 ? `${path}?${pairs.join("&")}` : path;
  // HTTP itself refuses control characters, and trims.
  const sendable = Object.entries(headers).map(([name, value]) => [name, value.replace(/\p{Cc}/gu, "").trim()]);
  const all = { ...(body && { "content-md5": md5(body, "base64") }), ...Object.fromEntries(sendable) };
  const reply = await it.raw.send(method, target, { headers: all, body, anonymous });
  const story = `${method} ${target} ${JSON.stringify(all)} ${body}\n${reply.head}\n${reply.text}`;
  expect(reply.status < 500 || reply.status === 501, `${story}\n${it.server.output().slice(-1500)}`).toBe(true);
  if (reply.status >= 400) expect(reply.headers["x-minio-error-code"] ?? reply.text, story).toMatch(/^[\w.]+$|Code/);
  return { ...reply, story };
}

async function sendValid(call: Call) {
  const reply = await send(call);
  if (call.refusal) expect(reply.code, reply.story).toBe(call.refusal);
  else expect(reply.status, reply.story).toBeLessThan(300);
  return reply;
}

async function setScene(): Promise<Scene> {
  const { s3, bucket } = it;
  for (const name of ["versioning", "object-lock", "cors", "website"]) {
    await sendValid({ method: "PUT", path: `/${bucket}`, query: { [name]: "" }, body: BUCKET_SETTINGS[name] });
  }
  const { VersionId } = await it.put("key", CONTENT, { Tagging: "team=red", ACL: "public-read" });
  const { UploadId } = await s3.createMultipartUpload(it.at("parts"));
  await s3.uploadPart({ ...it.at("parts"), UploadId, PartNumber: 1, Body: CONTENT });
  const { Owner } = await s3.getBucketAcl({ Bucket: bucket });
  return { bucket, owner: Owner.ID, versionId: VersionId, uploadId: UploadId };
}

async function replicateToTwin() {
  const { s3, bucket, server } = it;
  await s3.createBucket({ Bucket: `${bucket}-twin`, ObjectLockEnabledForBucket: true });
  await new Side(server).addTarget(bucket, server, { targetbucket: `${bucket}-twin` });
  await sendValid({ method: "PUT", path: `/${bucket}`, query: { replication: "" }, body: replicationTo(bucket) });
}

/** Reads what a write stored, and uses the bucket under its new settings. */
async function useWhatWasWritten({ path, query }: Call) {
  await send({ method: "GET", path, query });
  await send({ method: "GET", path: it.path("key"), headers: { origin: ORIGIN } });
  if (path !== `/${it.bucket}`) return;
  await send({ method: "GET", path: "/old/page", headers: { host: `${it.bucket}.site.test` } }, true);
  await send({ method: "PUT", path: it.path("key"), body: CONTENT });
}

/** There is no shrinking, since each request changes the server. A failure shows the request. */
async function forEach<Input>(inputs: fc.Arbitrary<Input>, count: number, check: (input: Input) => Promise<unknown>) {
  await fc.assert(
    fc.asyncProperty(inputs, async (input) => void (await check(input))),
    { ...runs(count), endOnFailure: true, includeErrorInReport: true },
  );
}

const NAMES = Object.keys(callsOn({ bucket: "", owner: "", versionId: "", uploadId: "" }));

test("every operation that takes a body has a call to damage", () => {
  expect([...ROUTES.keys()].filter((row) => /^(PUT|POST)/.test(row) && !NAMES.includes(row))).toEqual([]);
});

test.each(NAMES)("%s", async (name) => {
  const call = callsOn(await setScene())[name];
  if (name.includes("?replication")) await replicateToTwin();
  await sendValid(call);
  await forEach(damagedCall(call), 40, async (damaged) => {
    const { status } = await send(damaged);
    if (status < 300 && /PUT|POST/.test(call.method)) await useWhatWasWritten(damaged);
  });
});

test("forms", async () => {
  const policy = JSON.stringify(POST_POLICY);
  const post = (body) =>
    send({ method: "POST", path: `/${it.bucket}`, headers: { "content-type": FORM_TYPE }, body }, true);
  const valid = formOf(it.server, FORM_FIELDS, policy);
  expect((await post(valid)).status).toBe(303);
  const withField = Object.entries(FORM_FIELDS).map(([name, value]) =>
    damagedText(value).map((text) => formOf(it.server, { ...FORM_FIELDS, [name]: text }, policy)),
  );
  const withPolicy = damagedJson(POST_POLICY).map((json) => formOf(it.server, FORM_FIELDS, json));
  await forEach(fc.oneof(damagedBytes(valid), withPolicy, ...withField), 150, post);
});

const POLICY = JSON.stringify(policyFor());
const admin = (method: string, path: string, query: Call["query"], body?: string) => ({
  method,
  path: `/minio/admin/v3/${path}`,
  query,
  body,
});

test.each([
  admin("PUT", "add-canned-policy", { name: "policy" }, POLICY),
  admin("PUT", "update-group-members", {}, '{"group":"team","members":[],"isRemove":false}'),
  admin("PUT", "set-bucket-quota", { bucket: "bucket-1" }, '{"quota":1000000,"quotatype":"hard"}'),
  admin("GET", "help-config-kv", { subSys: "api", key: "stale_uploads_expiry" }),
  { method: "GET", path: "/_bunker/v1/usage", query: { bucket: "bucket-1", prefix: "a/", depth: "2" } },
])("$method $path", async (call) => {
  await it.raw.send("PUT", "/bucket-1");
  await sendValid(call);
  await forEach(damagedCall(call), 40, send);
});

test("bytes that are hardly HTTP are answered or cut off, and store only what was signed", async () => {
  const target = it.path("key");
  const headers = {
    host: "test",
    "transfer-encoding": "chunked",
    "x-amz-content-sha256": "STREAMING-AWS4-HMAC-SHA256-PAYLOAD",
  };
  const signed = signV4(it.server, { method: "PUT", target, headers });
  const lines = Object.entries(signed.headers).map(([name, value]) => `${name}: ${value}\r\n`);
  const body = frame([frame([CONTENT], {}, signed.signChunk)]);
  const request = `PUT ${target} HTTP/1.1\r\n${lines.join("")}\r\n${body}`;
  const exchange = async (bytes: Buffer | string) => {
    const socket = connect({ host: "127.0.0.1", port: it.server.port });
    let received = "";
    socket.on("data", (data) => {
      received += data;
      socket.end();
    });
    socket.write(bytes);
    // The server may rightly be waiting for more.
    const giveUp = setTimeout(() => socket.end(), bytes === request ? 30_000 : 20);
    await once(socket, "close").catch((error) => expect(error.code).toMatch(/ECONNRESET|EPIPE/));
    clearTimeout(giveUp);
    return received;
  };
  expect(await exchange(request)).toStartWith("HTTP/1.1 200");
  await forEach(damagedBytes(request), 150, async (bytes) =>
    expect(await exchange(bytes)).not.toMatch(/^HTTP\S+ 50[03]/m),
  );
  expect((await it.get("key")).text).toBe(CONTENT);
});
