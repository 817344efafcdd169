import { SetupError } from "../common/errors.ts";
import type { Credentials } from "../node/settings.ts";
import { type Environment, parseGiven } from "./environment.ts";
import type { Given } from "./option.ts";
import { SERVER_OPTIONS } from "./server-options.ts";

/** Where a supplied secret key is kept, so that a printed command can refer to it without showing it. */
export type SecretSource = Omit<Given, "text">;

export interface SuppliedCredentials {
  credentials: Credentials;
  secretSource: SecretSource;
}

export function readCredentials(environment: Environment, canGenerate = true): SuppliedCredentials | undefined {
  const { rootUser, rootPassword, legacyUser, legacyPassword } = SERVER_OPTIONS;
  const root = [environment.find(rootUser), environment.find(rootPassword)];
  const legacy = [environment.find(legacyUser), environment.find(legacyPassword)];
  const mixed = root.map((given, index) => given ?? legacy[index]);
  const [user, password] = [root, legacy].find((pair) => pair.every(Boolean)) ?? mixed;
  if (user && password) {
    return {
      credentials: { accessKey: parseGiven(rootUser, user), secretKey: parseGiven(rootPassword, password) },
      secretSource: { source: password.source, file: password.file },
    };
  }
  const half = user ?? password;
  if (!half) return undefined;
  const missing = `${half.source.split("_")[0]}_${user ? "ROOT_PASSWORD" : "ROOT_USER"}`;
  const advice = canGenerate ? "Set both, or neither to have them generated" : "Set both";
  throw new SetupError(`${half.source} is set but ${missing} is not. ${advice}.`);
}
