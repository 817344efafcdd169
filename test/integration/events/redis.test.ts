import { afterAll, expect, test } from "bun:test";
import { ODD_KEY, PASSWORD, pathOf, useRig, WRONG_PASSWORD } from "./support.ts";

let redis: Bun.RedisClient;
afterAll(() => redis?.close());
const rig = useRig(async ({ ports }) => {
  const user = ["--user", "plain", "on", ">plain-password", "~*", "+@all", "-@scripting"];
  const options = ["--bind", "127.0.0.1", "--port", `${ports.plain}`, "--save", "", "--requirepass", PASSWORD];
  await rig.spawn(["redis-server", ...options, ...user]).waitFor(/Ready to accept/);
  redis = new Bun.RedisClient(`redis://:${encodeURIComponent(PASSWORD)}@127.0.0.1:${ports.plain}`);
});
const address = `address=127.0.0.1:${rig.ports.relayed}`;
const settings = `${address} password=${PASSWORD}`;

test.each([
  ["the default user", settings],
  ["a user who may run no scripts", `${address} user=plain password=plain-password`],
])("the namespace format keeps a field for each object, as %s", async (key, signIn) => {
  const route = await rig.route("redis", `${signIn} key=${key}`);
  for (const name of [ODD_KEY, "gone"]) await route.put(name);
  await route.remove("gone");
  await route.delivered();

  const hash = await redis.hgetall(key);
  expect(Object.keys(hash)).toEqual([`${route.Bucket}/${ODD_KEY}`]);
  expect(JSON.parse(Object.values(hash)[0])).toMatchObject({ Records: [{ eventName: "s3:ObjectCreated:Put" }] });
});

test("a late event does not undo a later one", () =>
  rig.expectLateEventsIgnored("redis", `${settings} key=late`, async () => {
    return JSON.parse(await redis.hget("late", "bucket/key"))?.Records[0].s3.object.sequencer;
  }));

test("the access format appends every event, through outages", async () => {
  const route = await rig.route("redis", `${settings} key=log format=access`);
  const items = async () => (await redis.lrange("log", 0, -1)).map((item) => JSON.parse(item));
  await rig.expectOutagesSurvived(route, async () => (await items()).map(([{ Event }]) => pathOf(Event[0])));
  const [[first]] = await items();
  expect(first.EventTime).toBe(first.Event[0].eventTime);
});

test("a wrong password and a key of another type are refused", async () => {
  expect(await rig.refusal("redis", `${address} key=k password=${WRONG_PASSWORD}`)).toMatch(/WRONGPASS/);
  await redis.set("text", "value");
  expect(await rig.refusal("redis", `${settings} key=text`)).toContain("holds a string");
});
