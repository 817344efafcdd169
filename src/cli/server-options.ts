import { resolve } from "node:path";
import { InvalidValue } from "../common/values.ts";
import { isAddressRange } from "../iam/addresses.ts";
import { API, SCANNER } from "../services/config/server-subsystems.ts";
import { CONSOLE_OPTIONS } from "./console-settings.ts";
import { MAX_SET_SIZE } from "./layout.ts";
import type { OptionTable } from "./option.ts";
import {
  between,
  oneOf,
  parseAccessKey,
  parseAddress,
  parseBuckets,
  parseBytes,
  parseDomains,
  parseDurationMs,
  parseKmsKeys,
  parseParity,
  parseRegion,
  parseSecretKey,
  parseSwitch,
  wholeNumber,
} from "./values.ts";

/** Every setting of `bunker server`. `--help` and docs/configuration.md are made from this table. */
export const SERVER_OPTIONS = {
  address: {
    flag: "address",
    variables: ["ADDRESS"],
    placeholder: "HOST:PORT",
    help: "Where to listen. An empty host means every interface, and port 0 any free port.",
    fallback: ":9000",
    parse: parseAddress,
  },
  drives: {
    variables: ["ARGS", "VOLUMES", "ENDPOINTS"],
    placeholder: "DRIVE...",
    help: "Drives, separated by spaces. They replace those on the command line.",
    fallback: "./data/{1...4}",
    parse: (text: string): string[] => text.split(/\s+/),
  },
  rootUser: {
    variables: ["ROOT_USER_FILE", "ACCESS_KEY_FILE", "ROOT_USER"],
    placeholder: "NAME",
    help: "The root access key, at least 3 characters. A _FILE variable names a file that holds it.",
    fallback: "generated",
    secret: true,
    parse: parseAccessKey,
  },
  rootPassword: {
    variables: ["ROOT_PASSWORD_FILE", "SECRET_KEY_FILE", "ROOT_PASSWORD"],
    placeholder: "SECRET",
    help: "The root secret key, at least 8 characters. A _FILE variable names a file that holds it.",
    fallback: "generated",
    secret: true,
    parse: parseSecretKey,
  },
  legacyUser: {
    variables: ["ACCESS_KEY"],
    placeholder: "NAME",
    help: "The older name of ROOT_USER, used unless both root settings are given.",
    secret: true,
    parse: parseAccessKey,
  },
  legacyPassword: {
    variables: ["SECRET_KEY"],
    placeholder: "SECRET",
    help: "The older name of ROOT_PASSWORD, used unless both root settings are given.",
    secret: true,
    parse: parseSecretKey,
  },
  kmsKeys: {
    variables: ["KMS_SECRET_KEY_FILE", "KMS_SECRET_KEY"],
    placeholder: "NAME:BASE64,...",
    help: "Named keys of 32 bytes, for encrypting objects. The first is the default, and also encrypts stored secrets. A _FILE variable names a file that holds them.",
    secret: true,
    parse: parseKmsKeys,
  },
  autoEncryption: {
    variables: ["KMS_AUTO_ENCRYPTION"],
    placeholder: "on|off",
    help: "Encrypt every new object under the default KMS key, unless it or its bucket asks for other encryption.",
    fallback: "off",
    parse: parseSwitch,
  },
  trustedProxies: {
    variables: ["TRUSTED_PROXIES"],
    placeholder: "CIDR,...",
    help: "The addresses of the proxies whose X-Forwarded-For and X-Forwarded-Proto are believed.",
    fallback: "none",
    parse(text: string): string[] {
      const ranges = text.split(/[\s,]+/).filter(Boolean);
      if (!ranges.every(isAddressRange)) throw new InvalidValue("IP addresses or CIDR ranges, separated by commas");
      return ranges;
    },
  },
  envFile: {
    variables: ["CONFIG_ENV_FILE"],
    placeholder: "FILE",
    help: "A file of NAME=value lines that override the environment.",
    parse: String,
  },
  region: {
    variables: ["REGION", "SITE_REGION"],
    placeholder: "NAME",
    help: "The region that requests must be signed for.",
    fallback: "any region",
    parse: parseRegion,
  },
  domains: {
    variables: ["DOMAIN"],
    placeholder: "DOMAIN,...",
    help: "Domains under which BUCKET.DOMAIN names a bucket.",
    parse: parseDomains,
  },
  websiteDomains: {
    variables: ["WEBSITE_DOMAIN"],
    placeholder: "DOMAIN,...",
    help: "Domains under which BUCKET.DOMAIN serves a bucket as a website, and SITE.BUCKET.DOMAIN its folder SITE/.",
    parse: parseDomains,
  },
  corsOrigins: {
    ...API.keys.cors_allow_origin,
    variables: ["API_CORS_ALLOW_ORIGIN"],
    placeholder: "ORIGIN,...",
    fallback: "none",
  },
  ...CONSOLE_OPTIONS,
  objectOwnership: {
    variables: ["OBJECT_OWNERSHIP"],
    placeholder: "RULE",
    help: "The ownership rule of new buckets that ask for none. BucketOwnerPreferred and ObjectWriter turn ACLs on.",
    fallback: "BucketOwnerEnforced",
    parse: oneOf("BucketOwnerEnforced", "BucketOwnerPreferred", "ObjectWriter"),
  },
  defaultBuckets: {
    variables: ["DEFAULT_BUCKETS"],
    placeholder: "BUCKET,...",
    help: "Buckets to create at each start, unless they exist.",
    parse: parseBuckets,
  },
  certsDir: {
    flag: "certs-dir",
    short: "S",
    variables: ["CERTS_DIR"],
    placeholder: "DIR",
    help: "The folder with public.crt, private.key and CAs/. A certificate turns TLS on.",
    fallback: "~/.bunker/certs, else ~/.minio/certs",
    parse: resolve,
  },
  configDir: {
    flag: "config-dir",
    short: "C",
    placeholder: "DIR",
    help: "Makes DIR/certs the default of --certs-dir.",
    parse: resolve,
  },
  setSize: {
    variables: ["ERASURE_SET_DRIVE_COUNT"],
    placeholder: "COUNT",
    help: "Drives in each erasure set. It must divide the drives of every pool.",
    fallback: `the largest that fits, up to ${MAX_SET_SIZE}`,
    parse: wholeNumber(1, MAX_SET_SIZE),
  },
  standardParity: {
    variables: ["STORAGE_CLASS_STANDARD"],
    placeholder: "EC:N",
    help: "Parity drives for STANDARD objects, at most half of a set.",
    fallback: "half of a set, up to EC:4",
    parse: parseParity,
  },
  reducedParity: {
    variables: ["STORAGE_CLASS_RRS"],
    placeholder: "EC:N",
    help: "Parity drives for REDUCED_REDUNDANCY objects, at most those of STANDARD.",
    fallback: "EC:1",
    parse: parseParity,
  },
  setWorkers: {
    variables: ["SET_WORKERS"],
    placeholder: "COUNT",
    help: "Threads that hash and erasure-code, from 1 to 64.",
    fallback: "half of the available cores, up to 16",
    parse: wholeNumber(1, 64),
  },
  bufferBytes: {
    variables: ["BUFFER_MEMORY"],
    placeholder: "SIZE",
    help: "The most memory for blocks in transit, from 64MiB to 2GiB.",
    fallback: "a quarter of the memory limit, within that range",
    parse: between(parseBytes, "64MiB", "2GiB"),
  },
  staleUploadMs: {
    ...API.keys.stale_uploads_expiry,
    variables: ["API_STALE_UPLOADS_EXPIRY"],
    placeholder: "DURATION",
  },
  cleanupIntervalMs: {
    ...API.keys.stale_uploads_cleanup_interval,
    variables: ["API_STALE_UPLOADS_CLEANUP_INTERVAL"],
    placeholder: "DURATION",
  },
  rootDriveThresholdBytes: {
    variables: ["ROOTDRIVE_THRESHOLD_SIZE", "ROOTDISK_THRESHOLD_SIZE"],
    placeholder: "SIZE",
    help: "A drive on a filesystem no larger than this is taken for an unmounted one, and left alone.",
    parse: parseBytes,
  },
  scannerSpeed: {
    ...SCANNER.keys.speed,
    variables: ["SCANNER_SPEED"],
    placeholder: "SPEED",
  },
  passIntervalMs: {
    ...SCANNER.keys.pass_interval,
    variables: ["SCANNER_PASS_INTERVAL"],
    placeholder: "DURATION",
  },
  bitrotIntervalMs: {
    ...SCANNER.keys.bitrot_interval,
    variables: ["SCANNER_BITROT_INTERVAL"],
    placeholder: "DURATION",
  },
  lifecycleDayMs: {
    variables: ["LIFECYCLE_DAY"],
    placeholder: "DURATION",
    help: "How long a day of a lifecycle rule lasts. Shorten it only to test rules: objects then expire that much sooner.",
    fallback: "24h",
    parse: between(parseDurationMs, "1s", "24h"),
  },
  metricsAuth: {
    variables: ["PROMETHEUS_AUTH_TYPE"],
    placeholder: "TYPE",
    help: "jwt asks for a bearer token on the metrics endpoints; public opens them.",
    fallback: "jwt",
    parse: oneOf("jwt", "public"),
  },
  quiet: {
    flag: "quiet",
    help: "Print only warnings and errors.",
    parse: parseSwitch,
  },
  json: {
    flag: "json",
    help: "Print the start-up summary and the log as JSON lines.",
    parse: parseSwitch,
  },
  anonymous: {
    flag: "anonymous",
    help: "Keep credentials out of the start-up summary, and names and addresses out of the log.",
    parse: parseSwitch,
  },
} satisfies OptionTable;

/** Flags of `minio server` that change nothing here. Each is accepted with a warning. */
export const IGNORED_FLAGS: Readonly<Record<"withValue" | "switches", readonly string[]>> = {
  withValue: [
    "config",
    "conn-user-timeout",
    "crossdomain-xml",
    "dns-cache-ttl",
    "ftp",
    "idle-timeout",
    "interface",
    "listeners",
    "log-dir",
    "log-prefix",
    "log-size",
    "max-idle-conns-per-host",
    "memlimit",
    "read-header-timeout",
    "recv-buf-size",
    "send-buf-size",
    "sftp",
    "shutdown-timeout",
  ],
  switches: ["compat", "log-compress", "no-compat"],
};
