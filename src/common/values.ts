/** Reads settings as operators write them. */
import { httpUrl } from "./urls.ts";

/** The message says what was expected instead. */
export class InvalidValue extends Error {}

type Parser<Value> = (text: string) => Value;

const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

export function parseSwitch(text: string): boolean {
  if (/^(on|true|yes|1)$/i.test(text)) return true;
  if (/^(off|false|no|0)$/i.test(text)) return false;
  throw new InvalidValue("on or off");
}

export function oneOf<const Choice extends string>(...choices: Choice[]): Parser<Choice> {
  return (text: string): Choice => {
    const choice = choices.find((candidate) => candidate.toLowerCase() === text.toLowerCase());
    if (choice === undefined) throw new InvalidValue(`one of ${choices.join(", ")}`);
    return choice;
  };
}

export function wholeNumber(lowest: number, highest: number): Parser<number> {
  return (text: string): number => {
    const value = Number(text);
    if (/^\d+$/.test(text) && value >= lowest && value <= highest) return value;
    throw new InvalidValue(`a whole number from ${lowest} to ${highest}`);
  };
}

/** Narrows a parser to a range, whose ends are written as an operator would write them. */
export function between(parse: Parser<number>, lowest: string, highest: string): Parser<number> {
  return (text: string): number => {
    const value = parse(text);
    if (value >= parse(lowest) && value <= parse(highest)) return value;
    throw new InvalidValue(`from ${lowest} to ${highest}`);
  };
}

/** `KB`, `M` and the like are powers of 1,000; `KiB` and `Mi` are powers of 1,024. */
export function parseBytes(text: string): number {
  const [, amount, unit, binary] = /^(\d+(?:\.\d+)?) *(?:([kmgtp])(i)?)?b?$/i.exec(text) ?? [];
  if (amount === undefined) throw new InvalidValue("a size such as 512MiB or 2GB");
  const power = unit === undefined ? 0 : "kmgtp".indexOf(unit.toLowerCase()) + 1;
  return Math.floor(Number(amount) * (binary ? 1024 : 1000) ** power);
}

export function parseDurationMs(text: string): number {
  const term = /(\d+(?:\.\d+)?)(ms|[smhd])/g;
  if (text.replace(term, "") !== "") throw new InvalidValue("a duration such as 90s, 1h30m or 7d");
  const terms = [...text.matchAll(term)].map(([, amount, unit = ""]) => Number(amount) * (UNIT_MS[unit] ?? 0));
  return Math.round(terms.reduce((sum, ms) => sum + ms, 0));
}

export function parseParity(text: string): number {
  const [, parity] = /^EC: *(\d+)$/i.exec(text) ?? [];
  if (parity === undefined) throw new InvalidValue("EC: and a number of parity drives, such as EC:2");
  return Number(parity);
}

export function parseRegion(text: string): string {
  if (/^[a-z][\w-]*$/i.test(text)) return text;
  throw new InvalidValue("a name of letters, digits, - and _, such as us-east-1");
}

export function parseWebhookUrl(text: string): string {
  const url = httpUrl(text);
  if (url && !url.username && !url.password) return url.href;
  throw new InvalidValue("an http or https URL without user or password");
}

export function parseHeaderValue(text: string): string {
  if (/^[ -~]+$/.test(text)) return text;
  throw new InvalidValue("printable ASCII");
}
