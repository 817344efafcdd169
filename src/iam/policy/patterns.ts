/**
 * Wildcards and variables. Promises:
 * - What a variable stands for is plain text: a user named `*` matches nobody else's folder.
 * - A pattern whose variable has no single value, and no default, matches nothing.
 * - Users write patterns, so they never become regular expressions: matching does not backtrack over a `*`.
 */
import { quote, type Source } from "./source.ts";
import { conditionKey } from "./vocabulary.ts";

/** The values of a condition key for one request. Empty when the key is absent. */
export type Facts = (key: string) => readonly string[];

export type Matcher = (text: string, facts: Facts) => boolean;

/** What stands between two stars, as the texts that question marks separate. */
type Segment = string[];
type Token = "*" | "?" | { text: string } | { key: string; fallback: string | undefined };

const TOKENS = /\$\{[^}]*\}|[*?]|\$|[^*?$]+/g;
const VARIABLE = /^\$\{\s*([^,]*?)\s*(?:,\s*'(.*)'\s*)?\}$/s;
const MAX_VARIABLE_LENGTH = 256;

function parseVariable(token: string, source: Source): Token {
  const [, name = "", fallback] = (token.length <= MAX_VARIABLE_LENGTH && VARIABLE.exec(token)) || [];
  if (name === "*" || name === "?" || name === "$") return { text: name };
  const key = conditionKey(name);
  if (key === undefined) throw source.mistake(`${quote(token)} is not a known variable`);
  return { key, fallback };
}

function toSegments(tokens: readonly Token[], facts: Facts): Segment[] | undefined {
  const segments: Segment[] = [];
  let segment: Segment = [];
  let text = "";
  for (const token of tokens) {
    if (typeof token === "string") {
      segment.push(text);
      text = "";
      if (token === "?") continue;
      segments.push(segment);
      segment = [];
    } else if ("text" in token) text += token.text;
    else {
      const values = facts(token.key);
      const value = values.length === 1 ? values[0] : token.fallback;
      if (value === undefined) return undefined;
      text += value;
    }
  }
  segments.push([...segment, text]);
  return segments;
}

/** Where a segment that begins at `start` ends, or -1 if it does not match there. */
function endOf(segment: Segment, text: string, start: number): number {
  let at = start;
  for (let index = 0; index < segment.length; index++) {
    if (index > 0) at += (text.codePointAt(at) ?? 0) > 0xffff ? 2 : 1;
    const piece = segment[index] ?? "";
    if (at > text.length || !text.startsWith(piece, at)) return -1;
    at += piece.length;
  }
  return at;
}

/** The end of the first match at or after `from`. The last segment of a pattern must reach the end of the text. */
function find(segment: Segment, text: string, from: number, isLast: boolean): number {
  const [first = ""] = segment;
  if (isLast && segment.length === 1)
    return text.length - first.length >= from && text.endsWith(first) ? text.length : -1;
  for (let start = from; start <= text.length; start++) {
    start = text.indexOf(first, start);
    if (start < 0) break;
    const end = endOf(segment, text, start);
    if (isLast ? end === text.length : end >= 0) return end;
  }
  return -1;
}

function matches(segments: readonly Segment[], text: string): boolean {
  let at = endOf(segments[0] ?? [], text, 0);
  for (let index = 1; index < segments.length && at >= 0; index++) {
    at = find(segments[index] ?? [], text, at, index === segments.length - 1);
  }
  return at === text.length;
}

export interface PatternOptions {
  wildcards: boolean;
  ignoreCase?: boolean;
}

/** `source` is where the pattern stands, for pointing at a mistake. */
export function compilePattern(pattern: string, source: Source, { wildcards, ignoreCase }: PatternOptions): Matcher {
  const tokens = (pattern.match(TOKENS) ?? []).map((token): Token => {
    if (wildcards && (token === "*" || token === "?")) return token;
    return token.startsWith("${") ? parseVariable(token, source) : { text: token };
  });
  const resolve = (facts: Facts): Segment[] | undefined => {
    const segments = toSegments(tokens, facts);
    return ignoreCase ? segments?.map((segment) => segment.map((piece) => piece.toLowerCase())) : segments;
  };
  const hasVariables = tokens.some((token) => typeof token !== "string" && "key" in token);
  const fixed = hasVariables ? undefined : resolve(noFacts);
  return (text: string, facts: Facts): boolean => {
    const segments = fixed ?? resolve(facts);
    return segments !== undefined && matches(segments, ignoreCase ? text.toLowerCase() : text);
  };
}

/** A pattern outside a policy, in which only `*` and `?` are special. */
export function compileWildcards(pattern: string): (text: string) => boolean {
  const segments = pattern.split("*").map((segment) => segment.split("?"));
  return (text) => matches(segments, text);
}

export function noFacts(): string[] {
  return [];
}
