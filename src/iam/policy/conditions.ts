/** A statement's `Condition`: every key under every operator must hold, and any one of a key's values may match. */
import { addressRanges, isAddressRange, isInRanges } from "../addresses.ts";
import { compilePattern, type Facts, type Matcher } from "./patterns.ts";
import { quote, type Source } from "./source.ts";
import { conditionKey } from "./vocabulary.ts";

export type Condition = (facts: Facts) => boolean;

type Compile = (value: Source) => Matcher;

interface Operator {
  compile: Compile;
  isNegated?: boolean;
}

const OPERATOR_NAME = /^(?:(ForAnyValue|ForAllValues):)?(\w+?)(IfExists)?$/;

function toNumber(text: string): number {
  return /^[+-]?\d+(\.\d+)?$/.test(text) ? Number(text) : Number.NaN;
}

/** ISO 8601, in UTC unless it says otherwise, or seconds since 1970. */
function toTime(text: string): number {
  if (/^\d{5,}$/.test(text)) return Number(text) * 1000;
  if (!/^\d{4}(-\d\d){0,2}(T.+)?$/.test(text)) return Number.NaN;
  return Date.parse(/T[\d:.]+$/.test(text) ? `${text}Z` : text);
}

function toBoolean(value: Source): boolean {
  const text = value.scalar().toLowerCase();
  if (text !== "true" && text !== "false") throw value.mistake("expected true or false");
  return text === "true";
}

function withNegation(name: string, negatedName: string, compile: Compile): [string, Operator][] {
  return [
    [name, { compile }],
    [negatedName, { compile, isNegated: true }],
  ];
}

function ordered(family: string, read: (text: string) => number, expected: string): [string, Operator][] {
  const comparing =
    (holds: (actual: number, bound: number) => boolean): Compile =>
    (value) => {
      const bound = read(value.scalar());
      if (Number.isNaN(bound)) throw value.mistake(`expected ${expected}`);
      return (text) => holds(read(text), bound);
    };
  const equals = comparing((actual, bound) => actual === bound);
  return [
    ...withNegation(`${family}Equals`, `${family}NotEquals`, equals),
    [`${family}LessThan`, { compile: comparing((actual, bound) => actual < bound) }],
    [`${family}LessThanEquals`, { compile: comparing((actual, bound) => actual <= bound) }],
    [`${family}GreaterThan`, { compile: comparing((actual, bound) => actual > bound) }],
    [`${family}GreaterThanEquals`, { compile: comparing((actual, bound) => actual >= bound) }],
  ];
}

const exact: Compile = (value) => compilePattern(value.scalar(), value, { wildcards: false });
const anyCase: Compile = (value) => compilePattern(value.scalar(), value, { wildcards: false, ignoreCase: true });
const like: Compile = (value) => compilePattern(value.scalar(), value, { wildcards: true });

function inRange(value: Source): Matcher {
  if (!isAddressRange(value.text())) throw value.mistake("expected an IP address or a CIDR range");
  const ranges = addressRanges([value.text()]);
  return (text) => isInRanges(ranges, text);
}

function sameText(expected: string): Matcher {
  return (text) => text === expected;
}

const OPERATORS: ReadonlyMap<string, Operator> = new Map<string, Operator>([
  ...withNegation("StringEquals", "StringNotEquals", exact),
  ...withNegation("StringEqualsIgnoreCase", "StringNotEqualsIgnoreCase", anyCase),
  ...withNegation("StringLike", "StringNotLike", like),
  ...withNegation("ArnEquals", "ArnNotEquals", like),
  ...withNegation("ArnLike", "ArnNotLike", like),
  ...withNegation("IpAddress", "NotIpAddress", inRange),
  ...ordered("Numeric", toNumber, "a number"),
  ...ordered("Date", toTime, "a date such as 2030-01-31T12:00:00Z"),
  ["Bool", { compile: (value) => sameText(String(toBoolean(value))) }],
  ["BinaryEquals", { compile: (value) => sameText(Buffer.from(value.text(), "base64").toString()) }],
]);

function operatorNamed(name: string, label: Source): (key: string, values: Source[]) => Condition {
  if (name === "Null") {
    return (key, values) => {
      const wanted = values.map(toBoolean);
      return (facts) => wanted.includes(facts(key).length === 0);
    };
  }
  const [, quantifier, base = "", ifExists] = OPERATOR_NAME.exec(name) ?? [];
  const operator = OPERATORS.get(base);
  if (!operator) throw label.mistake(`${quote(name)} is not a condition operator`);
  const { compile, isNegated = false } = operator;
  // This also settles an absent key: all of no values pass, and none of them does.
  const needsAll = quantifier === undefined ? isNegated : quantifier === "ForAllValues";

  return (key, values) => {
    const matchers = values.map(compile);
    return (facts) => {
      const actual = facts(key);
      if (ifExists && actual.length === 0) return true;
      const passes = (text: string): boolean => matchers.some((matches) => matches(text, facts)) !== isNegated;
      return needsAll ? actual.every(passes) : actual.some(passes);
    };
  };
}

export function compileConditions(block: Source): Condition[] {
  return block.entries().flatMap(({ name, label, value: keys }) => {
    const compile = operatorNamed(name, label);
    return keys.entries().map((entry) => {
      const key = conditionKey(entry.name);
      if (key === undefined) throw entry.label.mistake(`${quote(entry.name)} is not a condition key`);
      if (entry.value.items().length === 0) throw entry.value.mistake("expected at least one value");
      return compile(key, entry.value.items());
    });
  });
}

export function hasConditionOn(key: string, block: Source | undefined): boolean {
  return block?.entries().some(({ value }) => value.entries().some(({ name }) => conditionKey(name) === key)) ?? false;
}
