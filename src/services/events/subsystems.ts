/** The settings of event targets, under MinIO's names. The command line reads this before it starts, so keep imports light. */
import { isAbsolute } from "node:path";
import {
  between,
  InvalidValue,
  oneOf,
  parseDurationMs,
  parseHeaderValue,
  parseWebhookUrl,
  wholeNumber,
} from "../../common/values.ts";
import { enableKey } from "../config/resolve.ts";
import {
  type ConfigKey,
  type ConfigKeys,
  defineSubsystem,
  type Subsystem,
  type ValuesOf,
} from "../config/subsystem.ts";
import { hostOf, parseMysqlAddress, parsePostgresAddress, percentDecoded } from "./connection-strings.ts";

export const DEFAULT_QUEUE_LIMIT = 100_000;

export interface HostAndPort {
  host: string;
  port: number;
}

/** A URL, with what stood before its `@` taken out. */
export interface UrlWithUser {
  href: string;
  user: string;
  password: string;
}

function matching(pattern: RegExp, expected: string): (text: string) => string {
  return (text: string): string => {
    if (pattern.test(text)) return text;
    throw new InvalidValue(expected);
  };
}

function parseAbsolutePath(text: string): string {
  if (isAbsolute(text) && !text.includes("\0")) return text;
  throw new InvalidValue("an absolute path");
}

function addressOr(defaultPort: number): (text: string) => HostAndPort {
  return (text: string): HostAndPort => {
    const url = /^[^\s/@?#]+$/.test(text) && URL.parse(`tcp://${text}`);
    if (!url) throw new InvalidValue("a host and port, such as queue.example.com:1234");
    return { host: hostOf(url), port: Number(url.port || defaultPort) };
  };
}

function urlOf(...schemes: string[]): (text: string) => UrlWithUser {
  return (text: string): UrlWithUser => {
    const url = URL.parse(text);
    if (!url?.hostname || !schemes.includes(url.protocol.slice(0, -1))) {
      throw new InvalidValue(`a URL that begins with ${schemes.map((scheme) => `${scheme}://`).join(" or ")}`);
    }
    const [user, password] = [percentDecoded(url.username), percentDecoded(url.password)];
    url.username = "";
    url.password = "";
    return { href: url.href, user, password };
  };
}

function parseAmqpUrl(text: string): UrlWithUser {
  const url = urlOf("amqp", "amqps")(text);
  if (/^(\?heartbeat=\d+)?$/.test(new URL(url.href).search)) return url;
  throw new InvalidValue("a URL with no other parameter than heartbeat");
}

/** MinIO writes a bare 0 for none, and takes some intervals as a number of seconds. */
function parseInterval(text: string): number {
  return between(parseDurationMs, "0s", "12h")(/^\d+$/.test(text) ? `${text}s` : text);
}

const text = (help: string): ConfigKey<string> => ({ type: "string", help, parse: String });
const secret = (help: string): ConfigKey<string> => ({ ...text(help), secret: true });
const file = (help: string): ConfigKey<string> => ({ type: "path", help, parse: String });
const interval = (help: string): ConfigKey<number> => ({ type: "duration", help, parse: parseInterval });
const count = (help: string, highest: number): ConfigKey<number> => ({
  type: "number",
  help,
  parse: wholeNumber(0, highest),
});
const flag = (help: string): ConfigKey<boolean> & { fallback: string } => ({ ...enableKey("off"), help });

function required<Value>(
  type: string,
  help: string,
  parse: (text: string) => Value,
): ConfigKey<Value> & { required: true } {
  return { type, help, required: true, parse };
}

/** A key of MinIO's that is taken only with the value that asks for nothing. */
function unsupported(reason: string): ConfigKey<undefined> {
  const parse = (given: string): undefined => {
    if (!/^(off|false|no|0)$/i.test(given)) throw new InvalidValue(`left unset (${reason})`);
  };
  return { type: "unsupported", help: `Not supported: ${reason}.`, parse };
}

const QUEUE_KEYS = {
  queue_dir: {
    type: "path",
    help: "The folder in which events wait. By default they wait on a drive.",
    parse: parseAbsolutePath,
  },
  queue_limit: count(`The most events that wait on each node. 0 means ${DEFAULT_QUEUE_LIMIT}.`, 1_000_000_000),
} as const;

const FORMAT = {
  type: "namespace|access",
  help: "namespace keeps one entry for each object, and access one for each event.",
  fallback: "namespace",
  parse: oneOf("namespace", "access"),
} as const;

const CLIENT_CERT = file("The certificate to show the server, in PEM.");
const CLIENT_KEY = file("The key of that certificate, in PEM.");
const SKIP_VERIFY = flag("Whether any certificate of the server's is trusted.");
const MAX_CONNECTIONS = count("The most connections. Each node opens one.", 1_000_000);
const NO_STREAMING = unsupported("NATS Streaming is discontinued, so use jetstream");

function target<const Keys extends ConfigKeys>(
  name: string,
  help: string,
  keys: Keys,
): Subsystem<{ enable: ReturnType<typeof enableKey> } & Keys & typeof QUEUE_KEYS> {
  return defineSubsystem({ name, help, hasTargets: true, keys: { enable: enableKey("off"), ...keys, ...QUEUE_KEYS } });
}

/** By the last part of the ARN. */
export const TARGET_SUBSYSTEMS = {
  webhook: target("notify_webhook", "Posts bucket events to a URL.", {
    endpoint: required("url", "Where events are posted.", parseWebhookUrl),
    auth_token: { ...secret("A bearer token, or the whole Authorization header."), parse: parseHeaderValue },
    client_cert: CLIENT_CERT,
    client_key: CLIENT_KEY,
  }),
  amqp: target("notify_amqp", "Publishes bucket events to an AMQP 0-9-1 exchange.", {
    url: { ...required("url", "Such as amqp://user:password@host:5672/vhost.", parseAmqpUrl), secret: true },
    exchange: text("The exchange. Without one, routing_key names a queue."),
    exchange_type: text("The type to declare the exchange with. Without one, it must exist."),
    routing_key: text("The routing key of every message."),
    mandatory: flag("Whether an event that reaches no queue is tried again."),
    durable: flag("Whether the exchange is declared as durable."),
    internal: flag("Whether the exchange is declared as internal."),
    auto_deleted: flag("Whether the exchange is declared to go with its last binding."),
    delivery_mode: count("2 for persistent messages.", 2),
    publisher_confirms: {
      ...flag("Confirms are always used."),
      variables: ["NOTIFY_AMQP_PUBLISHER_CONFIRMS", "NOTIFY_AMQP_PUBLISHING_CONFIRMS"],
    },
    no_wait: unsupported("the exchange's declaration is always waited for"),
    immediate: unsupported("RabbitMQ has dropped the flag"),
    arguments: unsupported("declare such an exchange yourself, and leave exchange_type unset"),
  }),
  nats: target("notify_nats", "Publishes bucket events to a NATS subject.", {
    address: required("address", "The server's host and port.", addressOr(4222)),
    subject: required(
      "string",
      "The subject.",
      matching(/^[^\s.*>]+(\.[^\s.*>]+)*$/, "a subject without spaces or wildcards"),
    ),
    username: text("The user."),
    password: secret("The user's password."),
    token: secret("A token, in place of a user."),
    user_credentials: file("A .creds file, in place of a user."),
    nkey_seed: file("A file with an NKey's seed, in place of a user."),
    tls: flag("Whether TLS is required."),
    tls_skip_verify: SKIP_VERIFY,
    tls_handshake_first: flag("Whether TLS begins before the server's greeting."),
    cert_authority: file("Certificates to trust, in PEM."),
    client_cert: CLIENT_CERT,
    client_key: CLIENT_KEY,
    ping_interval: interval("The time between pings."),
    jetstream: flag("Whether each event must be acknowledged by a stream."),
    streaming: NO_STREAMING,
    streaming_async: NO_STREAMING,
    streaming_cluster_id: NO_STREAMING,
    streaming_max_pub_acks_in_flight: NO_STREAMING,
  }),
  mqtt: target("notify_mqtt", "Publishes bucket events to an MQTT topic.", {
    broker: {
      ...required("url", "Such as tcp://host:1883.", urlOf("tcp", "ssl", "tls", "tcps", "ws", "wss", "mqtt", "mqtts")),
      secret: true,
    },
    topic: required("string", "The topic.", matching(/^[^+#\0]+$/, "a topic without + or #")),
    username: text("The user."),
    password: secret("The user's password."),
    qos: { ...count("The quality of service. With 0, the broker acknowledges nothing.", 2), fallback: "1" },
    keep_alive_interval: interval("The time between pings."),
    reconnect_interval: interval("The longest pause between tries."),
  }),
  redis: target("notify_redis", "Keeps bucket events in a Redis hash or list.", {
    address: required("address", "The server's host and port.", addressOr(6379)),
    key: required("string", "The key of the hash or list.", String),
    format: FORMAT,
    user: text("The user."),
    password: secret("The password."),
  }),
  postgresql: target("notify_postgres", "Keeps bucket events in a PostgreSQL table.", {
    connection_string: {
      ...required("string", "A postgres:// URL, or pairs such as host=db user=me.", parsePostgresAddress),
      secret: true,
      hasPairs: true,
    },
    table: required(
      "string",
      "The table, which is created if it is missing.",
      matching(/^(([\p{L}_][\p{L}\d_$]*|"[^"\0]+")(\.(?!$)|$)){1,2}$/u, "a table's name, with or without its schema"),
    ),
    format: FORMAT,
    max_open_connections: MAX_CONNECTIONS,
  }),
  mysql: target("notify_mysql", "Keeps bucket events in a MySQL or MariaDB table.", {
    dsn_string: {
      ...required("string", "Such as user:password@tcp(host:3306)/database.", parseMysqlAddress),
      secret: true,
    },
    table: required(
      "string",
      "The table, which is created if it is missing.",
      matching(/^(([\p{L}\d_$]+|`[^`\0]+`)(\.(?!$)|$)){1,2}$/u, "a table's name, with or without its database"),
    ),
    format: FORMAT,
    max_open_connections: MAX_CONNECTIONS,
  }),
  kafka: target("notify_kafka", "Produces bucket events to a Kafka topic.", {
    brokers: required("csv", "The host and port of each broker to begin with.", (list: string): HostAndPort[] =>
      list.split(",").map((broker) => addressOr(9092)(broker.trim())),
    ),
    topic: required("string", "The topic.", matching(/^[\w.-]{1,249}$/, "up to 249 letters, digits, _, - and dots")),
    sasl: flag("Whether to sign in with SASL."),
    sasl_username: text("The user."),
    sasl_password: secret("The user's password."),
    sasl_mechanism: {
      type: "string",
      help: "plain, sha256 or sha512.",
      fallback: "plain",
      parse: oneOf("plain", "sha256", "sha512"),
    },
    tls: flag("Whether to use TLS."),
    tls_skip_verify: SKIP_VERIFY,
    client_tls_cert: CLIENT_CERT,
    client_tls_key: CLIENT_KEY,
    tls_client_auth: unsupported("it is a server's setting, and client_tls_cert is shown whenever it is set"),
    version: {
      ...text("The brokers' release. They are asked what they speak in any case."),
      parse: matching(/^\d+(\.\d+){2,3}$/, "a release such as 3.9.0"),
    },
    batch_size: count("The most events in one request.", 1_000_000),
    batch_commit_timeout: interval("The longest that an event waits for others. It never waits."),
    compression_codec: {
      type: "string",
      help: "none, gzip, snappy, lz4 or zstd.",
      variables: ["NOTIFY_KAFKA_COMPRESSION_CODEC", "NOTIFY_KAFKA_PRODUCER_COMPRESSION_CODEC"],
      parse: oneOf("none", "gzip", "snappy", "lz4", "zstd"),
    },
    compression_level: {
      ...unsupported("each codec runs at its usual level"),
      variables: ["NOTIFY_KAFKA_COMPRESSION_LEVEL", "NOTIFY_KAFKA_PRODUCER_COMPRESSION_LEVEL"],
    },
  }),
  elasticsearch: target("notify_elasticsearch", "Keeps bucket events in an Elasticsearch index.", {
    url: {
      ...required("url", "The server's URL, which may hold a user and password.", urlOf("http", "https")),
      secret: true,
    },
    index: required(
      "string",
      "The index, which is created if it is missing.",
      matching(/^(?![-_+]|\.\.?$)[^A-Z\s\\/*?"<>|,#:]{1,255}$/, "an index's name, in lower case"),
    ),
    format: FORMAT,
    username: text("The user."),
    password: secret("The user's password."),
  }),
} as const;

export type TargetType = keyof typeof TARGET_SUBSYSTEMS;
export type TargetValues<Type extends TargetType> = ValuesOf<(typeof TARGET_SUBSYSTEMS)[Type]>;

/** A target as it is configured. It is plain data, which goes to the courier's thread. */
export type TargetSetup = { [Type in TargetType]: { type: Type; id: string; values: TargetValues<Type> } }[TargetType];

export function targetOf({ id, type }: TargetSetup): string {
  return `${id}:${type}`;
}

export function queueLimitOf({ values }: TargetSetup): number {
  return values.queue_limit || DEFAULT_QUEUE_LIMIT;
}
