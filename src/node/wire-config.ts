import { sleep } from "../common/clock.ts";
import { errorMessage, SetupError } from "../common/errors.ts";
import { Configuration, POLL_MS, reloadConfig } from "../services/config/configuration.ts";
import { API, SCANNER, SITE, STORAGE_CLASS } from "../services/config/server-subsystems.ts";
import { ConfigError, DEFAULT_TARGET } from "../services/config/subsystem.ts";
import { repeat, type ServiceContext } from "../services/context.ts";
import { maxParity, parityFor } from "../set/geometry.ts";
import type { Settings } from "./settings.ts";
import type { StorageNode } from "./storage-node.ts";
import { SUBSYSTEMS } from "./subsystems.ts";
import { sealerFor } from "./wire-iam.ts";

const FIRST_LOAD_TRIES = 5;
const FIRST_LOAD_PAUSE_MS = 200;

export function wireConfig(node: StorageNode, { store, log }: ServiceContext, settings: Settings): Configuration {
  const config = new Configuration({
    subsystems: SUBSYSTEMS,
    variables: settings.variables,
    documents: store.documents,
    sealer: sealerFor(settings.kmsKeys?.[0]),
    peers: node.mesh?.peers ?? [],
    log,
  });
  node.peerRouter.onCall(reloadConfig, () => config.load());
  config.beforeChange(STORAGE_CLASS, (targets) => checkParity(settings, targets.get(DEFAULT_TARGET)));
  keepSettingsCurrent(config, node, settings);
  return config;
}

function checkParity({ layout }: Settings, chosen?: { standard: number | undefined; rrs: number | undefined }): void {
  for (const [pool, [{ length } = []]] of layout.entries()) {
    const standard = parityFor("STANDARD", length, { standardParity: chosen?.standard });
    const refuse = (key: string, limit: number, reason: string): ConfigError =>
      new ConfigError(
        `storage_class ${key} may be at most EC:${limit} in pool ${pool + 1}, with sets of ${length}: ${reason}.`,
      );
    if (standard > maxParity(length)) throw refuse("standard", maxParity(length), "half of a set");
    if ((chosen?.rrs ?? 0) > standard) throw refuse("rrs", standard, "the parity of STANDARD");
  }
}

/** The parts of a node all hold the one `Settings`, and so see a change when they next look. */
function keepSettingsCurrent(config: Configuration, node: StorageNode, settings: Settings): void {
  config.onChange(SITE, () => {
    settings.region = config.get(SITE)?.region ?? "";
  });
  config.onChange(STORAGE_CLASS, () => {
    const chosen = config.get(STORAGE_CLASS);
    checkParity(settings, chosen);
    const parity = { standardParity: chosen?.standard, reducedParity: chosen?.rrs };
    Object.assign(settings, parity);
    node.setParity(parity);
  });
  config.onChange(API, (targets) => {
    for (const api of targets.values()) {
      settings.corsOrigins = api.cors_allow_origin;
      settings.staleUploadMs = api.stale_uploads_expiry;
      settings.cleanupIntervalMs = api.stale_uploads_cleanup_interval;
    }
  });
  config.onChange(SCANNER, (targets) => {
    for (const scanner of targets.values()) {
      settings.scannerSpeed = scanner.speed;
      settings.passIntervalMs = scanner.pass_interval;
      settings.bitrotIntervalMs = scanner.bitrot_interval;
    }
  });
}

/** A node that cannot read its configuration still serves its objects, and goes on trying. */
export async function startConfig(config: Configuration, context: ServiceContext): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      await config.load();
      break;
    } catch (error) {
      if (error instanceof SetupError) throw error;
      if (tries === FIRST_LOAD_TRIES) {
        context.log.error("Starting with variables alone, as the configuration cannot be read", {
          cause: errorMessage(error),
        });
        config.apply(new Map());
        break;
      }
      await sleep(context.clock, FIRST_LOAD_PAUSE_MS);
    }
  }
  void repeat(context, "configuration", POLL_MS, () => config.load());
}
