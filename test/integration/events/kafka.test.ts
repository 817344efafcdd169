import { afterAll, expect, test } from "bun:test";
import { Admin, Consumer, stringDeserializers } from "@platformatic/kafka";
import { until } from "../../support/until.ts";
import { ARTIFACTS, envelope, JAVA, ODD_KEY, PASSWORD, useRig, WRONG_PASSWORD } from "./support.ts";

const received = [];
let consumer: Consumer<string, string, string, string>;
afterAll(() => consumer?.close(true));
const rig = useRig(async ({ ports, identity }) => {
  const login = (module: string, options = "") => `org.apache.kafka.common.security.${module} required ${options};`;
  const properties = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.quorum.voters": `1@127.0.0.1:${ports.second}`,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "DIRECT",
    listeners: `RELAYED://127.0.0.1:${ports.plain},SECURE://127.0.0.1:${ports.tls},CONTROLLER://127.0.0.1:${ports.second},DIRECT://127.0.0.1:${ports.third}`,
    "advertised.listeners": `RELAYED://127.0.0.1:${ports.relayed},SECURE://127.0.0.1:${ports.tls},DIRECT://127.0.0.1:${ports.third}`,
    "listener.security.protocol.map": "RELAYED:PLAINTEXT,DIRECT:PLAINTEXT,CONTROLLER:PLAINTEXT,SECURE:SASL_SSL",
    "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
    "listener.name.secure.plain.sasl.jaas.config": login("plain.PlainLoginModule", `user_me="${PASSWORD}"`),
    "listener.name.secure.scram-sha-256.sasl.jaas.config": login("scram.ScramLoginModule"),
    "listener.name.secure.scram-sha-512.sasl.jaas.config": login("scram.ScramLoginModule"),
    "listener.name.secure.ssl.client.auth": "required",
    "ssl.keystore.type": "PEM",
    "ssl.keystore.location": await rig.write("keystore.pem", identity.key, identity.cert),
    "ssl.truststore.type": "PEM",
    "ssl.truststore.location": rig.path("cert.pem"),
    "log.dirs": rig.path("data"),
    "log.cleaner.dedupe.buffer.size": 2_000_000,
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
  };
  const file = await rig.write("kafka.properties", ...Object.entries(properties).map((pair) => pair.join("=")));
  const java = [...JAVA, "-cp", `${ARTIFACTS}/*`, "-Dlog4j2.level=ERROR", "-Dlog4j2.disableJmx=true"];
  const users = [256, 512].flatMap((bits) => ["--add-scram", `SCRAM-SHA-${bits}=[name=me,password=${PASSWORD}]`]);
  await rig.run([...java, "kafka.tools.StorageTool", "format", "-t", "AAAAAAAAAAAAAAAAAAAAAg", "-c", file, ...users]);
  const broker = rig.spawn([...java, "kafka.Kafka", file]);

  const client = { clientId: "test", bootstrapBrokers: [`127.0.0.1:${ports.third}`], retries: 200, retryDelay: 300 };
  const admin = new Admin(client);
  const exited = broker.exited.then(() => Promise.reject(new Error(broker.output)));
  await Promise.race([admin.createTopics({ topics: ["events"], partitions: 1, replicas: 1 }), exited]);
  await admin.createTopics({
    topics: ["small"],
    partitions: 1,
    replicas: 1,
    configs: [{ name: "max.message.bytes", value: "2000" }],
  });
  await admin.close();
  consumer = new Consumer({ ...client, groupId: "test", deserializers: stringDeserializers });
  const stream = await consumer.consume({
    topics: ["events", "small"],
    mode: "earliest",
    autocommit: false,
    maxWaitTime: 200,
  });
  stream.on("data", ({ key, value }) => void received.push({ ...JSON.parse(value), key }));
});
const settings = `brokers=127.0.0.1:${rig.ports.relayed}`;
const secure = (more: string, password = PASSWORD) =>
  `brokers=127.0.0.1:${rig.ports.tls} topic=events tls=on sasl=on sasl_username=me sasl_password=${password} ${more}`;
const certificate = () => `client_tls_cert=${rig.path("cert.pem")} client_tls_key=${rig.path("key.pem")}`;

async function expectProduced(target: string) {
  const route = await rig.route("kafka", target);
  await route.put(ODD_KEY);
  const message = { ...envelope(route.Bucket, "ObjectCreated:Put"), key: `${route.Bucket}/${ODD_KEY}` };
  await until(() => expect(received.at(-1)).toMatchObject(message));
  return route;
}

test("events are produced under their object's name, through outages", async () => {
  const route = await expectProduced(`${settings} topic=events version=3.9.0 batch_size=7 tls_client_auth=0`);
  await rig.expectOutagesSurvived(route, () => received.map(({ Key }) => Key));
});

test.each(["gzip", "snappy", "lz4", "zstd"])("compression with %s", (codec) =>
  expectProduced(`${settings} topic=events compression_codec=${codec}`),
);

test.each(["plain", "sha256", "sha512"])("TLS with a client certificate and SASL %s", (mechanism) =>
  expectProduced(secure(`sasl_mechanism=${mechanism} ${certificate()}`)),
);

test("a missing topic is created", async () => {
  const route = await rig.route("kafka", `${settings} topic=new`);
  await route.put("key");
  await route.delivered();
});

test("an event that is too large for the topic is dropped alone, and logged", async () => {
  const route = await rig.route("kafka", `${settings} topic=small`);
  for (const key of ["k".repeat(1000), "short"]) await route.put(key);
  await until(() => expect(received.at(-1).Key).toBe(`${route.Bucket}/short`));
  await rig.bunker.server.process.waitFor(/ERROR An event target refused events for good.*too large/);
});

test("a wrong password and an unknown certificate are refused", async () => {
  expect(await rig.refusal("kafka", secure(certificate(), WRONG_PASSWORD))).toMatch(/authentication failed/i);
  expect(await rig.refusalWithoutTrust("kafka", secure(certificate()))).toContain("certificate");
  expect(await rig.refusalWithoutTrust("kafka", secure(`${certificate()} tls_skip_verify=on`))).toBe("accepted");
});
