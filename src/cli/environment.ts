import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { errorCode, errorMessage, SetupError } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import { readTextFile, TextError } from "../common/text-file.ts";
import { parseEnvFile } from "./env-file.ts";
import type { CommandLine } from "./flags.ts";
import { type Given, InvalidValue, type Option, type OptionTable } from "./option.ts";

export type Variables = Readonly<Record<string, string | undefined>>;

const PREFIXES = ["BUNKER_", "MINIO_"];
const DOCKER_SECRETS_DIR = "/run/secrets";
/** MinIO's image names these files whether or not they exist, and deployments copy its variables. */
const PRESET_FILES = ["access_key", "secret_key", "config.env"];
/** Kubernetes sets these in every pod for a service called `bunker` or `minio`. */
const SERVICE_LINK = /^\w+(_SERVICE_(HOST|PORT)\w*=|_PORT_\d+_(TCP|UDP)\w*=|_PORT=tcp:)/;

export function parseGiven<Value>(option: Option<Value>, { text, source }: Given): Value {
  try {
    return option.parse(text);
  } catch (error) {
    if (!(error instanceof InvalidValue)) throw error;
    const actual = option.secret ? "" : `, not ${JSON.stringify(text)}`;
    throw new SetupError(`${source} must be ${error.message}${actual}.`);
  }
}

/** An option that only a flag can set. */
export function readFlag<Value>({ flags }: CommandLine, option: Option<Value>): Value | undefined {
  const given = flags.get(option.flag ?? "");
  return given?.text ? parseGiven(option, given) : undefined;
}

/**
 * Finds each setting: in a flag, else in the file of variables, else in the environment.
 * `BUNKER_` comes before `MINIO_`, and an empty value counts as none.
 */
export class Environment {
  readonly #flags: CommandLine["flags"];
  readonly #layers: Variables[];
  readonly #log: Log;
  readonly #secretsDir: string;

  constructor({ flags }: CommandLine, variables: Variables, log: Log, secretsDir: string = DOCKER_SECRETS_DIR) {
    this.#flags = flags;
    this.#layers = [variables];
    this.#log = log;
    this.#secretsDir = secretsDir;
  }

  /** Lays the file that `option` names, if any, over the environment. */
  loadFile(option: Option<string>): void {
    const given = this.find(option);
    if (given) this.#layers.unshift(parseEnvFile(this.#readFile(given, given.text), given.text));
  }

  find({ flag = "", variables = [], secret }: Option): Given | undefined {
    const fromFlag = this.#flags.get(flag);
    if (fromFlag?.text) return fromFlag;
    const names = PREFIXES.flatMap((prefix) => variables.map((name) => prefix + name));
    for (const layer of this.#layers) {
      for (const source of names) {
        const named = { text: layer[source]?.trim() ?? "", source };
        const given = named.text && secret && source.endsWith("_FILE") ? this.#readSecret(named) : named;
        if (given.text) return given;
      }
    }
    return undefined;
  }

  read<Value>(option: Option<Value>): Value | undefined {
    const given = this.find(option);
    return given && parseGiven(option, given);
  }

  /** For an option whose default is written as a value. */
  readOrDefault<Value>(option: Option<Value> & { fallback: string }): Value {
    return this.read(option) ?? option.parse(option.fallback);
  }

  /** The variables whose name, without its prefix, is wanted. */
  findAll(isWanted: (name: string) => boolean): Record<string, Given> {
    const names = this.#layers
      .flatMap((layer) => Object.keys(layer))
      .flatMap((name) => PREFIXES.filter((prefix) => name.startsWith(prefix)).map(({ length }) => name.slice(length)));
    return Object.fromEntries(
      names.filter(isWanted).flatMap((name) => {
        const given = this.find({ variables: [name], help: "", parse: String });
        return given ? [[name, given]] : [];
      }),
    );
  }

  /** The flags, and the variables with our prefixes, that were given although neither an option nor `others` has them. */
  unknownNames(table: OptionTable, others: string[] = []): string[] {
    const options = Object.values(table);
    const known = new Set([...options.flatMap(({ variables = [] }) => variables), ...others]);
    const isUnknown = ([name, value]: [string, string | undefined]): boolean =>
      Boolean(value) &&
      !SERVICE_LINK.test(`${name}=${value}`) &&
      PREFIXES.some((prefix) => name.toUpperCase().startsWith(prefix)) &&
      !PREFIXES.some((prefix) => name.startsWith(prefix) && known.has(name.slice(prefix.length)));
    const variables = this.#layers.flatMap((layer) => Object.entries(layer).filter(isUnknown)).map(([name]) => name);
    const flags = [...this.#flags.keys()].filter((name) => !options.some(({ flag }) => flag === name));
    return [...flags.map((name) => `--${name}`), ...new Set(variables)];
  }

  #readSecret(named: Given): Given {
    const inSecrets = join(this.#secretsDir, named.text);
    const file = existsSync(inSecrets) ? inSecrets : resolve(named.text);
    return { text: this.#readFile(named, file).trim(), source: named.source, file };
  }

  /** A missing file reads as empty, as it does for MinIO. */
  #readFile({ text: name, source }: Given, path: string): string {
    try {
      const text = readTextFile(path);
      if (text.trim() === "") this.#log.warn("Ignoring a setting whose file is empty", { setting: source, path });
      return text;
    } catch (error) {
      if (errorCode(error) !== "ENOENT") {
        const problem = error instanceof TextError ? error.message : `cannot be read: ${errorMessage(error)}`;
        throw new SetupError(`${source} names ${path}, which ${problem}.`);
      }
      // The name is not logged: it may be the secret itself, put in the wrong variable.
      if (!PRESET_FILES.includes(name)) this.#log.warn("Ignoring a setting whose file is missing", { setting: source });
      return "";
    }
  }
}
