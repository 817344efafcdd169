import { rootCertificates } from "node:tls";
import { followProviders } from "../admin/identity/providers.ts";
import { sleep } from "../common/clock.ts";
import { errorCode, errorMessage, SetupError } from "../common/errors.ts";
import { loadTrustedCertificates } from "../http/certificates.ts";
import { Directory } from "../iam/directory/directory.ts";
import { type Identity, rootIdentity } from "../iam/keyring.ts";
import { isWrongKmsKey, type KmsKey, wrongKmsKey } from "../iam/kms.ts";
import type { Configuration } from "../services/config/configuration.ts";
import type { Sealer } from "../services/config/document.ts";
import { isSteward, reportFailure, type ServiceContext } from "../services/context.ts";
import type { Credentials, Settings } from "./settings.ts";

const MINUTE_MS = 60_000;
const RETRY_MS = 10_000;

export interface IdentityParts extends ServiceContext {
  settings: Settings;
  config: Configuration;
  serving: Promise<void>;
  /** Undefined until generated ones have been read from the drives. */
  credentials(): Credentials | undefined;
}

export function wireIdentity(parts: IdentityParts): Directory {
  const { settings, config, store, clock, credentials } = parts;
  const authorities = (): string[] | undefined =>
    settings.certsDir === undefined ? undefined : [...rootCertificates, ...loadTrustedCertificates(settings.certsDir)];
  let identity: Identity | undefined;
  const root = (): Identity | undefined => {
    const given = identity ? undefined : credentials();
    if (given) identity = rootIdentity(given);
    return identity;
  };
  const providers = followProviders(config, clock, authorities);
  const directory = new Directory({ store, clock, kmsKey: settings.kmsKeys?.[0], providers, root });
  void parts.serving.then(() => startChores(parts, directory));
  return directory;
}

function startChores(context: ServiceContext, directory: Directory): void {
  const { log, stopping } = context;
  directory.context.secrets.checkKey().catch((error: unknown) => {
    if (isWrongKmsKey(error)) log.error("Users and access keys may not work on this node", { cause: error.message });
    else reportFailure(context, "the KMS key", error);
  });
  void asSteward(context, "expired sessions", 10 * MINUTE_MS, () => directory.sessions.removeExpired());
  void asSteward(context, "stored secrets", 24 * 60 * MINUTE_MS, () => directory.tidy());
  void asSteward(context, "LDAP groups", 10 * MINUTE_MS, async () => {
    const { ldap } = directory.providers;
    try {
      if (ldap) await directory.ldapPeople.refresh(ldap, stopping);
    } catch (error) {
      if (errorCode(error) !== "IDPCommunicationError") throw error;
      log.warn("LDAP users keep the groups that they had", { cause: errorMessage(error) });
    }
  });
}

/** One node does it for all: at once, and then at intervals. A round that fails is soon tried again. */
async function asSteward(
  context: ServiceContext,
  chore: string,
  everyMs: number,
  round: () => Promise<void>,
): Promise<void> {
  while (!context.stopping.aborted) {
    let pauseMs = RETRY_MS;
    try {
      if (isSteward(context.dispatcher.sets[0])) {
        await round();
        pauseMs = everyMs;
      }
    } catch (error) {
      reportFailure(context, chore, error);
      pauseMs = MINUTE_MS;
    }
    await sleep(context.clock, pauseMs, context.stopping);
  }
}

/** For the secrets in the stored configuration. */
export function sealerFor(key: KmsKey | undefined): Sealer {
  return {
    seal: (text, place) => key && JSON.stringify(key.seal(Buffer.from(text), place)),
    open(stored: string, place: string): string {
      const sealed = JSON.parse(stored);
      const plain = key?.open(sealed, place);
      if (!plain) throw new SetupError(`The stored configuration cannot be read. ${wrongKmsKey(key, sealed).message}`);
      return plain.toString();
    },
  };
}
