import { existsSync } from "node:fs";
import { availableParallelism, homedir, totalmem } from "node:os";
import { join } from "node:path";
import { SetupError } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import { hasCertificate } from "../http/certificates.ts";
import type { Settings } from "../node/settings.ts";
import { SUBSYSTEMS } from "../node/subsystems.ts";
import { checkVariables, placeOfVariable } from "../services/config/resolve.ts";
import { ConfigError } from "../services/config/subsystem.ts";
import { maxParity, type ParitySettings, parityFor } from "../set/geometry.ts";
import type { Layout } from "../store/layout.ts";
import { readConsoleSettings } from "./console-settings.ts";
import { readCredentials, type SecretSource } from "./credentials.ts";
import { Environment, parseGiven, readFlag, type Variables } from "./environment.ts";
import type { CommandLine } from "./flags.ts";
import { planLayout } from "./layout.ts";
import type { Option } from "./option.ts";
import type { OutputMode } from "./output.ts";
import { SERVER_OPTIONS as OPTIONS } from "./server-options.ts";
import { GIB, MIB } from "./values.ts";

/** What the defaults depend on. */
export interface Machine {
  variables: Variables;
  home: string;
  cores: number;
  memoryBytes: number;
}

const MAX_DEFAULT_WORKERS = 16;

/** Cores and memory are those of the container, where there is one. */
export function thisMachine(): Machine {
  return {
    variables: process.env,
    home: homedir(),
    cores: availableParallelism(),
    memoryBytes: Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY),
  };
}

export function readOutputMode(commandLine: CommandLine): OutputMode {
  return {
    quiet: readFlag(commandLine, OPTIONS.quiet),
    json: readFlag(commandLine, OPTIONS.json),
    anonymous: readFlag(commandLine, OPTIONS.anonymous),
  };
}

function readDrives(environment: Environment, { positionals }: CommandLine, log: Log): string[] {
  const given = environment.find(OPTIONS.drives);
  if (given) {
    const drives = parseGiven(OPTIONS.drives, given);
    if (positionals.length > 0 && !Bun.deepEquals(drives, positionals)) {
      log.warn("A variable replaces the drives on the command line", { setting: given.source });
    }
    return drives;
  }
  if (positionals.length > 0) return positionals;
  const yaml = environment.find({ flag: "config", variables: ["CONFIG"], help: "MinIO's YAML file", parse: String });
  if (yaml)
    throw new SetupError(`Bunker does not read the file that ${yaml.source} names. Give the drives as arguments.`);
  return OPTIONS.drives.parse(OPTIONS.drives.fallback);
}

function readParity(environment: Environment, layout: Layout): ParitySettings {
  const readUpTo = (
    option: Option<number>,
    limitFor: (setSize: number) => number,
    reason: string,
  ): number | undefined => {
    const given = environment.find(option);
    if (!given) return undefined;
    const parity = parseGiven(option, given);
    for (const [pool, [set = []]] of layout.entries()) {
      const limit = limitFor(set.length);
      if (parity <= limit) continue;
      throw new SetupError(
        `${given.source} is EC:${parity}, but pool ${pool + 1}, with sets of ${set.length}, allows at most EC:${limit}: ${reason}.`,
      );
    }
    return parity;
  };
  const standardParity = readUpTo(OPTIONS.standardParity, maxParity, "half of a set");
  const standardFor = (setSize: number): number => parityFor("STANDARD", setSize, { standardParity });
  return { standardParity, reducedParity: readUpTo(OPTIONS.reducedParity, standardFor, "the parity of STANDARD") };
}

function readConfigVariables(environment: Environment): Settings["variables"] {
  const variables = environment.findAll((name) => SUBSYSTEMS.some((subsystem) => placeOfVariable(subsystem, name)));
  try {
    // A bad event target is logged and its events wait. It never kept a server from starting, and must not now.
    const vital = SUBSYSTEMS.filter(({ name }) => !name.startsWith("notify_"));
    checkVariables(vital, variables);
  } catch (error) {
    throw error instanceof ConfigError ? new SetupError(error.message) : error;
  }
  return variables;
}

export function readCertsDir(environment: Environment, home: string, log: Log): string | undefined {
  const given = environment.read(OPTIONS.certsDir);
  if (given === undefined) return usualCertsDir(environment, home);
  if (!hasCertificate(given)) log.warn("TLS is off, as the certificates folder has no public.crt", { path: given });
  return given;
}

/** The first that exists of the places to look when none is given. */
export function usualCertsDir(environment: Environment, home: string): string | undefined {
  const configDir = environment.read(OPTIONS.configDir);
  const parents = configDir === undefined ? [join(home, ".bunker"), join(home, ".minio")] : [configDir];
  return parents.map((parent) => join(parent, "certs")).find(existsSync);
}

function checkCluster({ layout, credentials, certsDir }: Settings): void {
  const node = layout[0]?.[0]?.[0]?.node;
  if (node === undefined) return;
  if (!credentials) {
    throw new SetupError("A cluster needs BUNKER_ROOT_USER and BUNKER_ROOT_PASSWORD, the same on every node.");
  }
  if (node.startsWith("https:") === hasCertificate(certsDir)) return;
  throw new SetupError(
    hasCertificate(certsDir)
      ? `The certificate in ${certsDir} turns TLS on, but the drives are http URLs. Write https, or choose another --certs-dir.`
      : "The drives are https URLs, but there is no certificate. Put public.crt and private.key in --certs-dir.",
  );
}

/** Reads and checks every setting of `bunker server`, changing nothing on disk. */
export function readSettings(
  commandLine: CommandLine,
  machine: Machine,
  log: Log,
): { settings: Settings; secretSource: SecretSource | undefined; drivePatterns: string[] } {
  const environment = new Environment(commandLine, machine.variables, log);
  environment.loadFile(OPTIONS.envFile);
  const variables = readConfigVariables(environment);
  // A shell that is set up for `bunker usage` has `BUNKER_ENDPOINT`.
  for (const setting of environment.unknownNames(OPTIONS, [...Object.keys(variables), "ENDPOINT"])) {
    log.warn("Ignoring an unsupported setting", { setting });
  }

  const address = environment.readOrDefault(OPTIONS.address);
  const drivePatterns = readDrives(environment, commandLine, log);
  const layout = planLayout(drivePatterns, {
    defaultPort: address.port,
    setSize: environment.read(OPTIONS.setSize),
  });
  const supplied = readCredentials(environment);
  const quarterOfMemory = Math.floor(machine.memoryBytes / 4 / MIB) * MIB;
  const settings: Settings = {
    address,
    console: readConsoleSettings(environment, address, log),
    layout,
    credentials: supplied?.credentials,
    kmsKeys: environment.read(OPTIONS.kmsKeys),
    autoEncryption: environment.read(OPTIONS.autoEncryption),
    trustedProxies: environment.read(OPTIONS.trustedProxies),
    region: environment.read(OPTIONS.region) ?? "",
    domains: environment.read(OPTIONS.domains) ?? [],
    websiteDomains: environment.read(OPTIONS.websiteDomains),
    corsOrigins: environment.read(OPTIONS.corsOrigins),
    objectOwnership: environment.read(OPTIONS.objectOwnership),
    lifecycleDayMs: environment.read(OPTIONS.lifecycleDayMs),
    defaultBuckets: environment.read(OPTIONS.defaultBuckets),
    ...readParity(environment, layout),
    certsDir: readCertsDir(environment, machine.home, log),
    setWorkers: environment.read(OPTIONS.setWorkers) ?? Math.min(Math.ceil(machine.cores / 2), MAX_DEFAULT_WORKERS),
    bufferBytes: environment.read(OPTIONS.bufferBytes) ?? Math.min(Math.max(quarterOfMemory, 64 * MIB), 2 * GIB),
    staleUploadMs: environment.readOrDefault(OPTIONS.staleUploadMs),
    cleanupIntervalMs: environment.readOrDefault(OPTIONS.cleanupIntervalMs),
    scannerSpeed: environment.readOrDefault(OPTIONS.scannerSpeed),
    passIntervalMs: environment.readOrDefault(OPTIONS.passIntervalMs),
    bitrotIntervalMs: environment.readOrDefault(OPTIONS.bitrotIntervalMs),
    metricsAuth: environment.readOrDefault(OPTIONS.metricsAuth),
    rootDriveThresholdBytes: environment.read(OPTIONS.rootDriveThresholdBytes),
    variables,
  };
  checkCluster(settings);
  if (settings.autoEncryption && !settings.kmsKeys)
    throw new SetupError("BUNKER_KMS_AUTO_ENCRYPTION needs BUNKER_KMS_SECRET_KEY.");
  const shared = settings.websiteDomains?.find((domain) => settings.domains.includes(domain));
  if (shared)
    throw new SetupError(`${shared} is in both DOMAIN and WEBSITE_DOMAIN. Websites need a domain of their own.`);
  return { settings, secretSource: supplied?.secretSource, drivePatterns };
}
