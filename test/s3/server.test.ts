/** The handler over a scripted store, for what a healthy server cannot be made to do. */
import { describe, expect, test } from "bun:test";
import { hash } from "node:crypto";
import { Arena } from "../../src/codec/arena.ts";
import { Codec } from "../../src/codec/codec.ts";
import { systemClock } from "../../src/common/clock.ts";
import { BunkerError } from "../../src/common/errors.ts";
import { createLog } from "../../src/common/log.ts";
import { listen } from "../../src/http/listener.ts";
import { rootIdentity } from "../../src/iam/keyring.ts";
import { PolicyCache } from "../../src/iam/policy/cache.ts";
import { parsePolicy } from "../../src/iam/policy/parse.ts";
import type { OwnRoute } from "../../src/s3/own-routes.ts";
import { ROUTES } from "../../src/s3/routing-table.ts";
import { createS3Handler } from "../../src/s3/server.ts";
import { Wire } from "../http/wire.ts";
import { untilTrue } from "../support/until.ts";
import { RawClient } from "./raw-client.ts";

const KEYS = { accessKey: "root", secretKey: "root-password" };
const INFO = { key: "key", size: 10, modifiedAt: 0, etag: "abc", storageClass: "STANDARD", headers: {} };
const COPY = { headers: { "x-amz-copy-source": "bucket/source" } };
const codec = new Codec(Arena.create(16 * 1024 * 1024));
const unavailable = () => new BunkerError("ServiceUnavailable", "Too few drives answered.", { Online: 1 });

const ownRoutes: OwnRoute[] = [
  { method: "GET", path: "/minio/health/live", handle: async () => ({ status: 200, headers: { "x-own": "yes" } }) },
  {
    method: "GET",
    path: "/_bunker/usage/:name",
    async handle({ authorize, query }) {
      await authorize({ action: "admin:*" });
      if (query.has("fail")) throw new BunkerError(query.get("fail"), "It failed.");
      if (query.has("bug")) throw new TypeError("a private detail");
      return { status: 200, body: "usage" };
    },
  },
];

async function serve(store, options = {}) {
  const logged: string[] = [];
  const observed = [];
  const log = createLog("text", (line) => logged.push(line));
  const onRequest = createS3Handler({
    store: { headBucket: async (name) => ({ name, settings: {} }), ...store },
    policies: new PolicyCache(),
    keyring: { find: (accessKey) => (accessKey === KEYS.accessKey ? rootIdentity(KEYS) : undefined) },
    codec,
    region: "",
    domains: ["s3.test"],
    clock: systemClock,
    log,
    routes: ownRoutes,
    observe: (finished) => observed.push(finished),
    ...options,
  });
  const listener = await listen({ host: "127.0.0.1", port: 0, clock: systemClock, log, onRequest });
  const raw = new RawClient({ ...KEYS, port: listener.port });
  return { raw, port: listener.port, logged, observed, [Symbol.asyncDispose]: () => listener.drain(0) };
}

/** A request for each row of the routing table. */
const everyRoute = [...ROUTES].map(([row, { api, action }]) => {
  const [, method, target, subresource, copy] = /^(\w+) (\w+)(\?\S+)?( copy)?$/.exec(row);
  const path = { service: "/", bucket: "/bucket", object: "/bucket/key" }[target];
  return { api, action, method, target: path + (subresource ? `${subresource}=2` : ""), ...(copy && COPY) };
});

test.each(everyRoute)(
  "$api refuses a stranger before the body and any object",
  async ({ api, method, target, headers }) => {
    await using server = await serve({});
    const expecting = { ...headers, expect: "100-continue", "content-length": 5 };
    using wire = await server.raw.begin(method, target, { headers: expecting, anonymous: true });
    expect((await wire.reply(method)).status).toBe(403);
    await untilTrue(() => server.observed.length > 0);
    expect(server.observed).toMatchObject([{ api, status: 403, bucket: undefined }]);
  },
);

test.each(everyRoute)("$api needs $action, whatever else is allowed", async ({ action, method, target, headers }) => {
  const others = parsePolicy(JSON.stringify({ Statement: { Effect: "Allow", NotAction: action, Resource: "*" } }));
  const user = { ...rootIdentity(KEYS), kind: "user", owner: { type: "user" }, policies: [others] };
  await using server = await serve({ listBuckets: async () => [] }, { keyring: { find: async () => user } });
  const body = "<Delete><Object><Key>key</Key></Object></Delete>";
  const batch = target.includes("?delete") && { body, headers: { "content-md5": hash("md5", body, "base64") } };
  const reply = await server.raw.send(method, target, { headers, ...batch });
  expect(batch ? reply.code : reply.headers["x-minio-error-code"]).toBe("AccessDenied");
});

test("forms that have not shown a signature yet are bounded apart from S3", async () => {
  await using server = await serve({ headObject: async () => INFO }, { maxRequestsInProgress: 1 });
  const headers = { "content-type": "multipart/form-data; boundary=x", "content-length": 9, expect: "100-continue" };
  using waiting = await server.raw.begin("POST", "/bucket", { headers, anonymous: true });
  expect((await waiting.reply()).status).toBe(100);
  expect((await server.raw.send("HEAD", "/bucket/key")).status).toBe(200);
  await untilTrue(() => server.observed.length > 0);
  expect((await server.raw.send("POST", "/bucket", { headers, anonymous: true })).code).toBe("SlowDown");
});

test("visits to websites are bounded, counted and audited", async () => {
  const [audited, lookups, bucket] = [[], [], Promise.withResolvers()];
  const headBucket = (name) => lookups.push(name) && bucket.promise;
  const options = { websiteDomains: ["web.test"], maxRequestsInProgress: 1, audit: (one) => audited.push(one) };
  await using server = await serve({ headBucket }, options);
  const visit = () => server.raw.send("GET", "/dir/", { headers: { host: "docs.web.test" } });
  const first = visit();
  await untilTrue(() => lookups.length > 0);
  expect(await visit()).toMatchObject({ status: 503, headers: { "content-type": "text/html; charset=utf-8" } });
  bucket.resolve({ name: "docs", settings: { website: '{"indexSuffix":"index.html","rules":[]}' } });
  await first;
  await untilTrue(() => audited.length === 2);
  expect(server.observed[1]).toMatchObject({ api: "GetWebsitePage", bucket: "docs", status: 403 });
  expect([audited[1].details.key, audited[1].details.accessKey]).toEqual(["dir/index.html", undefined]);
});

test("a bucket whose policy cannot be read is closed, even to root", async () => {
  await using server = await serve({ headBucket: () => Promise.reject(unavailable()) });
  expect((await server.raw.send("GET", "/bucket/key")).status).toBe(503);
});

test("every request is audited, with its client as far as trusted proxies vouch for it", async () => {
  const audited = [];
  const audit = (finished) => audited.push(finished);
  await using server = await serve({}, { audit, trustedProxies: ["127.0.0.1", "10.0.0.0/8"] });
  const headers = { "x-forwarded-for": "10.9.9.9, 192.0.2.7, 10.1.1.1" };
  await server.raw.send("GET", "/bucket/a%20b", { headers, anonymous: true });
  await server.raw.send("GET", "/_bunker/usage/all");
  await server.raw.send("POST", "/?Action=Nothing&LDAPPassword=secret", { anonymous: true });
  await untilTrue(() => audited.length === 3);
  const [s3, own, sts] = ["s3", "own", "sts"].map((kind) => audited.find((one) => one.kind === kind).details);
  expect([s3.bucket, s3.key, s3.clientAddress, s3.errorCode]).toEqual(["bucket", "a b", "192.0.2.7", "AccessDenied"]);
  expect([own.accessKey, own.clientAddress]).toEqual(["root", "127.0.0.1"]);
  expect([sts.errorCode, String(sts.query)]).toEqual(["InvalidAction", "Action=Nothing"]);
});

describe("errors", () => {
  test("a store's error keeps its code, and its details become elements", async () => {
    await using server = await serve({ listUploads: () => Promise.reject(unavailable()) });
    const reply = await server.raw.send("GET", "/bucket?uploads");
    expect(reply).toMatchObject({ status: 503, headers: { "retry-after": "1", "content-type": "application/xml" } });
    expect(Bun.XML.parse(reply.text).Error).toEqual({
      Code: "ServiceUnavailable",
      Message: "Too few drives answered.",
      Online: "1",
      Resource: "/bucket",
      RequestId: reply.headers["x-amz-request-id"],
      HostId: reply.headers["x-amz-id-2"],
    });
  });

  test.each([new TypeError("a private detail"), new BunkerError("DriveOnFire", "a private detail")])(
    "%p goes to the log, and the client gets InternalError",
    async (error) => {
      await using server = await serve({ headBucket: () => Promise.reject(error) });
      const reply = await server.raw.send("GET", "/bucket?location");
      expect(reply).toMatchObject({ status: 500, code: "InternalError" });
      expect(reply.text).not.toContain("private");
      expect(server.logged.join()).toContain("a private detail");
      expect(server.logged.join()).toContain(reply.headers["x-amz-request-id"]);
    },
  );

  const failingAfter = (chunks: string[]) => ({
    openObject: async () => ({
      info: INFO,
      async *read() {
        yield* chunks.map((chunk) => Buffer.from(chunk));
        throw unavailable();
      },
    }),
  });

  test("a read that fails at once is a clean 503, with none of the object's headers", async () => {
    await using server = await serve(failingAfter([]));
    const reply = await server.raw.send("GET", "/bucket/key");
    expect(reply).toMatchObject({ status: 503, code: "ServiceUnavailable" });
    expect(reply.headers.etag).toBeUndefined();
  });

  test("a read that ends short breaks the connection", async () => {
    async function* read() {
      yield Buffer.from("hello");
    }
    await using server = await serve({ openObject: async () => ({ info: INFO, read }) });
    await expect(server.raw.send("GET", "/bucket/key")).rejects.toThrow("closed before the reply was whole");
  });

  test("a read that fails in the middle breaks the connection", async () => {
    await using server = await serve(failingAfter(["hello"]));
    await expect(server.raw.send("GET", "/bucket/key")).rejects.toThrow("closed before the reply was whole");
    expect(server.logged.join()).toContain("A reply was cut short");
  });
});

describe("the bound on requests in progress", () => {
  test("answers SlowDown while health still answers, and recovers", async () => {
    const held = [];
    const headObject = () => new Promise((resolve) => held.push(resolve)).then(() => INFO);
    await using server = await serve({ headObject, listBuckets: async () => [] }, { maxRequestsInProgress: 2 });
    const waiting = [server.raw.send("HEAD", "/bucket/a"), server.raw.send("HEAD", "/bucket/b")];
    await untilTrue(() => held.length === 2);

    expect(await server.raw.send("GET", "/")).toMatchObject({ status: 503, code: "SlowDown" });
    expect((await server.raw.send("GET", "/minio/health/live")).status).toBe(200);

    for (const release of held) release();
    await Promise.all(waiting);
    await untilTrue(() => server.observed.length === 3);
    expect((await server.raw.send("GET", "/")).status).toBe(200);
  });

  test("is not used up by strangers who hold back the body of an STS request", async () => {
    await using server = await serve({ listBuckets: async () => [] }, { maxRequestsInProgress: 1 });
    const stranger = { anonymous: true, body: "Action=None" };
    using first = await server.raw.begin("POST", "/", stranger);
    using second = await server.raw.begin("POST", "/", stranger);
    expect((await Promise.race([first.reply(), second.reply()])).status).toBe(503);
    expect((await server.raw.send("GET", "/")).status).toBe(200);
  });

  test("a client that leaves gives back its places and its reads, pipelined or not", async () => {
    let reading = 0;
    async function* read() {
      reading++;
      try {
        for (;;) yield new Uint8Array(1 << 20);
      } finally {
        reading--;
      }
    }
    await using server = await serve({ openObject: async () => ({ info: { ...INFO, size: 2 ** 40 }, read }) });
    const wire = await Wire.open(server.port);
    wire.socket.pause().cork();
    for (const target of ["/bucket/key", "/bucket/key", "/bucket?analytics"])
      await server.raw.begin("GET", target, {}, wire);
    wire.socket.uncork();
    await untilTrue(() => reading > 0);
    wire.socket.destroy();
    await untilTrue(() => server.observed.length === 3);
    expect(reading).toBe(0);
    expect(server.logged).toEqual([]);
  });
});

describe("a slow copy", () => {
  const clock = { ...systemClock, after: (_delayMs, action) => systemClock.after(5, action) };
  const copying = (putObject) => ({
    openObject: async () => ({ info: INFO, read: () => new Uint8Array(10) }),
    putObject,
  });

  test.each([
    ["CopyObjectResult", () => INFO],
    ["Error", () => Promise.reject(unavailable())],
  ])("sends spaces until its %s is known", async (name, finish) => {
    const finished = Promise.withResolvers();
    await using server = await serve(
      copying(() => finished.promise.then(finish)),
      { clock },
    );
    using wire = await server.raw.begin("PUT", "/bucket/key", COPY);
    wire.socket.on("data", (data) => data.includes("1\r\n \r\n") && finished.resolve());
    const reply = await wire.reply();
    expect(reply.status).toBe(200);
    expect(Object.keys(Bun.XML.parse(reply.text))).toEqual([name]);
  });

  test("stops when its client leaves", async () => {
    let copied = 0;
    const stopped = Promise.withResolvers();
    async function* read() {
      for (;;) yield await Bun.sleep(1).then(() => new Uint8Array(1));
    }
    async function putObject(_bucket, _key, body) {
      for await (const chunk of body.chunks) copied += chunk.length;
    }
    await using server = await serve({
      openObject: async () => ({ info: INFO, read }),
      putObject: (...args) => putObject(...args).finally(stopped.resolve),
    });
    const wire = await server.raw.begin("PUT", "/bucket/key", COPY);
    await untilTrue(() => copied > 0);
    wire.socket.destroy();
    await stopped.promise;
    await untilTrue(() => server.observed.length > 0);
    expect(server.observed).toMatchObject([{ api: "CopyObject", status: 499 }]);
  });

  test("of more than 5 GiB is refused", async () => {
    await using server = await serve({ openObject: async () => ({ info: { ...INFO, size: 5 * 2 ** 30 + 1 } }) });
    expect((await server.raw.send("PUT", "/bucket/key", COPY)).code).toBe("InvalidRequest");
  });
});

test("observes each request's operation, bucket and bytes", async () => {
  await using server = await serve({
    putObject: (_bucket, _key, body) => Array.fromAsync(body.chunks).then(() => INFO),
    openObject: async () => ({ info: INFO, read: (_offset, length) => new Uint8Array(length) }),
    headBucket: async (name) =>
      name === "bucket"
        ? { name, settings: {} }
        : Promise.reject(new BunkerError("NoSuchBucket", "There is no such bucket.")),
  });
  await server.raw.send("PUT", "/bucket/key", { body: "hello" });
  await server.raw.send("GET", "/bucket/key", { headers: { range: "bytes=0-3" } });
  await server.raw.send("HEAD", "/missing");
  await untilTrue(() => server.observed.length === 3);
  expect(server.observed).toMatchObject([
    { api: "PutObject", bucket: "bucket", status: 200, receivedBytes: 5, sentBytes: 0 },
    { api: "GetObject", bucket: "bucket", status: 206, receivedBytes: 0, sentBytes: 4 },
    { api: "HeadBucket", bucket: undefined, status: 404, sentBytes: 0 },
  ]);
  for (const { firstByteMs, totalMs } of server.observed) expect(firstByteMs).toBeWithin(0, totalMs + 1e-9);
});

describe("own routes", () => {
  test("answer anyone, unless they authenticate", async () => {
    await using server = await serve({}, { region: "mars-1" });
    const anonymous = { anonymous: true };
    expect(await server.raw.send("GET", "/minio/health/live", anonymous)).toMatchObject({
      headers: { "x-own": "yes" },
    });
    expect((await server.raw.send("GET", "/_bunker/usage/all")).text).toBe("usage");
    const refused = await server.raw.send("GET", "/_bunker/usage/all", anonymous);
    expect([refused.status, JSON.parse(refused.text).Code]).toEqual([403, "AccessDenied"]);
  });

  test.each([
    ["GET", "/minio/admin/v3/info", 404, "NoSuchRoute"],
    ["PUT", "/_bunker/nothing", 404, "NoSuchRoute"],
    ["GET", "/minio/health/live/", 404, "NoSuchRoute"],
    ["DELETE", "/minio/health/live", 405, "MethodNotAllowed"],
    ["GET", "/_bunker/usage/all?fail=NoSuchBucket", 404, "NoSuchBucket"],
    ["GET", "/_bunker/usage/all?fail=ScannerStuck", 500, "ScannerStuck"],
    ["GET", "/_bunker/usage/all?bug", 500, "InternalError"],
  ])("%s %s is a %d in JSON", async (method, target, status, Code) => {
    await using server = await serve({});
    const reply = await server.raw.send(method, target);
    expect([reply.status, JSON.parse(reply.text)]).toEqual([status, { Code, Message: expect.any(String) }]);
  });

  test("are plain keys to a virtual host", async () => {
    const asked = [];
    await using server = await serve({ deleteObject: async (bucket, { key }) => asked.push([bucket, key]) });
    await server.raw.send("DELETE", "/minio/health/live", { headers: { host: "photos.s3.test:9000" } });
    expect(asked).toEqual([["photos", "minio/health/live"]]);
  });
});
