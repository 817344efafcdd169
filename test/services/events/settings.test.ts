import { expect, test } from "bun:test";
import { resolve } from "../../../src/services/config/resolve.ts";
import { parseAssignments } from "../../../src/services/config/text.ts";
import { parseMysqlAddress, parsePostgresAddress } from "../../../src/services/events/connection-strings.ts";
import { TARGET_SUBSYSTEMS } from "../../../src/services/events/subsystems.ts";
import { startServer } from "../../support/server.ts";

function valuesOf(line: string) {
  const [{ subsystem, texts }] = parseAssignments(Object.values(TARGET_SUBSYSTEMS), line);
  return resolve(subsystem, new Map([["_", { enable: "on", ...texts }]]), {}).get("_");
}

function fromVariables(type: string, variables: Record<string, string>) {
  const given = Object.entries(variables).map(([name, text]) => [`NOTIFY_${name}`, { text, source: name }]);
  return Object.fromEntries(resolve(TARGET_SUBSYSTEMS[type], new Map(), Object.fromEntries(given)));
}

test("variables name their target after the longest key, in each of MinIO's spellings", () => {
  const kafka = { KAFKA_ENABLE_A_B: "on", KAFKA_BROKERS_A_B: "one:1, [::1]", KAFKA_TOPIC_A_B: "t" };
  const more = { KAFKA_TLS_SKIP_VERIFY_A_B: "on", KAFKA_PRODUCER_COMPRESSION_CODEC_A_B: "LZ4" };
  const brokers = [
    { host: "one", port: 1 },
    { host: "::1", port: 9092 },
  ];
  const targets = fromVariables("kafka", { ...kafka, ...more });
  expect(Object.keys(targets)).toEqual(["A_B"]);
  expect(targets.A_B).toMatchObject({ brokers, tls: false, tls_skip_verify: true, compression_codec: "lz4" });
  const amqp = { AMQP_ENABLE: "on", AMQP_URL: "amqp://me:a%40b@host/v", AMQP_PUBLISHING_CONFIRMS: "on" };
  const url = { href: "amqp://host/v", user: "me", password: "a@b" };
  expect(fromVariables("amqp", amqp)._).toMatchObject({ url, publisher_confirms: true });
});

test.each([
  "notify_amqp url=amqp://host exchange= mandatory=off no_wait=off delivery_mode=0 queue_limit=0 queue_dir=",
  "notify_nats address=host:4222 subject=s ping_interval=0 streaming=off streaming_max_pub_acks_in_flight=0",
  "notify_mqtt broker=tcp://host:1883 topic=t qos=0 keep_alive_interval=0s reconnect_interval=0s",
  "notify_kafka brokers=host:9092 topic=t tls_client_auth=0 batch_size=0 batch_commit_timeout=0s compression_level=",
])("MinIO's defaults are taken: %s", (line) => {
  expect(valuesOf(line).enable).toBe(true);
});

test.each([
  ["notify_nats address=host subject=s streaming=on", "streaming must be left unset (NATS Streaming is discontinued"],
  ["notify_nats address=nats://host subject=s", "address must be a host and port"],
  ["notify_nats address=host subject=a.>", "without spaces or wildcards"],
  ["notify_amqp url=amqp://host immediate=on", "immediate must be left unset"],
  ["notify_amqp url=amqp://me:hidden@host?verify=none", "no other parameter than heartbeat"],
  ["notify_amqp url=http://me:hidden@host", "begins with amqp:// or amqps://"],
  ["notify_kafka brokers=host topic=t compression_level=9", "compression_level must be left unset"],
  ["notify_mqtt broker=tcp://host topic=#", "a topic without + or #"],
  ["notify_redis address=host key=k format=both", "one of namespace, access"],
  ["notify_redis address=host", "needs a value for key"],
  ["notify_webhook endpoint=http://me:hidden@host", "without user or password"],
  ["notify_webhook endpoint=http://host queue_dir=relative", "an absolute path"],
  ["notify_postgres connection_string=host=db table=a;drop", "a table's name"],
  ['notify_postgres connection_string=host=db table=a."b";"c"', "a table's name"],
  ["notify_postgres connection_string=password=hidden krbsrvname=x table=t", "no other parameters than host"],
  ["notify_postgres connection_string=hidden table=t", "pairs such as"],
  ["notify_postgres connection_string=port=hidden table=t", "port is a number"],
  ["notify_mysql dsn_string=me:hidden@host/db table=t", "user:password@tcp(host:port)/database"],
  ["notify_mysql dsn_string=me:hidden@tcp(host)/db?tls=custom table=t", "no other parameters than"],
  ["notify_mysql dsn_string=/db table=a`b", "a table's name"],
  ["notify_elasticsearch url=http://host index=Upper", "in lower case"],
  ["notify_nsq topic=t", "unknown sub-system notify_nsq"],
])("%s is refused", (line, cause) => {
  expect(() => valuesOf(line)).toThrow(cause);
  expect(() => valuesOf(line)).not.toThrow("hidden");
});

test("an address that may hold a password is a secret", () => {
  const { amqp, mqtt, postgresql, mysql, elasticsearch } = TARGET_SUBSYSTEMS;
  const urls = [amqp.keys.url, mqtt.keys.broker, elasticsearch.keys.url];
  for (const key of [...urls, postgresql.keys.connection_string, mysql.keys.dsn_string]) expect(key.secret).toBe(true);
});

test("a connection string keeps its pairs when the shell has taken its quotes", () => {
  expect(valuesOf("notify_postgres connection_string=host=db port=1 user=me table=t format=access")).toMatchObject({
    connection_string: { host: "db", port: 1, user: "me", database: "me", sslMode: "require" },
    table: "t",
    format: "access",
  });
});

test.each([
  [String.raw`host = db password='a \'b\' \\' dbname=x\ y`, { host: "db", password: "a 'b' \\", database: "x y" }],
  ["postgresql://me:a%2Fb@[::1]:1/db?sslmode=disable", { host: "::1", port: 1, password: "a/b", sslMode: "disable" }],
  ["postgres:///db?host=/run/pg&search_path=s", { host: "/run/pg", parameters: { search_path: "s" } }],
])("PostgreSQL's %s", (text, expected) => {
  expect(parsePostgresAddress(text)).toMatchObject(expected);
});

test.each([
  [
    "me:a@b:c/d?@tcp(db:1)/x?parseTime=true&tls=true",
    { password: "a@b:c/d?", host: "db", port: 1, sslMode: "verify-full" },
  ],
  ["me@tcp([::1])/x", { user: "me", password: "", host: "::1", port: 3306, database: "x" }],
  ["me@unix(/run/my.sock)/x", { host: "/run/my.sock", sslMode: "disable" }],
])("MySQL's %s", (text, expected) => {
  expect(parseMysqlAddress(text)).toMatchObject(expected);
});

test("variables that have no effect are named in the log, and do not stop the start", async () => {
  await using server = await startServer({
    drives: 1,
    env: {
      MINIO_NOTIFY_NSQ_ENABLE: "on",
      BUNKER_NOTIFY_NATS_STREAMING_one: "on",
      MINIO_AUDIT_WEBHOOK_ENDPOINT_siem: "http://127.0.0.1/",
      MINIO_AUDIT_FILE_ENABLE: "off",
    },
  });
  await server.process.waitFor(/WARN Ignoring an unsupported setting .*MINIO_NOTIFY_NSQ_ENABLE/);
  await server.process.waitFor(/ERROR .*BUNKER_NOTIFY_NATS_STREAMING_one must be left unset/);
  expect(server.output().match(/(?<=no effect until this one is on setting=)\S+/g)).toEqual([
    '"BUNKER_AUDIT_WEBHOOK_ENABLE_siem"',
  ]);
});
