import { expect, test } from "bun:test";
import { readFileSync, renameSync, statSync } from "node:fs";
import { join } from "node:path";
import { GetObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { Bucket, outcomeOf } from "../../support/contents.ts";
import { until } from "../../support/until.ts";
import { operate, startWebhook } from "./support.ts";

const entriesIn = (file: string) =>
  readFileSync(file, "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
const namesOf = (entries) => entries.map(({ api }) => `${api.name} ${api.statusCode}`);

test("the audit log and a trace have each request, and no credential", async () => {
  await using t = await operate({ drives: 1 });
  const { endpoint, root } = t.server;
  const file = join(root, "audit.log");
  using all = await t.trace({ s3: true, internal: true });
  using failures = await t.trace({ s3: true, err: true });
  using slow = await t.trace({ s3: true, threshold: "10m0s" });
  await t.set(`audit_file path=${file}`);

  const Key = 'a "key"\nof two lines';
  await t.s3.putObject({ Bucket, Key, Body: "text" });
  const url = await getSignedUrl(t.s3, new GetObjectCommand({ Bucket, Key }));
  await fetch(url, { headers: { referer: url, cookie: "hidden" } });
  await fetch(`${endpoint}/minio/health/live`);
  const headers = {
    authorization: "hidden",
    "x-amz-security-token": "hidden",
    "x-amz-server-side-encryption-customer-key": "hidden",
  };
  await fetch(`${endpoint}/${Bucket}/key`, { headers });
  await fetch(
    `${endpoint}/${Bucket}/key?Signature=hidden&X-Amz-Security-Token=hidden&LDAPPassword=hidden&WebIdentityToken=hidden`,
  );
  await t.admin.refusal("GET", "/info", { anonymous: true });

  const expected = [
    "SetConfigKV 200",
    "PutObject 200",
    "GetObject 200",
    "GetObject 400",
    "GetObject 403",
    "ServerInfo 403",
  ];
  await until(() => expect(namesOf(entriesIn(file))).toEqual(expected));
  expect(entriesIn(file)[1]).toMatchObject({
    accessKey: t.server.accessKey,
    remotehost: "127.0.0.1",
    api: { bucket: Bucket, object: Key, rx: 4 },
  });
  expect(entriesIn(file)[5].error).toBe("AccessDenied");
  expect(statSync(file).mode & 0o777).toBe(0o600);
  await until(() => expect([all.entries().length, failures.entries().length]).toEqual([6, 2]));
  expect(all.entries()[1]).toMatchObject({
    type: 4,
    funcname: "s3.PutObject",
    http: { response: { statuscode: 200 } },
  });
  expect(slow.entries()).toEqual([]);
  const written = readFileSync(file, "utf8") + JSON.stringify(all.entries());
  for (const secret of [
    "hidden",
    "Signature=0",
    "SignedHeaders=host;",
    new URL(url).searchParams.get("X-Amz-Signature"),
  ]) {
    expect(written).not.toContain(secret);
  }
  expect((await t.admin.refusal("GET", "/trace", { query: { storage: true } })).status).toBe(501);

  renameSync(file, `${file}.1`);
  await t.s3.headBucket({ Bucket });
  await t.server.stop();
  expect(namesOf(entriesIn(file))).toContain("HeadBucket 200");
});

test("a webhook that hangs or fails holds up no request, and gets its entries later", async () => {
  await using audit = startWebhook();
  await using logger = startWebhook();
  const env = { MINIO_LOGGER_WEBHOOK_ENABLE_a: "on", MINIO_LOGGER_WEBHOOK_ENDPOINT_a: logger.url };
  await using t = await operate({ drives: 1, env });
  const back = Promise.withResolvers();
  audit.answer = () => back.promise;
  await t.set(`audit_webhook:siem endpoint=${audit.url} auth_token=Bearer abc batch_size=3 http_timeout=10m`);
  for (let count = 0; count < 40; count++)
    expect(await outcomeOf(t.s3.putObject({ Bucket, Key: `${count}`, Body: "x" }))).toBe("ok");
  expect(audit.entries).toEqual([]);

  audit.answer = async () => 200;
  back.resolve(503);
  await until(() => expect(audit.entries).toHaveLength(41));
  expect(new Set(audit.entries.map(({ requestID }) => requestID)).size).toBe(41);
  expect([...audit.authorizations]).toEqual(["Bearer abc"]);
  const warning = {
    level: "warn",
    setting: "audit_webhook:siem",
    cause: "It answered 503.",
    requestNode: `127.0.0.1:${t.server.port}`,
  };
  await until(() => expect(logger.entries).toContainEqual(expect.objectContaining(warning)));

  await t.reset("audit_webhook:siem");
  await t.s3.headBucket({ Bucket });
  await t.server.stop();
  expect(audit.entries).toHaveLength(41);
});

test("watchers that leave give their places back", async () => {
  await using t = await operate({ drives: 1 });
  const watchers = [];
  for (let count = 0; count < 32; count++) watchers.push(await t.trace({ s3: true }));
  const another = async () => {
    const response = await t.admin.send("GET", "/trace", { query: { s3: true } });
    await response.body.cancel();
    return response.status;
  };
  expect(await another()).toBe(503);
  for (const watcher of watchers) watcher[Symbol.dispose]();
  await until(async () => expect(await another()).toBe(200));
});
