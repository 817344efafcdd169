import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { CONSOLE_HEADER } from "../../src/console/protocol.ts";
import { startWebhook } from "../e2e/admin/support.ts";
import { allow, Person, policyOf } from "../e2e/iam/people.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { until } from "../support/until.ts";
import { consoleOf, Visitor } from "./client.ts";

const Bucket = "files";
const BROWSER = { accept: "text/html,*/*", "user-agent": "Mozilla/5.0" };
const audit = startWebhook();
let server: TestServer;
let url: string;
let root: Person;
let admin: Visitor;

const from = (address: string) => new Visitor(url, { "x-forwarded-for": address });
const at = (key: string, more = {}) => ({ query: { bucket: Bucket, key, ...more } });

beforeAll(async () => {
  const env = {
    BUNKER_TRUSTED_PROXIES: "127.0.0.1",
    BUNKER_DOMAIN: "example.test",
    BUNKER_REGION: "eu-north-1",
    BUNKER_DEFAULT_BUCKETS: Bucket,
    BUNKER_AUDIT_WEBHOOK_ENABLE: "on",
    BUNKER_AUDIT_WEBHOOK_ENDPOINT: audit.url,
  };
  server = await startServer({ drives: 1, env });
  url = consoleOf(server);
  root = new Person(server);
  admin = await new Visitor(url).signIn(server);
  await admin.send("PUT", "s3", { ...at("plain"), body: "plain" });
});
afterAll(() => Promise.all([server.dispose(), audit[Symbol.asyncDispose]()]));

test("only a browser at the S3 root is sent to the console", async () => {
  const visit = (path: string, headers: object) => fetch(server.endpoint + path, { headers, redirect: "manual" });
  expect((await visit("/", BROWSER)).headers.get("location")).toBe(url);
  const others = [
    visit("/", {}),
    visit("/", { ...BROWSER, accept: "*/*" }),
    visit("/", { ...BROWSER, "user-agent": "aws-sdk-java" }),
    visit("/", { ...BROWSER, authorization: "AWS a:b" }),
    visit("/?X-Amz-Signature=0", BROWSER),
    visit(`/${Bucket}`, BROWSER),
    visit("/", { ...BROWSER, host: `${Bucket}.example.test` }),
  ];
  for (const { status } of await Promise.all(others)) expect([400, 403]).toContain(status);
});

test("the page may load nothing from elsewhere, and is not fetched twice", async () => {
  const { headers } = await fetch(url);
  expect(headers.get("content-security-policy")).toMatch(/^default-src 'none';.*frame-ancestors 'none'/);
  expect(headers.get("content-security-policy")).not.toMatch(/unsafe|\*|http/);
  expect((await fetch(url, { headers: { "if-none-match": headers.get("etag") } })).status).toBe(304);
  expect(await (await fetch(`${url}/${Bucket}/plain`)).text()).toContain(`S3 is on port ${server.port}`);
});

describe("a session", () => {
  test("is a cookie that scripts cannot read, with no secret in it", async () => {
    const cookieFor = async (headers = {}) => {
      const body = { name: server.accessKey, secret: server.secretKey };
      return (await new Visitor(url).send("POST", "session", { body, headers })).headers.get("set-cookie");
    };
    const cookie = await cookieFor();
    expect(cookie).toMatch(/; Max-Age=4\d{4}; HttpOnly; SameSite=Strict$/);
    expect(cookie).not.toContain(server.secretKey);
    expect(await cookieFor({ "x-forwarded-proto": "https" })).toEndWith("; Secure");
  });

  test.each([
    ["sign-out", (_: string, visitor: Visitor) => visitor.copy().send("DELETE", "session")],
    ["disabling", (accessKey) => root.admin.json("PUT", "/set-user-status", { query: { accessKey, status: "off" } })],
    ["removal", (accessKey) => root.admin.json("DELETE", "/remove-user", { query: { accessKey } })],
    [
      "a new secret",
      (accessKey, visitor) =>
        visitor.send("PUT", "admin/add-user", { query: { accessKey }, body: { secretKey: "another-secret" } }),
    ],
    [
      "revocation",
      (user) => root.admin.json("POST", "/revoke-tokens/builtin", { query: { user, tokenRevokeType: "console" } }),
    ],
  ])("ends with %s", async (title, end) => {
    const user = await root.addUser(title.replaceAll(" ", "-"));
    const visitor = await new Visitor(url).signIn(user.keys);
    expect(await visitor.name()).toBe(user.name);
    await end(user.name, visitor);
    expect([await visitor.name(), await visitor.status("GET", "s3")]).toEqual([undefined, 401]);
  });

  test("does not come back when its key or its user is enabled again", async () => {
    const user = await root.addUser("on-leave");
    const key = await user.addKey();
    const [ofUser, ofKey] = await Promise.all([user, key].map(({ keys }) => new Visitor(url).signIn(keys)));
    for (const newStatus of ["off", "on"]) await root.editKey(key.name, { newStatus });
    expect([await ofUser.name(), await ofKey.name()]).toEqual([user.name, undefined]);
    for (const status of ["off", "on"])
      await root.admin.json("PUT", "/set-user-status", { query: { accessKey: user.name, status } });
    expect(await ofUser.name()).toBeUndefined();
  });

  test("of a narrowed key has that key's rights, and expires with it", async () => {
    const expiration = new Date(Date.now() + 600_000);
    const key = await root.addKey({ policy: policyOf(allow("s3:GetObject", `${Bucket}/*`)), expiration });
    const visitor = await new Visitor(url).signIn(key.keys);
    const [read, write, link, { account }] = await Promise.all([
      visitor.status("GET", "s3", at("plain")),
      visitor.status("DELETE", "s3", at("plain")),
      visitor.json("POST", "link", at("plain", { seconds: 3600 })),
      visitor.json("GET", "session"),
    ]);
    expect([read, write, link.isCutShort, account.allowed]).toEqual([200, 403, true, []]);
    expect(Math.abs(link.expiresAt - expiration.getTime())).toBeLessThan(1000);
    await until(() => root.editKey(key.name, { newExpiration: new Date(Date.now() + 500) }));
    await until(async () => expect(await visitor.name()).toBeUndefined());
  });

  test("cannot be made of credentials from STS, or of a cookie that was changed or doubled", async () => {
    const { accessKey, secretKey, sessionToken } = (await root.assumeRole()).keys;
    const [name] = admin.cookie.split("=");
    for (const cookie of [
      `${name}=${accessKey}.${sessionToken}.${secretKey}`,
      `${name}=${accessKey}.${sessionToken}`,
      `${name}=${server.accessKey}.${server.secretKey}.`,
      `${name}=local.0`,
      admin.cookie.slice(0, -1),
      `${admin.cookie}; ${admin.cookie}`,
    ]) {
      expect(await admin.status("GET", "s3", { headers: { cookie } })).toBe(401);
    }
  });
});

test("guessing is limited for each address, however many tries come at once", async () => {
  const guesser = from("2001:db8::1");
  const statuses = await Promise.all(Array.from({ length: 9 }, () => guesser.tryKey(server.accessKey, "wrong")));
  expect(statuses.sort()).toEqual([403, 403, 403, 403, 403, 429, 429, 429, 429]);
  expect(await from("2001:db8::2").tryKey(server.accessKey, server.secretKey)).toBe(429);
  const neighbour = from("2001:db8:0:1::1");
  for (let count = 0; count < 6; count++) expect(await neighbour.tryKey(server.accessKey, server.secretKey)).toBe(200);
  for (let count = 0; count < 50; count++) expect(await neighbour.tryKey(`name${count}`, "wrong")).toBe(403);
  expect(await neighbour.tryKey("one-more", "wrong")).toBe(429);
});

test("a change must come from the console's own page", async () => {
  for (const headers of [
    { origin: server.endpoint },
    { origin: "null" },
    { origin: undefined },
    { "sec-fetch-site": "same-site" },
    { [CONSOLE_HEADER]: undefined },
  ]) {
    const attempts = [
      admin.status("DELETE", "s3", { ...at("plain"), headers }),
      admin.status("PUT", "admin/set-bucket-quota", { query: { bucket: Bucket }, body: { size: 1 }, headers }),
      admin.status("POST", "session", { body: { name: server.accessKey, secret: server.secretKey }, headers }),
      admin.status("DELETE", "session", { headers }),
    ];
    expect(await Promise.all(attempts)).toEqual([403, 403, 403, 403]);
  }
  const preflight = await admin.send("OPTIONS", "s3", { ...at("plain"), headers: { origin: server.endpoint } });
  expect(preflight.headers.has("access-control-allow-origin")).toBe(false);
  expect(await admin.status("GET", "s3", at("plain"))).toBe(200);
});

test("no route to a stored secret is open, even to root", async () => {
  const attempts = [
    admin.status("GET", "admin/export-iam"),
    admin.status("GET", "admin/get-config-kv", { query: { key: "identity_ldap" } }),
    admin.status("GET", "s3", { query: { bucket: "minio", key: "admin/v3/export-iam" } }),
    admin.status("GET", "s3", { query: { bucket: "", key: "minio/admin/v3/export-iam" } }),
    admin.status("POST", "s3", { query: { Action: "AssumeRole" } }),
    admin.status("DELETE", "s3", at("")),
  ];
  expect(await Promise.all(attempts)).toEqual([404, 404, 400, 400, 400, 400]);
});

test("stored bytes and headers are inert, whatever is asked for", async () => {
  const stored = { "content-type": "text/html", "content-disposition": "inline", "content-encoding": "gzip" };
  const headers = Object.fromEntries(Object.entries(stored).map(([name, value]) => [`x-stored-${name}`, value]));
  await admin.send("PUT", "s3", { ...at('a/"page".html'), body: "<script>alert(1)</script>", headers });
  const overrides = {
    "response-content-type": "text/html",
    "response-cache-control": "public",
    "response-content-disposition": "inline",
  };
  for (const more of [{}, overrides, { as: "text/html" }, { as: "image/svg+xml" }, { versionId: "<b>" }]) {
    const response = await admin.send("GET", "s3", at('a/"page".html', more));
    expect(Object.fromEntries(response.headers)).toMatchObject({
      "content-type": more.as === "image/svg+xml" ? more.as : "application/octet-stream",
      "content-disposition": "attachment; filename*=UTF-8''%22page%22.html",
      "content-security-policy": expect.stringMatching(/^sandbox; default-src 'none'/),
      "x-content-type-options": "nosniff",
      "cross-origin-resource-policy": "same-origin",
      "cache-control": "no-store",
    });
    expect(response.headers.has("content-encoding")).toBe(false);
    expect(await response.text()).toContain(more.versionId ? "&lt;b&gt;" : "<script>");
  }
});

test("policies and the audit log see the real client, under any host name", async () => {
  const Condition = { IpAddress: { "aws:SourceIp": "192.0.2.0/24" }, Bool: { "aws:SecureTransport": "true" } };
  const user = await root.addUser("zoë", { ...allow("s3:GetObject", `${Bucket}/*`), Condition });
  const visitor = await from("192.0.2.7").signIn(user.keys);
  const secure = { "x-forwarded-proto": "https", host: "console.example.test" };
  const read = (headers: object) => visitor.status("GET", "s3", { ...at("plain"), headers });
  expect([await read(secure), await read({}), await read({ ...secure, "x-forwarded-for": "198.51.100.1" })]).toEqual([
    200, 403, 403,
  ]);
  expect(await visitor.json("GET", "permissions", { ...at("plain"), headers: secure })).toEqual(["s3:GetObject"]);

  const logged = () => audit.entries.filter(({ accessKey }) => accessKey === "zoë");
  await until(() => expect(logged()).toHaveLength(4));
  expect(logged().slice(0, 2)).toMatchObject([
    { api: { name: "ConsoleSignIn" }, remotehost: "192.0.2.7" },
    { api: { name: "GetObject", object: "plain" }, remotehost: "192.0.2.7" },
  ]);
  for (const secret of [user.keys.secretKey, visitor.cookie.split(".")[1]]) {
    expect(JSON.stringify(audit.entries)).not.toContain(secret);
  }
});

test("a link leads to the S3 port, for any key that a browser can ask for", async () => {
  for (const key of ["a//b", "a/../b", "./c", "back\\slash", "%2e%2e/", "?#&+ ", "line\n\u202e\u0001"]) {
    await admin.send("PUT", "s3", { ...at(key), body: key });
    const link = await admin.json("POST", "link", at(key, { seconds: 60 }));
    expect(link.url).toStartWith(`${server.endpoint}/${Bucket}/`);
    expect(await (await fetch(new URL(link.url))).text()).toBe(key);
  }
  expect(await admin.status("POST", "link", at(".."))).toBe(400);
  expect(await admin.status("POST", "link", at("plain", { seconds: 8 * 86_400 }))).toBe(400);
});

test("a sign-in that is malformed or too long is refused with its cause", async () => {
  const refusal = async (body: unknown) => (await new Visitor(url).json("POST", "session", { body })).Message;
  expect(await refusal("{")).toContain("not valid JSON");
  expect(await refusal({ name: 1 })).toContain("must be a string");
  expect(await refusal({ name: "a" })).toContain("secret is missing");
  expect(await refusal({ name: "a".repeat(20_000) })).toContain("at most");
  expect(await refusal({ method: "ldap", name: "a", secret: "b" })).toContain("No LDAP");
});
