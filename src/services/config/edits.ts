/** What `mc admin config` does to the stored configuration, and how it is shown. */
import { type StoredConfig, storedOf } from "./document.ts";
import { overrideOf, targetsOf, type Variables, variableName } from "./resolve.ts";
import { ConfigError, DEFAULT_TARGET, labelOf, type Subsystem } from "./subsystem.ts";
import { type Assignment, COMMENT_KEY, checkKeyName, type Place, parsePlace, renderPair } from "./text.ts";

export interface Reset extends Place {
  /** Empty for all. */
  keys: string[];
}

function put(config: StoredConfig, { name }: Subsystem, target: string, texts: Record<string, string>): void {
  const targets = config.get(name) ?? new Map();
  const kept = Object.entries(texts).filter(([, text]) => text !== "");
  if (kept.length > 0) targets.set(target, Object.fromEntries(kept));
  else targets.delete(target);
  config.set(name, targets);
}

export function assign(config: StoredConfig, { subsystem, target, texts }: Assignment): void {
  const switchedOn: Record<string, string> = "enable" in subsystem.keys ? { enable: "on" } : {};
  put(config, subsystem, target, { ...storedOf(config, subsystem).get(target), ...switchedOn, ...texts });
}

export function parseReset(subsystems: readonly Subsystem[], line: string): Reset {
  const [head = "", ...keys] = line.split(/\s+/);
  const place = parsePlace(subsystems, head);
  for (const key of keys) checkKeyName(place.subsystem, key.split("=", 1).join(""));
  if (keys.some((key) => key.includes("="))) throw new ConfigError("A reset takes the names of keys, without values.");
  return { ...place, keys };
}

function noSuchTarget(subsystem: Subsystem, target: string): ConfigError {
  return new ConfigError(`There is no target ${labelOf(subsystem, target)} in the configuration.`);
}

export function reset(config: StoredConfig, { subsystem, target = DEFAULT_TARGET, keys }: Reset): void {
  const texts = storedOf(config, subsystem).get(target);
  if (!texts && target !== DEFAULT_TARGET) throw noSuchTarget(subsystem, target);
  const cleared = Object.fromEntries(keys.map((key) => [key, ""]));
  put(config, subsystem, target, keys.length > 0 ? { ...texts, ...cleared } : {});
}

/** `mc` knows a variable only by its regular name, so any other spelling gets a line of its own. */
function renderOverrides(subsystem: Subsystem, target: string, variables: Variables): string[] {
  return Object.entries(subsystem.keys).flatMap(([key, { secret }]) => {
    const override = overrideOf(subsystem, target, key, variables);
    if (!override) return [];
    if (secret) return [`# ${key} is set by ${override.source}`];
    const regular = `MINIO_${variableName(subsystem, target, key)}`;
    const line = `# ${regular}=${override.text.replaceAll("\n", " ")}`;
    return override.source === regular ? [line] : [`# ${key} is set by ${override.source}`, line];
  });
}

/** An export has the secrets, and comments out what is not stored, so that importing it changes nothing. */
export function render(config: StoredConfig, variables: Variables, place: Place, purpose: "get" | "export"): string {
  const { subsystem } = place;
  const stored = storedOf(config, subsystem);
  const known = new Set([DEFAULT_TARGET, ...targetsOf(subsystem, stored, variables)]);
  if (place.target !== undefined && !known.has(place.target)) throw noSuchTarget(subsystem, place.target);
  const lines = (place.target === undefined ? [...known] : [place.target]).flatMap((target) => {
    const texts = stored.get(target);
    const isUnused = !targetsOf(subsystem, stored, variables).includes(target);
    const pairs = Object.entries(subsystem.keys)
      .filter(([, { secret }]) => purpose === "export" || !secret)
      .map(([key, { fallback = "" }]) =>
        renderPair(key, texts?.[key] ?? (key === "enable" && isUnused ? "off" : fallback)),
      );
    if (texts?.[COMMENT_KEY]) pairs.push(renderPair(COMMENT_KEY, texts[COMMENT_KEY]));
    const line = [labelOf(subsystem, target), ...pairs].join(" ");
    return [...renderOverrides(subsystem, target, variables), purpose === "export" && !texts ? `# ${line}` : line];
  });
  return `${lines.join("\n")}\n`;
}
