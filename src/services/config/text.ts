/** The configuration as `mc` writes it: one `subsystem[:target] key=value ...` to a line. */
import { ConfigError, type ConfigKey, DEFAULT_TARGET, type Subsystem } from "./subsystem.ts";

export const COMMENT_KEY = "comment";

export interface Place {
  subsystem: Subsystem;
  /** Undefined when none is named. */
  target: string | undefined;
}

export interface Assignment {
  subsystem: Subsystem;
  target: string;
  /** Empty text takes a key back to its fallback. */
  texts: Record<string, string>;
}

/** A value in quotes, or else everything up to the next `key=`. */
const QUOTED = /^(?:"(.*?)"|'(.*?)')(?=\s+\w+=|\s*$)/;
const TARGET_NAME = /^[\w.-]{1,64}$/;

export function parsePlace(subsystems: readonly Subsystem[], text: string): Place {
  const [, name, target] = /^([^:]*)(?::(.*))?$/s.exec(text) ?? [];
  const subsystem = subsystems.find((candidate) => candidate.name === name);
  // `mc support` goes on without a subscription when it gets these very words.
  if (!subsystem) throw new ConfigError(`unknown sub-system ${/^[\w-]{1,64}$/.test(name ?? "") ? name : "name"}`);
  if (target === undefined) return { subsystem, target };
  if (target === "" || target === DEFAULT_TARGET) return { subsystem, target: DEFAULT_TARGET };
  if (!subsystem.hasTargets) throw new ConfigError(`${name} has no named targets.`);
  if (!TARGET_NAME.test(target)) throw new ConfigError("A target's name is up to 64 letters, digits, _, - and dots.");
  return { subsystem, target };
}

function isMinioKey({ minioDefaults = {} }: Subsystem, key: string): boolean {
  return Object.hasOwn(minioDefaults, key);
}

export function checkKeyName(subsystem: Subsystem, key: string): void {
  if (key === COMMENT_KEY || Object.hasOwn(subsystem.keys, key)) return;
  throw new ConfigError(`${subsystem.name} has no key ${key}. It has: ${Object.keys(subsystem.keys).join(", ")}.`);
}

/**
 * `mc` joins its arguments after the shell has taken their quotes, so a bare value may have spaces. It ends where the
 * next `key=` begins, but not at the `ou=` of `cn=a, ou=b`, nor at the padding of a secret such as `Basic dXM=`.
 */
function bareValue(subsystem: Subsystem, text: string, { secret, hasPairs }: Partial<ConfigKey> = {}): string {
  for (const { index, 1: key = "", 2: padding } of text.matchAll(/(?<!\s)\s+(\w+)(?:(==?)(?=\s|$)|=)/g)) {
    const isValue = hasPairs || text[index - 1] === "," || (secret && padding !== undefined);
    const isKey = key === COMMENT_KEY || Object.hasOwn(subsystem.keys, key) || isMinioKey(subsystem, key);
    if (!isValue || isKey) return text.slice(0, index);
  }
  return text;
}

function parseAssignment(subsystems: readonly Subsystem[], line: string): Assignment {
  const [head = ""] = line.split(/\s/, 1);
  const { subsystem, target = DEFAULT_TARGET } = parsePlace(subsystems, head);
  const texts: Record<string, string> = {};
  for (let rest = line.slice(head.length).trimStart(); rest !== ""; ) {
    const key = /^(\w+)=/.exec(rest)?.[1];
    if (key === undefined) throw new ConfigError(`${head} must be followed by key=value pairs.`);
    if (!isMinioKey(subsystem, key)) checkKeyName(subsystem, key);
    if (Object.hasOwn(texts, key)) throw new ConfigError(`${head} is given ${key} twice.`);
    rest = rest.slice(key.length + 1);
    const quoted = QUOTED.exec(rest);
    if (!quoted && /^["']/.test(rest)) throw new ConfigError(`The quote around ${head} ${key} is not closed.`);
    const written = quoted?.[0] ?? bareValue(subsystem, rest, subsystem.keys[key]);
    const text = quoted ? (quoted[1] ?? quoted[2] ?? "") : written.trim();
    if (!isMinioKey(subsystem, key)) texts[key] = text;
    else if (text !== "" && text !== subsystem.minioDefaults?.[key]) {
      throw new ConfigError(`Bunker does not support MinIO's ${subsystem.name} ${key}. Leave it out.`);
    }
    rest = rest.slice(written.length).trimStart();
  }
  return { subsystem, target, texts };
}

/** Blank lines and comments are skipped. In text of several lines, a mistake is given with its line number. */
export function parseLines<Parsed>(text: string, parse: (line: string) => Parsed): Parsed[] {
  const lines = text.trimEnd().split("\n");
  return lines.flatMap((line, index) => {
    try {
      return /^\s*(#|$)/.test(line) ? [] : [parse(line.trim())];
    } catch (error) {
      throw error instanceof ConfigError && lines.length > 1
        ? new ConfigError(`Line ${index + 1}: ${error.message}`)
        : error;
    }
  });
}

export function parseAssignments(subsystems: readonly Subsystem[], text: string): Assignment[] {
  return parseLines(text, (line) => parseAssignment(subsystems, line));
}

export function renderPair(key: string, text: string): string {
  if (!/\s|^["']|,$/.test(text)) return `${key}=${text}`;
  return /"\s+\w+=/.test(text) ? `${key}='${text}'` : `${key}="${text}"`;
}
