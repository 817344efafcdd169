import { afterAll, expect, test } from "bun:test";
import { type Channel, type ChannelModel, connect } from "amqplib";
import { until } from "../../support/until.ts";
import { envelope, ODD_KEY, PASSWORD, useRig, WRONG_PASSWORD } from "./support.ts";

const received = [];
let connection: ChannelModel;
let channel: Channel;
afterAll(() => connection?.close());
const rig = useRig(async ({ ports }) => {
  const epmd = { ERL_EPMD_ADDRESS: "127.0.0.1", ERL_EPMD_PORT: `${ports.second}` };
  // Started here, or Erlang would leave one running.
  await rig.spawn(["epmd", "-d"], epmd).waitFor(/epmd running/);
  const configuration = await rig.write(
    "rabbitmq.conf",
    `listeners.tcp.1 = 127.0.0.1:${ports.plain}`,
    `listeners.ssl.1 = 127.0.0.1:${ports.tls}`,
    `ssl_options.certfile = ${rig.path("cert.pem")}`,
    `ssl_options.keyfile = ${rig.path("key.pem")}`,
    "ssl_options.verify = verify_none",
    "distribution.listener.interface = 127.0.0.1",
    "default_user = me",
    `default_pass = ${PASSWORD}`,
  );
  const server = rig.spawn(["/usr/lib/rabbitmq/bin/rabbitmq-server"], {
    ...epmd,
    RABBITMQ_NODENAME: "events@localhost",
    RABBITMQ_DIST_PORT: `${ports.third}`,
    RABBITMQ_CONFIG_FILE: configuration,
    RABBITMQ_MNESIA_BASE: rig.path("data"),
    RABBITMQ_LOG_BASE: rig.path("log"),
    RABBITMQ_LOGS: "-",
    RABBITMQ_ENABLED_PLUGINS_FILE: await rig.write("plugins", "[]."),
    // With this the script becomes the server, which then ends with it.
    RABBITMQ_ALLOW_INPUT: "1",
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: "-noinput -syslog protocol {rfc3164,udp,[{ip,{127,0,0,1}}]}",
    // These also reach the short-lived node that the server starts.
    ERL_ZFLAGS: "-kernel inet_dist_use_interface {127,0,0,1} +S 1:1 +sbwt none +sbwtdcpu none +sbwtdio none",
    LANG: "C.UTF-8",
  });
  await server.waitFor(/Server startup complete/);
  connection = await connect(`amqp://me:${encodeURIComponent(PASSWORD)}@127.0.0.1:${ports.plain}`);
  channel = await connection.createChannel();
  await channel.assertQueue("inbox");
  const keep = ({ content, properties }) => void received.push({ ...JSON.parse(content), properties });
  await channel.consume("inbox", keep, { noAck: true });
});
const url = (scheme: string, port: number, password = PASSWORD) =>
  `url=${scheme}://me:${encodeURIComponent(password)}@127.0.0.1:${port}`;
const settings = url("amqp", rig.ports.relayed);

test("the exchange is declared, and events are published to it through outages", async () => {
  const route = await rig.route(
    "amqp",
    `${settings} exchange=events exchange_type=direct routing_key=bucket durable=on delivery_mode=2`,
  );
  await channel.assertExchange("events", "direct", { durable: true });
  await channel.bindQueue("inbox", "events", "bucket");
  await route.put(ODD_KEY);
  const headers = { "minio-bucket": route.Bucket, "minio-event": "s3:ObjectCreated:Put" };
  const properties = { contentType: "application/json", deliveryMode: 2, headers };
  await until(() => expect(received).toMatchObject([{ ...envelope(route.Bucket, "ObjectCreated:Put"), properties }]));
  await rig.expectOutagesSurvived(route, () => received.map(({ Key }) => Key));
});

test("a mandatory event waits until a queue is bound", async () => {
  const route = await rig.route("amqp", `${settings} exchange=amq.fanout mandatory=on`);
  await route.put("unbound");
  await route.failing();
  await channel.bindQueue("inbox", "amq.fanout", "");
  await until(() => expect(received.at(-1).Key).toBe(`${route.Bucket}/unbound`));
});

test("over TLS and with no exchange, the routing key names a queue", async () => {
  const route = await rig.route("amqp", `${url("amqps", rig.ports.tls)} routing_key=inbox`);
  await route.put("secure");
  await until(() => expect(received.at(-1).Key).toBe(`${route.Bucket}/secure`));
  expect(await rig.refusalWithoutTrust("amqp", url("amqps", rig.ports.tls))).toContain("certificate");
});

test("a wrong password and a missing exchange are refused", async () => {
  expect(await rig.refusal("amqp", url("amqp", rig.ports.relayed, WRONG_PASSWORD))).toContain("ACCESS-REFUSED");
  expect(await rig.refusal("amqp", `${settings} exchange=missing`)).toContain("NOT_FOUND");
});
