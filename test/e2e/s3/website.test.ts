import { expect, test } from "bun:test";
import { refusal, useServer } from "./harness.ts";

const t = useServer({ env: { BUNKER_WEBSITE_DOMAIN: "web.test", BUNKER_DOMAIN: "s3.web.test" } });
const INDEX = { IndexDocument: { Suffix: "index.html" } };
const WITH_ERRORS = { ...INDEX, ErrorDocument: { Key: "error.html" } };

const configure = (WebsiteConfiguration) => t.s3.putBucketWebsite({ Bucket: t.bucket, WebsiteConfiguration });

/** Each object holds its own key. All are public but those with `secret` in the key. */
async function publish(website, keys = []) {
  const statement = (Effect, pattern) => {
    return { Effect, Principal: "*", Action: "s3:GetObject", Resource: `arn:aws:s3:::${t.bucket}/${pattern}` };
  };
  const Policy = JSON.stringify({ Statement: [statement("Allow", "*"), statement("Deny", "*secret*")] });
  await Promise.all([
    configure(website),
    t.s3.putBucketPolicy({ Bucket: t.bucket, Policy }),
    ...keys.map((key) => t.put(key)),
  ]);
}

function visit(path, { site = t.bucket, method = "GET", headers = {}, anonymous = true } = {}) {
  return t.raw.send(method, path, { anonymous, headers: { host: `${site}.web.test`, ...headers } });
}

/** The status, with where it leads, the code of a built-in error page, or else the body. */
async function see(path, options?) {
  const { status, headers, text } = await visit(path, options);
  return `${status} ${headers.location ?? headers["x-minio-error-code"] ?? text}`;
}

const RULES = [
  { Condition: { KeyPrefixEquals: "old/" }, Redirect: { ReplaceKeyPrefixWith: "new ü/" } },
  { Condition: { KeyPrefixEquals: "strip/" }, Redirect: { ReplaceKeyPrefixWith: "" } },
  { Condition: { KeyPrefixEquals: "tls/" }, Redirect: { Protocol: "https", ReplaceKeyWith: "a.html" } },
  {
    Condition: { KeyPrefixEquals: "app/", HttpErrorCodeReturnedEquals: "404" },
    Redirect: { HostName: "app.test", ReplaceKeyPrefixWith: "#!/", HttpRedirectCode: "307" },
  },
];

test("a configuration is stored, read back and deleted", async () => {
  const read = () => t.s3.getBucketWebsite({ Bucket: t.bucket });
  for (const website of [{ ...WITH_ERRORS, RoutingRules: RULES }, { RedirectAllRequestsTo: { HostName: "a.test" } }]) {
    await configure(website);
    expect(await read()).toEqual({ ...website, $metadata: expect.anything() });
  }
  await t.s3.deleteBucketWebsite({ Bucket: t.bucket });
  expect(await refusal(read())).toBe("404 NoSuchWebsiteConfiguration");
  expect(await see("/")).toBe("404 NoSuchWebsiteConfiguration");
});

test("a configuration that cannot work is refused", async () => {
  const both = { ...INDEX, RedirectAllRequestsTo: { HostName: "a.test" } };
  for (const website of [{}, { IndexDocument: { Suffix: "a/b" } }, { ...INDEX, ErrorDocument: { Key: "" } }, both]) {
    expect(await refusal(configure(website))).toBe("400 InvalidArgument");
  }
  const twice = { ReplaceKeyWith: "a", ReplaceKeyPrefixWith: "b" };
  for (const Redirect of [
    { HostName: "a\r\nb: c" },
    { HostName: "https://a.test" },
    { HttpRedirectCode: "200" },
    twice,
  ]) {
    expect(await refusal(configure({ ...INDEX, RoutingRules: [{ Redirect }] }))).toBe("400 InvalidRequest");
  }
  expect(await refusal(configure({ ...INDEX, RoutingRules: Array(51).fill(RULES[0]) }))).toBe("400 InvalidRequest");
});

test("folders have an index, and what is missing or private gets the error document", async () => {
  await publish(WITH_ERRORS, ["index.html", "a ü/index.html", "error.html", "secret/index.html"]);
  expect(await see("/")).toBe("200 index.html");
  expect(await see("/a%20%C3%BC?x=1")).toBe("302 /a%20%C3%BC/?x=1");
  expect(await see("/a%20%C3%BC/?x=1")).toBe("200 a ü/index.html");
  expect(await see("/none", { headers: { range: "bytes=0-1", "if-none-match": "*" } })).toBe("404 error.html");
  expect((await visit("/none")).headers.etag).toBeUndefined();
  expect(await see("/none", { method: "HEAD" })).toBe("404 ");
  expect(await see("/secret")).toBe("403 error.html");
  await configure({ ...INDEX, ErrorDocument: { Key: "secret/index.html" } });
  expect(await see("/none")).toBe("404 NoSuchKey");
});

test("ranges, conditions and CORS work as in the API", async () => {
  await publish(WITH_ERRORS, ["index.html", "error.html"]);
  const CORSRules = [{ AllowedOrigins: ["*"], AllowedMethods: ["GET"] }];
  await t.s3.putBucketCors({ Bucket: t.bucket, CORSConfiguration: { CORSRules } });
  const origin = "https://app.test";
  const { headers } = await visit("/", { headers: { origin } });
  expect(headers["access-control-allow-origin"]).toBe("*");
  expect(await see("/", { method: "OPTIONS", headers: { origin, "access-control-request-method": "GET" } })).toBe(
    "200 ",
  );
  expect(await see("/", { headers: { range: "bytes=0-4" } })).toBe("206 index");
  expect(await see("/", { headers: { range: "bytes=99-" } })).toBe("416 InvalidRange");
  expect(await see("/", { headers: { "if-none-match": headers.etag } })).toBe("304 ");
  expect(await see("/", { headers: { "if-match": '"other"' } })).toBe("412 PreconditionFailed");
});

test("rules, objects and whole buckets redirect", async () => {
  await publish({ ...INDEX, RoutingRules: RULES }, ["app/here"]);
  await t.put("moved", "x", { WebsiteRedirectLocation: "https://other.test/x" });
  for (const headers of [{}, { range: "bytes=5-" }, { "if-none-match": "*" }]) {
    expect(await see("/moved", { headers })).toBe("301 https://other.test/x");
  }
  expect(await see("/old/a%3Fb?c=d")).toBe("301 /new%20%C3%BC/a%3Fb?c=d");
  expect(await see("/tls/x")).toBe(`301 https://${t.bucket}.web.test/a.html`);
  expect(await see("/app/here")).toBe("200 app/here");
  expect(await see("/app/gone")).toBe("307 http://app.test/#!/gone");
  await configure({ RedirectAllRequestsTo: { HostName: "other.test", Protocol: "https" } });
  expect(await see("/a/b?c=d")).toBe("301 https://other.test/a/b?c=d");
});

test("no path leads to another host, or into a header or the markup", async () => {
  await publish({ ...INDEX, RoutingRules: RULES }, ["/other.test/index.html", "\\other.test/index.html"]);
  const odd = ["//other.test", "/%2Fother.test", "/\\other.test", "/strip//other.test", "/strip/%09/other.test"];
  for (const path of [...odd, "/strip/%5Cother.test", "/strip/%0D%0Aa:b", "/strip/https://other.test"]) {
    const { location } = (await visit(path)).headers;
    expect(location).toStartWith("/");
    expect(new URL(location, "http://site.test").host).toBe("site.test");
  }
  expect(await see((await visit(odd[0])).headers.location)).toBe("200 /other.test/index.html");
  const page = await visit("/<script>");
  expect(page.headers["content-type"]).toStartWith("text/html");
  expect(page.text).toContain("&lt;script&gt;");
  expect(page.text).not.toContain("<script");
  expect(await see("/%ff")).toBe("400 InvalidURI");
});

test("a website's host has no API, and a signature opens nothing there", async () => {
  await Promise.all([configure(INDEX), t.put("index.html")]);
  expect(await see("/", { anonymous: false })).toBe("403 AccessDenied");
  await publish(INDEX);
  expect(await see("/?list-type=2&versionId=x&response-content-type=a", { anonymous: false })).toBe("200 index.html");
  expect(await see("/minio/health/live")).toBe("404 NoSuchKey");
  for (const method of ["PUT", "POST", "DELETE"]) {
    expect(await see("/", { method, anonymous: false })).toBe("405 MethodNotAllowed");
  }
  for (const host of ["web.test", "minio.web.test", "a..WEB.test.:80"]) {
    expect(await see("/minio/health/live", { headers: { host } })).toBe("404 NoSuchBucket");
  }
  expect(await see("/minio/health/live", { site: "s3" })).toBe("200 ");
});

test("ACLs make pages public too, until public access is blocked", async () => {
  t.bucket += "-acls";
  await t.s3.createBucket({ Bucket: t.bucket, ObjectOwnership: "ObjectWriter" });
  await Promise.all([configure(INDEX), t.put("dir/index.html", "open", { ACL: "public-read" }), t.put("closed")]);
  expect([await see("/dir"), await see("/dir/"), await see("/closed")]).toEqual([
    "302 /dir/",
    "200 open",
    "403 AccessDenied",
  ]);
  await t.s3.putPublicAccessBlock({ Bucket: t.bucket, PublicAccessBlockConfiguration: { IgnorePublicAcls: true } });
  expect(await see("/dir/")).toBe("403 AccessDenied");
});

test("a folder is a site with its own error page, and nothing outside it is served", async () => {
  await publish(WITH_ERRORS, ["error.html", "one/index.html", "one/dir/index.html", "one/404.html", "two/error.html"]);
  const [one, two, three] = ["one", "two", "three"].map((folder) => ({ site: `${folder}.${t.bucket}` }));
  expect(await see("/", one)).toBe("200 one/index.html");
  expect(await see("/dir", one)).toBe("302 /dir/");
  for (const path of ["/../error.html", "/%2e%2e%2ftwo/error.html", "//error.html"]) {
    expect(await see(path, one)).toBe("404 one/404.html");
  }
  expect(await see("/", two)).toBe("404 two/error.html");
  expect(await see("/", three)).toBe("404 NoSuchKey");
  expect(await see("/", { site: `one/dir.${t.bucket}` })).toBe("404 NoSuchBucket");
});

test("a newer bucket cannot take over a site's name", async () => {
  const parent = t.bucket;
  await publish(INDEX, ["one/index.html"]);
  for (const bucket of [`one.${parent}`, "www.later", "later"]) {
    t.bucket = bucket;
    await t.s3.createBucket({ Bucket: bucket });
    await publish(INDEX, ["index.html", "www/index.html"]);
  }
  expect(await see("/", { site: `one.${parent}` })).toBe("200 one/index.html");
  expect(await see("/", { site: "www.later" })).toBe("200 index.html");
});
