import { afterAll, expect, test } from "bun:test";
import { userInfo } from "node:os";
import mqtt, { type MqttClient } from "mqtt";
import { until } from "../../support/until.ts";
import { envelope, ODD_KEY, PASSWORD, startRelay, useRig, WRONG_PASSWORD } from "./support.ts";

const received = [];
let subscriber: MqttClient;
afterAll(() => subscriber?.endAsync(true));
const rig = useRig(async ({ ports }) => {
  await rig.run(["mosquitto_passwd", "-b", "-c", "passwords", "me", PASSWORD]);
  const configuration = await rig.write(
    "mosquitto.conf",
    `user ${userInfo().username}`,
    "password_file passwords",
    "set_tcp_nodelay true",
    `listener ${ports.plain} 127.0.0.1`,
    ...[`listener ${ports.tls} 127.0.0.1`, "certfile cert.pem", "keyfile key.pem"],
    ...[`listener ${ports.second} 127.0.0.1`, "protocol websockets", "socket_domain ipv4"],
  );
  await rig.spawn(["/usr/sbin/mosquitto", "-c", configuration]).waitFor(/running/);
  subscriber = await mqtt.connectAsync(`mqtt://127.0.0.1:${ports.plain}`, { username: "me", password: PASSWORD });
  subscriber.on("message", (_, payload, { qos }) => void received.push({ ...JSON.parse(payload.toString()), qos }));
  await subscriber.subscribeAsync("bucket/events", { qos: 2 });
});
const settings = `topic=bucket/events username=me password=${PASSWORD}`;
const { relayed, tls, second } = rig.ports;

test.each([
  [`broker=tcp://127.0.0.1:${relayed} qos=0 keep_alive_interval=0s reconnect_interval=0s`, 0],
  [`broker=ssl://127.0.0.1:${tls}`, 1],
  [`broker=ws://127.0.0.1:${second} qos=2`, 2],
])("events are published with %s", async (broker, qos) => {
  const route = await rig.route("mqtt", `${broker} ${settings}`);
  await route.put(ODD_KEY);
  await until(() => expect(received.at(-1)).toMatchObject({ ...envelope(route.Bucket, "ObjectCreated:Put"), qos }));
});

test("WebSockets over TLS are verified", async () => {
  using _front = await startRelay(rig.ports.third, second, rig.identity);
  const secure = `broker=wss://127.0.0.1:${rig.ports.third} ${settings}`;
  const route = await rig.route("mqtt", secure);
  await route.put("key");
  await until(() => expect(received.at(-1).Key).toBe(`${route.Bucket}/key`));
  expect(await rig.refusalWithoutTrust("mqtt", secure)).toMatch(/certificate|TLS/);
});

test("events are published through outages", async () => {
  const route = await rig.route("mqtt", `broker=tcp://127.0.0.1:${relayed} ${settings} reconnect_interval=200ms`);
  await rig.expectOutagesSurvived(route, () => received.map(({ Key }) => Key));
});

test("a wrong password and an unknown certificate are refused", async () => {
  const wrong = `broker=tcp://127.0.0.1:${relayed} topic=t username=me password=${WRONG_PASSWORD}`;
  expect(await rig.refusal("mqtt", wrong)).toContain("Not authorized");
  expect(await rig.refusalWithoutTrust("mqtt", `broker=ssl://127.0.0.1:${tls} ${settings}`)).toContain("certificate");
});
