/** The configuration as it is kept on the drives. Subsystems and keys that this release lacks are carried along. */
import { SetupError } from "../../common/errors.ts";
import type { Stored } from "./resolve.ts";
import type { Subsystem } from "./subsystem.ts";
import { COMMENT_KEY } from "./text.ts";

export const CONFIG_DOCUMENT = "config/server";

/** Encrypts a secret, bound to its place. `open` throws a `SetupError` when it lacks the key. */
export interface Sealer {
  seal(text: string, place: string): string | undefined;
  open(sealed: string, place: string): string;
}

interface Entry {
  subsystem: string;
  target: string;
  key: string;
  text: string;
  sealed?: true;
}

export interface ConfigDocument {
  version: number;
  entries: Entry[];
}

/** By the name of the subsystem. */
export type StoredConfig = Map<string, Map<string, Record<string, string>>>;

export type Migration = (entries: Entry[]) => Entry[];

/** The first takes version 1 to 2, and so on. To rename a key or change its meaning, add one. */
const MIGRATIONS: readonly Migration[] = [];

function placeOf({ subsystem, target, key }: Entry): string {
  return `config/${subsystem}/${target}/${key}`;
}

export function storedOf(config: StoredConfig, { name }: Subsystem): Stored {
  return config.get(name) ?? new Map();
}

export function readDocument(
  document: ConfigDocument | undefined,
  sealer: Sealer,
  migrations: readonly Migration[] = MIGRATIONS,
): StoredConfig {
  const { version = 1, entries = [] } = document ?? {};
  if (version > migrations.length + 1) {
    throw new SetupError(`The stored configuration has version ${version}, which needs a later release of Bunker.`);
  }
  const opened = entries.map(({ sealed, ...entry }) =>
    sealed ? { ...entry, text: sealer.open(entry.text, placeOf(entry)) } : entry,
  );
  const current = migrations.slice(version - 1).reduce((before, migrate) => migrate(before), opened);
  const config: StoredConfig = new Map();
  for (const { subsystem, target, key, text } of current) {
    const targets = config.get(subsystem) ?? new Map();
    config.set(subsystem, targets.set(target, { ...targets.get(target), [key]: text }));
  }
  return config;
}

export function writeDocument(config: StoredConfig, subsystems: readonly Subsystem[], sealer: Sealer): ConfigDocument {
  const plain = [...config].flatMap(([subsystem, targets]) =>
    [...targets].flatMap(([target, texts]) =>
      Object.entries(texts).map(([key, text]) => ({ subsystem, target, key, text })),
    ),
  );
  const entries = plain.map((entry): Entry => {
    const key = subsystems.find(({ name }) => name === entry.subsystem)?.keys[entry.key];
    // A key that this release does not know may be a secret.
    const isSecret = key ? key.secret : entry.key !== COMMENT_KEY;
    const sealed = isSecret ? sealer.seal(entry.text, placeOf(entry)) : undefined;
    return sealed === undefined ? entry : { ...entry, text: sealed, sealed: true };
  });
  return { version: MIGRATIONS.length + 1, entries };
}
