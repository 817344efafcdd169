import { resolve } from "node:path";
import { SetupError } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import { isBareOrigin } from "../common/urls.ts";
import type { EdgeSettings } from "../node/start-edge.ts";
import type { Quota } from "../services/cache/protocol.ts";
import { readCredentials } from "./credentials.ts";
import { expandPattern } from "./drive-pattern.ts";
import { Environment } from "./environment.ts";
import type { CommandLine } from "./flags.ts";
import { InvalidValue, type OptionTable } from "./option.ts";
import { SERVER_OPTIONS } from "./server-options.ts";
import { type Machine, readCertsDir } from "./settings.ts";
import { between, MIB, parseAccessKey, parseBytes, parseDurationMs, parseRegion, parseSecretKey } from "./values.ts";

const DAY_MS = 86_400_000;
/** Each has a thread. */
const MAX_CACHE_DRIVES = 64;

/** MinIO took semicolons at first, and commas later. */
function splitList(text: string): string[] {
  return text
    .split(/[,;\n]/)
    .map((item) => item.trim())
    .filter(Boolean);
}

function parseDrives(text: string): string[] {
  const drives = new Set(
    splitList(text).flatMap((pattern) => expandPattern(pattern).drives.map((path) => resolve(path))),
  );
  if (drives.size > 0 && drives.size <= MAX_CACHE_DRIVES && !text.includes("://")) return [...drives];
  throw new InvalidValue(`1 to ${MAX_CACHE_DRIVES} local folders, separated by commas`);
}

function parseExclusions(text: string): string[] {
  const patterns = splitList(text);
  if (patterns.some((pattern) => pattern.startsWith("/"))) {
    throw new InvalidValue("patterns of BUCKET/KEY without a leading slash, such as logs/* or *.tmp");
  }
  // As a pattern, a bucket's bare name would match nothing.
  return patterns.map((pattern) => (/[/*?]/.test(pattern) ? pattern : `${pattern}/*`));
}

function parseExpiryMs(text: string): number {
  const [, days] = /^(\d+(?:\.\d+)?) *(?:d|days?)?$/i.exec(text) ?? [];
  if (days === undefined) throw new InvalidValue("a number of days, such as 90 or 0.5");
  return Number(days) * DAY_MS || Number.POSITIVE_INFINITY;
}

/** A bare number is a percentage, as it was for MinIO. */
function parseQuota(text: string): Quota {
  const [, percent] = /^(\d+(?:\.\d+)?) *%?$/.exec(text) ?? [];
  try {
    if (percent === undefined && parseBytes(text) >= MIB) return { bytes: parseBytes(text) };
  } catch {
    // The message below names both forms.
  }
  if (Number(percent) > 0 && Number(percent) <= 100) return { percent: Number(percent) };
  throw new InvalidValue("a percentage above 0 and up to 100, such as 80%, or a size from 1MiB up, such as 200GiB");
}

/** Those that `bunker server` does not have. docs/configuration.md is made from this table. */
export const OWN_EDGE_OPTIONS = {
  drives: {
    variables: ["CACHE_DRIVES"],
    placeholder: "DIR,...",
    help: "The folders to cache in, one for each disk. Ranges such as {1...4} work. Required.",
    parse: parseDrives,
  },
  exclude: {
    variables: ["CACHE_EXCLUDE"],
    placeholder: "PATTERN,...",
    help: "Objects that are never cached. A pattern is held against BUCKET/KEY, with * for any text and ? for one character.",
    parse: parseExclusions,
  },
  expiryMs: {
    variables: ["CACHE_EXPIRY"],
    placeholder: "DAYS",
    help: "An object that has not been used for this long is dropped. 0 keeps it until its room is needed.",
    fallback: "90",
    parse: parseExpiryMs,
  },
  quota: {
    variables: ["CACHE_QUOTA"],
    placeholder: "PERCENT|SIZE",
    help: "The most that the cache takes of each drive: a share of the room that other files leave, or a size.",
    fallback: "80%",
    parse: parseQuota,
  },
  defaultLifetimeMs: {
    variables: ["CACHE_MAX_AGE"],
    placeholder: "DURATION",
    help: "How long an object that states no max-age and no Expires is served without asking the upstream.",
    fallback: "0s",
    parse: parseDurationMs,
  },
  upstreamUser: {
    variables: ["UPSTREAM_ACCESS_KEY_FILE", "UPSTREAM_ACCESS_KEY"],
    placeholder: "NAME",
    help: "The access key with which the edge calls the upstream. A _FILE variable names a file that holds it.",
    fallback: "ROOT_USER",
    secret: true,
    parse: parseAccessKey,
  },
  upstreamPassword: {
    variables: ["UPSTREAM_SECRET_KEY_FILE", "UPSTREAM_SECRET_KEY"],
    placeholder: "SECRET",
    help: "Its secret key. A _FILE variable names a file that holds it.",
    fallback: "ROOT_PASSWORD",
    secret: true,
    parse: parseSecretKey,
  },
  upstreamRegion: {
    variables: ["UPSTREAM_REGION", "REGION", "SITE_REGION"],
    placeholder: "NAME",
    help: "The region that requests to the upstream are signed for. Clients may sign for any.",
    fallback: "us-east-1",
    parse: parseRegion,
  },
  upstreamTimeoutMs: {
    variables: ["UPSTREAM_TIMEOUT"],
    placeholder: "DURATION",
    help: "After this much silence the edge checks on the upstream, and after as much again takes it to be down.",
    fallback: "5s",
    parse: between(parseDurationMs, "100ms", "1m"),
  },
} satisfies OptionTable;

const { address, certsDir, configDir, quiet, json, anonymous, envFile, domains, corsOrigins } = SERVER_OPTIONS;
const { rootUser, rootPassword, legacyUser, legacyPassword, trustedProxies, metricsAuth } = SERVER_OPTIONS;

export const EDGE_OPTIONS = {
  ...{ address, certsDir, configDir, quiet, json, anonymous },
  rootUser: { ...rootUser, fallback: undefined },
  rootPassword: { ...rootPassword, fallback: undefined },
  ...OWN_EDGE_OPTIONS,
  ...{ legacyUser, legacyPassword, envFile, domains, corsOrigins, trustedProxies, metricsAuth },
  bufferBytes: { ...SERVER_OPTIONS.bufferBytes, fallback: "256MiB" },
} satisfies OptionTable;

/** The text is never shown, since it may hold a password. */
function parseUpstream([text, ...others]: string[]): string {
  if (text === undefined || others.length > 0) {
    throw new SetupError("bunker edge takes one argument, the upstream's URL. Drives go in BUNKER_CACHE_DRIVES.");
  }
  const url = /^https?:\/\//i.test(text) ? URL.parse(text) : null;
  if (!url) throw new SetupError("The upstream must be a URL such as https://s3.example.com or http://10.0.0.5:9000.");
  if (url.username || url.password) {
    throw new SetupError(
      "Give the upstream's key in BUNKER_UPSTREAM_ACCESS_KEY and BUNKER_UPSTREAM_SECRET_KEY, not in its URL.",
    );
  }
  if (!isBareOrigin(url))
    throw new SetupError("The upstream's URL must end after its host and port, without a bucket or path.");
  return url.origin;
}

/** Reads and checks every setting of `bunker edge`, changing nothing on disk. */
export function readEdgeSettings(commandLine: CommandLine, machine: Machine, log: Log): EdgeSettings {
  const options = EDGE_OPTIONS;
  const origin = parseUpstream(commandLine.positionals);
  const environment = new Environment(commandLine, machine.variables, log);
  environment.loadFile(envFile);
  for (const setting of environment.unknownNames(options)) log.warn("Ignoring an unsupported setting", { setting });

  const drives = environment.read(options.drives);
  if (!drives) throw new SetupError("An edge needs BUNKER_CACHE_DRIVES: the folders to cache in, separated by commas.");
  const credentials = readCredentials(environment, false)?.credentials;
  if (!credentials)
    throw new SetupError("An edge needs BUNKER_ROOT_USER and BUNKER_ROOT_PASSWORD: the key that its clients use.");
  const [accessKey, secretKey] = [environment.read(options.upstreamUser), environment.read(options.upstreamPassword)];
  if (!accessKey !== !secretKey) {
    throw new SetupError("Set both BUNKER_UPSTREAM_ACCESS_KEY and BUNKER_UPSTREAM_SECRET_KEY, or neither.");
  }
  return {
    address: environment.readOrDefault(address),
    certsDir: readCertsDir(environment, machine.home, log),
    credentials,
    upstream: {
      origin,
      credentials: accessKey && secretKey ? { accessKey, secretKey } : credentials,
      region: environment.readOrDefault(options.upstreamRegion),
      timeoutMs: environment.readOrDefault(options.upstreamTimeoutMs),
    },
    drives,
    exclude: environment.read(options.exclude) ?? [],
    expiryMs: environment.readOrDefault(options.expiryMs),
    quota: environment.readOrDefault(options.quota),
    defaultLifetimeMs: environment.readOrDefault(options.defaultLifetimeMs),
    domains: environment.read(domains) ?? [],
    corsOrigins: environment.read(corsOrigins),
    trustedProxies: environment.read(trustedProxies),
    bufferBytes: environment.readOrDefault(options.bufferBytes),
    metricsAuth: environment.readOrDefault(metricsAuth),
  };
}
