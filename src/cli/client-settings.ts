/** Where a command finds the server, and what it signs with. With no settings it finds one started in this folder. */
import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { SetupError } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import { bracketed, httpUrl, isBareOrigin } from "../common/urls.ts";
import { drivePaths } from "../drive/paths.ts";
import { isEveryInterface } from "../node/local-node.ts";
import type { Credentials } from "../node/settings.ts";
import { CLUSTER_OPTIONS } from "./cluster.ts";
import { readCredentials } from "./credentials.ts";
import { expandPattern } from "./drive-pattern.ts";
import { Environment, type Variables } from "./environment.ts";
import type { CommandLine } from "./flags.ts";
import { InvalidValue, type OptionTable } from "./option.ts";
import { SERVER_OPTIONS } from "./server-options.ts";
import { usualCertsDir } from "./settings.ts";

const GENERATED = "those that a server started in this folder has generated";

export interface ClientSettings {
  endpoint: URL;
  /** To be tried in this order. */
  credentials: Credentials[];
  certsDir: string | undefined;
}

function parseEndpoint(text: string): URL {
  const url = httpUrl(text.includes("://") ? text : `http://${text}`);
  if (url && isBareOrigin(url)) return url;
  throw new InvalidValue("a URL such as http://127.0.0.1:9000, with no path, user or password");
}

export const CLIENT_OPTIONS = {
  endpoint: {
    flag: "endpoint",
    variables: ["ENDPOINT"],
    placeholder: "URL",
    help: "Any node of the deployment.",
    fallback: "this machine, at BUNKER_ADDRESS or else on port 9000",
    // A mistaken URL may hold a password.
    secret: true,
    parse: parseEndpoint,
  },
  certsDir: { ...SERVER_OPTIONS.certsDir, help: "Trust the public.crt and CAs/ in this folder." },
  rootUser: { ...SERVER_OPTIONS.rootUser, fallback: GENERATED },
  rootPassword: { ...SERVER_OPTIONS.rootPassword, fallback: GENERATED },
  envFile: SERVER_OPTIONS.envFile,
} satisfies OptionTable;

export function findCertsDir(environment: Environment): string | undefined {
  return environment.read(CLIENT_OPTIONS.certsDir) ?? usualCertsDir(environment, homedir());
}

export function localEndpoint(environment: Environment, certsDir: string | undefined): URL {
  const { address } = SERVER_OPTIONS;
  const { host, port } = environment.read(address) ?? address.parse(address.fallback);
  const isSecure = certsDir !== undefined && existsSync(join(certsDir, "public.crt"));
  const name = isEveryInterface(host) ? (isSecure ? "localhost" : "127.0.0.1") : host;
  return new URL(`${isSecure ? "https" : "http"}://${bracketed(name)}:${port}`);
}

/** A copy that is missing or damaged is passed over: every drive has one. */
function keptOnDrive(drive: string): Credentials[] {
  try {
    const { accessKey, secretKey } = JSON.parse(readFileSync(drivePaths(drive).credentials, "utf8"));
    return typeof accessKey === "string" && typeof secretKey === "string" ? [{ accessKey, secretKey }] : [];
  } catch {
    return [];
  }
}

function keptByLocalCluster(commandLine: CommandLine, log: Log): Credentials[] {
  const file = join(CLUSTER_OPTIONS.dir.fallback, "credentials.env");
  if (!existsSync(file)) return [];
  const kept = new Environment(commandLine, { BUNKER_CONFIG_ENV_FILE: file }, log);
  kept.loadFile(SERVER_OPTIONS.envFile);
  return [readCredentials(kept)?.credentials ?? []].flat();
}

export function findCredentials(environment: Environment, commandLine: CommandLine, log: Log): Credentials[] {
  const supplied = readCredentials(environment);
  if (supplied) return [supplied.credentials];
  const { drives } = SERVER_OPTIONS;
  // `bunker server ./data` is as common as the default.
  const patterns = environment.read(drives) ?? [drives.fallback, dirname(drives.fallback)];
  const folders = patterns.flatMap((pattern) => expandPattern(pattern).drives);
  const kept = [...folders.flatMap(keptOnDrive), ...keptByLocalCluster(commandLine, log)];
  if (kept.length > 0) return [...new Map(kept.map((found) => [JSON.stringify(found), found])).values()];
  throw new SetupError(
    "Set BUNKER_ROOT_USER and BUNKER_ROOT_PASSWORD. Generated credentials are looked for under ./data, or on the drives that BUNKER_VOLUMES names.",
  );
}

export function readClientSettings(commandLine: CommandLine, variables: Variables, log: Log): ClientSettings {
  const environment = new Environment(commandLine, variables, log);
  environment.loadFile(CLIENT_OPTIONS.envFile);
  const certsDir = findCertsDir(environment);
  return {
    endpoint: environment.read(CLIENT_OPTIONS.endpoint) ?? localEndpoint(environment, certsDir),
    credentials: findCredentials(environment, commandLine, log),
    certsDir,
  };
}
