import { afterAll, beforeAll, expect, test } from "bun:test";
import { once } from "node:events";
import { connect } from "node:net";
import { Client } from "minio";
import { MAX_WATCHERS } from "../../../src/services/events/watchers.ts";
import { scrape } from "../../admin/scrape.ts";
import { signV4 } from "../../iam/sign.ts";
import { Bucket } from "../../support/contents.ts";
import { until } from "../../support/until.ts";
import { type Operated, operate } from "../admin/support.ts";
import { allow, Person } from "../iam/people.ts";
import { numbered, WRITES, watch } from "./support.ts";

let operated: Operated;
let root: Person;
beforeAll(async () => {
  operated = await operate({ drives: 1 });
  root = new Person(operated.server);
  await root.s3.createBucket({ Bucket: "other" });
});
afterAll(() => operated.server.dispose());

const put = (Key: string, bucket = Bucket, person = root) => person.s3.putObject({ Bucket: bucket, Key, Body: "body" });
const keysOf = (person: Person) => ({ endpoint: person.node.endpoint, ...person.keys });
const metric = async (name: string) => (await scrape(operated.server, "node")).value(name);
const untilUnwatched = () => until(async () => expect(await metric("bunker_notify_watchers")).toBe(0));

test("a watcher gets what it asks for of its bucket, with keys as they are", async () => {
  const events = ["s3:ObjectRemoved:*", "s3:ObjectCreated:*"];
  using watcher = await watch(operated.server, Bucket, { events, prefix: "in/", suffix: ".txt" });
  for (const key of ["out/a.txt", "in/a.jpg", "in/a b+é.txt"]) await put(key);
  await put("in/elsewhere.txt", "other");
  await root.s3.headObject({ Bucket, Key: "in/a b+é.txt" });
  await root.s3.deleteObject({ Bucket, Key: "in/a b+é.txt" });
  const expected = ["Created:Put", "Removed:Delete"].map((name) => `s3:Object${name} ${Bucket}/in/a b+é.txt`);
  await until(() => expect(watcher.seen()).toEqual(expected));
});

test("a watcher of everything sees buckets come and go", async () => {
  using watcher = await watch(operated.server, "", { events: ["s3:BucketCreated:*", "s3:BucketRemoved:*"] });
  await root.s3.createBucket({ Bucket: "brief" });
  await root.s3.deleteBucket({ Bucket: "brief" });
  await until(() => expect(watcher.seen()).toEqual(["s3:BucketCreated:* brief/", "s3:BucketRemoved:* brief/"]));
});

test("MinIO's JavaScript client listens", async () => {
  const { port, accessKey, secretKey } = operated.server;
  await untilUnwatched();
  const client = new Client({ endPoint: "127.0.0.1", port, useSSL: false, accessKey, secretKey, region: "us-east-1" });
  const poller = client.listenBucketNotification(Bucket, "", "", WRITES);
  poller.on("error", () => {});
  const heard = once(poller, "notification");
  await until(async () => expect(await metric("bunker_notify_watchers")).toBe(1));
  await put("heard");
  expect((await heard)[0].s3.object.key).toBe("heard");
  poller.stop();
  // It hangs up only when it next hears something.
  await put("heard");
});

test.each([
  ["missing", {}, "404 NoSuchBucket"],
  [Bucket, { events: "s3:Nothing" }, "400 InvalidArgument"],
  [Bucket, { events: "" }, "400 InvalidArgument"],
  [Bucket, { prefix: ["a", "b"] }, "400 InvalidArgument"],
  [Bucket, { ping: "0" }, "400 InvalidArgument"],
  [Bucket, { events: "s3:Scanner:BigPrefix" }, "501 NotImplemented"],
])("watching %s with %j is refused", async (bucket, query, outcome) => {
  expect((await watch(operated.server, bucket, query)).outcome).toBe(outcome);
});

test("watching and rules need their permissions, and a watch ends when its permission does", async () => {
  const user = await root.addUser("listener", allow("s3:ListenBucketNotification", Bucket));
  for (const bucket of ["other", ""]) expect((await watch(keysOf(user), bucket)).outcome).toBe("403 AccessDenied");
  for (const method of ["GET", "PUT"])
    expect(await user.tries(method, `/${Bucket}?notification`)).toBe("403 AccessDenied");
  expect(await user.tries("GET", `/${Bucket}?events=s3:ObjectCreated:*`, { anonymous: true })).toBe("403 AccessDenied");

  using watcher = await watch(keysOf(user), Bucket);
  await put("allowed");
  await until(() => expect(watcher.records()).toHaveLength(1));
  await root.attach({ user: user.name }, [user.name], "builtin/policy/detach");
  await put("no longer");
  expect(await watcher.ended).toBe("ended");
  expect(watcher.records()).toHaveLength(1);
});

test("watching everything leaves out the buckets that are denied, and a tenant watches only its own", async () => {
  const denial = { ...allow("s3:ListenBucketNotification", "other"), Effect: "Deny" };
  const user = await root.addUser("almost-all", allow("s3:ListenNotification", "*"), denial);
  const tenant = await root.addUser("tenant", {
    ...allow("s3:*", "*"),
    Condition: { Bool: { "bunker:IsOwner": true } },
  });
  await tenant.s3.createBucket({ Bucket: "tenants" });
  using ofUser = await watch(keysOf(user));
  using ofTenant = await watch(keysOf(tenant), "tenants");
  for (const bucket of ["", Bucket]) expect((await watch(keysOf(tenant), bucket)).outcome).toBe("403 AccessDenied");
  await put("key", "other");
  await put("key");
  await put("key", "tenants", tenant);
  await until(() =>
    expect(ofUser.seen()).toEqual([Bucket, "tenants"].map((name) => `s3:ObjectCreated:Put ${name}/key`)),
  );
  await until(() => expect(ofTenant.seen()).toEqual(["s3:ObjectCreated:Put tenants/key"]));
});

test("a watcher that does not read misses events, is told so, and holds up no write", async () => {
  const { server } = operated;
  const target = `/${Bucket}?events=s3%3AObjectRemoved%3A%2A`;
  const { headers } = signV4(server, { method: "GET", target, headers: { host: `127.0.0.1:${server.port}` } });
  const socket = connect(server.port, "127.0.0.1");
  socket.write(
    [`GET ${target} HTTP/1.1`, ...Object.entries(headers).map((pair) => pair.join(": ")), "", ""].join("\r\n"),
  );
  await once(socket, "readable");

  // Enough to fill the sockets' buffers and then the watcher's own. Deleting what is not there is the cheapest event.
  const Objects = numbered(1000, "k".repeat(900)).map((Key) => ({ Key }));
  for (let batch = 0; batch < 12; batch++) await root.s3.deleteObjects({ Bucket, Delete: { Objects, Quiet: true } });

  let tail = "";
  for await (const chunk of socket) {
    tail = tail.slice(-100) + chunk;
    if (/"Dropped":\d+/.test(tail)) break;
  }
  expect(await metric("bunker_notify_watcher_missed_events_total")).toBeGreaterThan(0);
  await server.process.waitFor(/ERROR A watcher reads too slowly/);
});

test("watchers are limited, their places are freed, and a stop ends their replies", async () => {
  await untilUnwatched();
  const watchers = await Promise.all(numbered(MAX_WATCHERS).map(() => watch(operated.server, Bucket)));
  expect(new Set(watchers.map(({ outcome }) => outcome))).toEqual(new Set(["200"]));
  expect((await watch(operated.server, Bucket)).outcome).toBe("503 SlowDown");
  for (const watcher of watchers.slice(1)) watcher[Symbol.dispose]();
  await until(async () => expect(await metric("bunker_notify_watchers")).toBe(1));

  expect(await operated.server.stop()).toBe(0);
  expect(await watchers[0].ended).toBe("ended");
});
