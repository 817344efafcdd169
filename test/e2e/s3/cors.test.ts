import { expect, test } from "bun:test";
import { refusal, useServer } from "./harness.ts";

const t = useServer({ env: { MINIO_API_CORS_ALLOW_ORIGIN: "https://old.test, https://*.apps.*.test" } });
const APP = "https://app.test";
const RULES = [
  {
    ID: "a<b",
    AllowedOrigins: [APP, "https://*.app.test"],
    AllowedMethods: ["PUT", "POST"],
    AllowedHeaders: ["Content-Type", "x-amz-*"],
    ExposeHeaders: ["ETag"],
    MaxAgeSeconds: 60,
  },
  { AllowedOrigins: ["*"], AllowedMethods: ["GET"] },
];

const setRules = (CORSRules) => t.s3.putBucketCors({ Bucket: t.bucket, CORSConfiguration: { CORSRules } });
const preflight = (origin, method, names?, path = t.path("key?uploads")) =>
  t.raw.send("OPTIONS", path, {
    anonymous: true,
    headers: { origin, "access-control-request-method": method, "access-control-request-headers": names },
  });
const allowed = ({ status, headers }) => [status, headers["access-control-allow-origin"]];

test("rules are stored, read back and deleted", async () => {
  const read = () => t.s3.getBucketCors({ Bucket: t.bucket });
  await setRules(RULES);
  expect((await read()).CORSRules).toEqual(RULES);
  await t.s3.deleteBucketCors({ Bucket: t.bucket });
  expect(await refusal(read())).toBe("404 NoSuchCORSConfiguration");
});

test("rules that cannot work are refused", async () => {
  const changed = (change) => refusal(setRules([{ ...RULES[1], ...change }]));
  expect(await changed({ AllowedMethods: ["PATCH"] })).toBe("400 InvalidRequest");
  expect(await changed({ AllowedOrigins: ["*.*"] })).toBe("400 InvalidRequest");
  expect(await changed({ ExposeHeaders: ["a\r\nb: c"] })).toBe("400 InvalidRequest");
  expect(await changed({ AllowedOrigins: [] })).toBe("400 MalformedXML");
  expect(await changed({ AllowedOrigins: ["x".repeat(70_000)] })).toBe("400 MaxMessageLengthExceeded");
  expect(await refusal(setRules(Array(101).fill(RULES[1])))).toBe("400 MalformedXML");
});

test("a preflight passes only if one rule allows its origin, method and headers", async () => {
  await setRules(RULES);
  expect((await preflight("https://a.app.test", "PUT", "content-type, X-Amz-Date")).headers).toMatchObject({
    "access-control-allow-origin": "https://a.app.test",
    "access-control-allow-methods": "PUT, POST",
    "access-control-allow-headers": "content-type, x-amz-date",
    "access-control-allow-credentials": "true",
    "access-control-max-age": "60",
  });
  expect(allowed(await preflight(`${APP}.other.test`, "PUT"))).toEqual([403, undefined]);
  expect(allowed(await preflight(APP, "DELETE"))).toEqual([403, undefined]);
  expect(allowed(await preflight(APP, "PUT", "authorization"))).toEqual([403, undefined]);
  expect(allowed(await preflight(APP, undefined))).toEqual([400, undefined]);
  expect(allowed(await preflight(undefined, "GET"))).toEqual([400, undefined]);
  const open = await preflight("https://any.test", "GET");
  expect([...allowed(open), open.headers["access-control-allow-credentials"]]).toEqual([200, "*", undefined]);
});

test("replies and errors carry the headers, and vary even without an origin", async () => {
  await setRules(RULES);
  const headers = { origin: APP };
  const put = await t.raw.send("PUT", t.path("key"), { headers, body: "x" });
  expect([...allowed(put), put.headers["access-control-expose-headers"]]).toEqual([200, APP, "ETag"]);
  expect(allowed(await t.raw.send("GET", t.path("missing"), { headers }))).toEqual([404, "*"]);
  expect(allowed(await t.raw.send("PUT", t.path("key"), { headers, body: "", time: 1 }))).toEqual([403, APP]);
  expect(allowed(await t.raw.send("GET", t.path("key?torrent"), { headers }))).toEqual([501, "*"]);
  const plain = await t.raw.send("GET", t.path("key"));
  expect([...allowed(plain), plain.headers.vary]).toEqual([200, undefined, expect.stringContaining("Origin")]);

  const body = new FormData();
  body.set("key", "posted");
  body.set("file", "content");
  const posted = await fetch(t.server.endpoint + t.path(""), { method: "POST", headers, body });
  expect([posted.status, posted.headers.get("access-control-allow-origin")]).toEqual([403, APP]);
});

test("the server's origins hold for STS and for buckets without rules, but not for the admin API", async () => {
  const origin = "https://a.apps.b.test";
  const headers = { origin };
  expect(allowed(await preflight(origin, "DELETE", "authorization"))).toEqual([200, origin]);
  expect(allowed(await preflight(APP, "GET"))).toEqual([403, undefined]);
  const put = await t.raw.send("PUT", t.path("key"), { headers, body: "x" });
  expect(put.headers["access-control-expose-headers"]).toContain("ETag");
  expect(allowed(await preflight(origin, "POST", undefined, "/"))).toEqual([200, origin]);
  expect(allowed(await t.raw.send("POST", "/?Action=Nothing", { headers, anonymous: true }))).toEqual([400, origin]);
  expect(allowed(await t.raw.send("GET", "/minio/admin/v3/info", { headers }))).toEqual([200, undefined]);
  await setRules(RULES);
  expect(allowed(await preflight(origin, "DELETE"))).toEqual([403, undefined]);
});
