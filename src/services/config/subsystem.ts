import { BunkerError } from "../../common/errors.ts";

/** The target of a subsystem that is written without a name. */
export const DEFAULT_TARGET = "_";

export interface ConfigKey<Value = unknown> {
  /** Names the value in the help, such as `url` or `on|off`. */
  type: string;
  help: string;
  /** The text that holds when it is not set. Without one the value is undefined, unless it is required. */
  fallback?: string;
  /** Of a target that is on. */
  required?: true;
  /** Shown only by an export, and sealed on the drives when there is a KMS key. */
  secret?: true;
  /** Its value may itself be `name=value` pairs. */
  hasPairs?: true;
  /** It is taken up at the next start, and not at once. */
  needsRestart?: true;
  /** Without `BUNKER_` or `MINIO_`, strongest first. By default the subsystem's name and the key's, in capitals. */
  variables?: readonly string[];
  /** Throws an `InvalidValue`. It never gets empty text. */
  parse(text: string): Value;
}

export type ConfigKeys = Readonly<Record<string, ConfigKey>>;

/** A group of settings. With a key `enable`, setting any key turns a target on, unless it says `enable=off`. */
export interface Subsystem<Keys extends ConfigKeys = ConfigKeys> {
  name: string;
  help: string;
  keys: Keys;
  /** It may be set up several times, as `name:target`. Each variable then ends in `_target`. */
  hasTargets?: true;
  /** Keys that only MinIO has, with their defaults. Its exports are full of them, and so set they ask for nothing. */
  minioDefaults?: Readonly<Record<string, string>>;
}

export type Values<Keys extends ConfigKeys> = {
  readonly [Name in keyof Keys]:
    | ReturnType<Keys[Name]["parse"]>
    | (Keys[Name] extends { fallback: string } | { required: true } ? never : undefined);
};

export type ValuesOf<Of> = Of extends Subsystem<infer Keys> ? Values<Keys> : never;

export function defineSubsystem<const Keys extends ConfigKeys>(subsystem: Subsystem<Keys>): Subsystem<Keys> {
  return subsystem;
}

/** The message names the place and the cause, and never a secret. */
export class ConfigError extends BunkerError<"XMinioConfigError"> {
  constructor(message: string) {
    super("XMinioConfigError", message);
  }
}

export function labelOf({ name }: Pick<Subsystem, "name">, target: string): string {
  return target === DEFAULT_TARGET ? name : `${name}:${target}`;
}
