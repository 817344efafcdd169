/** From stored text and variables to values. A variable beats what is stored, and that beats the fallback. */
import { InvalidValue, parseSwitch } from "../../common/values.ts";
import {
  ConfigError,
  type ConfigKey,
  type ConfigKeys,
  DEFAULT_TARGET,
  labelOf,
  type Subsystem,
  type Values,
} from "./subsystem.ts";

/** By name without the prefix. `source` is the name as the operator spelled it. */
export type Variables = Readonly<Record<string, { text: string; source: string }>>;

/** The text of each key that is set, by target. */
export type Stored = ReadonlyMap<string, Readonly<Record<string, string>>>;

function forTarget(name: string, target: string): string {
  return target === DEFAULT_TARGET ? name : `${name}_${target}`;
}

export function variableName(subsystem: Subsystem, target: string, key: string): string {
  return forTarget(`${subsystem.name}_${key}`.toUpperCase(), target);
}

/** Those of the default target. */
function variablesOf(subsystem: Subsystem, key: string): readonly string[] {
  return subsystem.keys[key]?.variables ?? [variableName(subsystem, DEFAULT_TARGET, key)];
}

/** The key and target that a variable sets, if any. The longest key wins: `CLAIM_NAME` is not the target `NAME`. */
export function placeOfVariable(subsystem: Subsystem, name: string): { key: string; target: string } | undefined {
  for (const key of Object.keys(subsystem.keys).sort((a, b) => b.length - a.length)) {
    for (const plain of variablesOf(subsystem, key)) {
      if (name === plain) return { key, target: DEFAULT_TARGET };
      if (subsystem.hasTargets && name.startsWith(`${plain}_`)) return { key, target: name.slice(plain.length + 1) };
    }
  }
  return undefined;
}

export function overrideOf(
  subsystem: Subsystem,
  target: string,
  key: string,
  variables: Variables,
): Variables[string] | undefined {
  return variablesOf(subsystem, key)
    .map((name) => variables[forTarget(name, target)])
    .find(Boolean);
}

/** Those that anything is set for. */
export function targetsOf(subsystem: Subsystem, stored: Stored, variables: Variables): string[] {
  const byVariable = Object.keys(variables).flatMap((name) => placeOfVariable(subsystem, name)?.target ?? []);
  return [...new Set([...stored.keys(), ...byVariable])].sort();
}

function parseText({ parse, secret }: Pick<ConfigKey, "parse" | "secret">, text: string, source: string): unknown {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof InvalidValue)) throw error;
    // A URL may have a password in it.
    const actual = secret || text.includes("@") ? "" : `, not ${JSON.stringify(text)}`;
    throw new ConfigError(`${source} must be ${error.message}${actual}.`);
  }
}

/** Undefined for a target that is off. Stored text is checked even where a variable hides it. */
function resolveTarget<Keys extends ConfigKeys>(
  subsystem: Subsystem<Keys>,
  target: string,
  stored: Stored,
  variables: Variables,
): Values<Keys> | undefined {
  const label = labelOf(subsystem, target);
  const entries = Object.entries(subsystem.keys).map(([name, key]): [string, unknown] => {
    const text = stored.get(target)?.[name] ?? key.fallback;
    const value = text ? parseText(key, text, `${label} ${name}`) : undefined;
    const override = overrideOf(subsystem, target, name, variables);
    return [name, override ? parseText(key, override.text, override.source) : value];
  });
  const values = Object.fromEntries(entries);
  if (values.enable === false) return undefined;
  const missing = entries.find(([name, value]) => value === undefined && subsystem.keys[name]?.required);
  if (missing) throw new ConfigError(`${label} needs a value for ${missing[0]}.`);
  return values as Values<Keys>;
}

/** The targets that are on. A subsystem that has no `enable` always has its default target. */
export function resolve<Keys extends ConfigKeys>(
  subsystem: Subsystem<Keys>,
  stored: Stored,
  variables: Variables,
): Map<string, Values<Keys>> {
  const targets = "enable" in subsystem.keys ? targetsOf(subsystem, stored, variables) : [DEFAULT_TARGET];
  return new Map(
    targets.flatMap((target) => {
      const values = resolveTarget(subsystem, target, stored, variables);
      return values ? [[target, values]] : [];
    }),
  );
}

/** The `ENABLE` variables for want of which a target that other variables describe is off. */
export function missingSwitches(subsystem: Subsystem, stored: Stored, variables: Variables): string[] {
  if (subsystem.keys.enable?.fallback !== "off") return [];
  return targetsOf(subsystem, stored, variables)
    .filter((target) => !stored.has(target) && !overrideOf(subsystem, target, "enable", variables))
    .map((target) => `BUNKER_${variableName(subsystem, target, "enable")}`);
}

/** Each variable by itself: what else a target needs may be stored. */
export function checkVariables(subsystems: readonly Subsystem[], variables: Variables): void {
  for (const [name, { text, source }] of Object.entries(variables)) {
    for (const subsystem of subsystems) {
      const key = subsystem.keys[placeOfVariable(subsystem, name)?.key ?? ""];
      if (key) parseText(key, text, source);
    }
  }
}

/** `fallback` holds for a target that only variables set up. */
export function enableKey(fallback: "on" | "off"): ConfigKey<boolean> & { fallback: string } {
  return { type: "on|off", help: "Whether it is in use.", fallback, parse: parseSwitch };
}
