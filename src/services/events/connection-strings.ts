/** The addresses of databases, as lib/pq and Go's MySQL driver take them. A message never quotes one: it has a password. */
import { InvalidValue, wholeNumber } from "../../common/values.ts";

const SSL_MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] as const;

export interface DatabaseAddress {
  /** Or the path of a Unix socket, or for PostgreSQL of its folder. */
  host: string;
  port: number;
  user: string;
  password: string;
  database: string;
  sslMode: (typeof SSL_MODES)[number];
  files?: { ca?: string; cert?: string; key?: string };
  /** Run-time parameters of the session. */
  parameters?: Record<string, string>;
  connectSeconds?: number;
}

const POSTGRES_SESSION = ["application_name", "search_path", "options"];
const POSTGRES_KEYS = [
  ..."host port user password dbname sslmode sslrootcert sslcert sslkey connect_timeout".split(" "),
  ...POSTGRES_SESSION,
];
const PAIR = /\s*(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|((?:[^\s'\\]|\\.)(?:[^\s\\]|\\.)*))/gy;

const MYSQL_DSN = /^(?:([^:]*)(?::(.*))?@)?(?:(tcp|unix)(?:\(([^)]*)\))?)?\/([^/?]+)(?:\?([^/]*))?$/s;
const MYSQL_TLS: ReadonlyMap<string, DatabaseAddress["sslMode"]> = new Map([
  ["false", "disable"],
  ["preferred", "prefer"],
  ["skip-verify", "require"],
  ["true", "verify-full"],
]);

function numberIn(text: string, name: string, highest: number): number {
  try {
    return wholeNumber(0, highest)(text);
  } catch {
    throw new InvalidValue(`an address whose ${name} is a number up to ${highest}`);
  }
}

export function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw new InvalidValue("a URL in which a % is written as %25");
  }
}

export function hostOf({ hostname }: URL): string {
  return hostname.replace(/^\[(.*)]$/, "$1");
}

function postgresPairs(text: string): Map<string, string> {
  const url = /^postgres(ql)?:\/\//.test(text) && URL.parse(text);
  if (url) {
    const { port, username: user, password, pathname } = url;
    const parts = Object.entries({ host: hostOf(url), port, user, password, dbname: pathname.slice(1) });
    return new Map([...parts.map(([name, part]) => [name, percentDecoded(part)] as const), ...url.searchParams]);
  }
  if (text.replace(PAIR, "").trim() !== "")
    throw new InvalidValue("a postgres:// URL, or pairs such as host=db user=me");
  return new Map(
    text.matchAll(PAIR).map(([, name = "", quoted, bare = ""]) => [name, (quoted ?? bare).replace(/\\(.)/g, "$1")]),
  );
}

export function parsePostgresAddress(text: string): DatabaseAddress {
  const pairs = postgresPairs(text);
  if (pairs.keys().some((name) => !POSTGRES_KEYS.includes(name))) {
    throw new InvalidValue(`an address with no other parameters than ${POSTGRES_KEYS.join(", ")}`);
  }
  const sslMode = SSL_MODES.find((mode) => mode === (pairs.get("sslmode") ?? "require"));
  if (!sslMode) throw new InvalidValue(`an address whose sslmode is one of ${SSL_MODES.join(", ")}`);
  const user = pairs.get("user") || "postgres";
  return {
    host: pairs.get("host") || "localhost",
    port: numberIn(pairs.get("port") || "5432", "port", 65_535),
    user,
    password: pairs.get("password") ?? "",
    database: pairs.get("dbname") || user,
    sslMode,
    files: { ca: pairs.get("sslrootcert"), cert: pairs.get("sslcert"), key: pairs.get("sslkey") },
    parameters: Object.fromEntries(pairs.entries().filter(([name]) => POSTGRES_SESSION.includes(name))),
    connectSeconds: numberIn(pairs.get("connect_timeout") || "0", "connect_timeout", 3600) || undefined,
  };
}

export function parseMysqlAddress(text: string): DatabaseAddress {
  const [, user = "", password = "", network, place, database, query = ""] = MYSQL_DSN.exec(text) ?? [];
  const url = URL.parse(`tcp://${(network === "tcp" && place) || "127.0.0.1"}`);
  if (database === undefined || !url || (network === "unix" && !place?.startsWith("/"))) {
    throw new InvalidValue("of the form user:password@tcp(host:port)/database");
  }
  const parameters = new URLSearchParams(query);
  const sslMode = MYSQL_TLS.get(parameters.get("tls") ?? "false");
  // The other two say how results are read and that text is UTF-8, which holds anyway.
  const isMet = ([name, value]: [string, string]): boolean =>
    name === "tls" || name === "parseTime" || (name === "charset" && value.startsWith("utf8"));
  if (!sslMode || ![...parameters].every(isMet)) {
    throw new InvalidValue(
      "a DSN with no other parameters than parseTime, charset=utf8mb4 and tls=true|false|skip-verify|preferred",
    );
  }
  const host = network === "unix" && place ? place : hostOf(url);
  return { host, port: Number(url.port || 3306), user, password, database: percentDecoded(database), sslMode };
}
