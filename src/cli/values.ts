import { isIPv6 } from "node:net";
import type { Settings } from "../node/settings.ts";
import { InvalidValue } from "./option.ts";

type Parser<Value> = (text: string) => Value;

export const MIB = 1024 ** 2;
export const GIB = 1024 ** 3;
export const HIGHEST_PORT = 65_535;

const HOST_NAME = /^[a-z0-9_]([a-z0-9_-]*[a-z0-9_])?(\.[a-z0-9_]([a-z0-9_-]*[a-z0-9_])?)*$/i;
const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

export function parseSwitch(text: string): boolean {
  if (/^(on|true|yes|1)$/i.test(text)) return true;
  if (/^(off|false|no|0)$/i.test(text)) return false;
  throw new InvalidValue("on or off");
}

export function oneOf<const Choice extends string>(...choices: Choice[]): Parser<Choice> {
  return (text: string): Choice => {
    const choice = choices.find((candidate) => candidate === text.toLowerCase());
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

export function parseAddress(text: string): Settings["address"] {
  const [, ipv6, name = "", port] = /^(?:\[(.+)\]|([^:]*)):(\d+)$/.exec(text) ?? [];
  const validHost = ipv6 === undefined ? name === "" || HOST_NAME.test(name) : isIPv6(ipv6);
  if (port === undefined || Number(port) > HIGHEST_PORT || !validHost) {
    throw new InvalidValue(`HOST:PORT such as :9000, 127.0.0.1:9000 or [::1]:9000, with a port up to ${HIGHEST_PORT}`);
  }
  return { host: (ipv6 ?? name).toLowerCase(), port: Number(port) };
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

/** Longest first, so that a host under two of them is matched with the closer one. */
export function parseDomains(text: string): string[] {
  const domains = text.split(",").map((domain) => domain.trim().toLowerCase().replace(/\.$/, ""));
  const distinct = [...new Set(domains)].filter((domain) => domain !== "");
  if (distinct.every((domain) => HOST_NAME.test(domain))) return distinct.sort((a, b) => b.length - a.length);
  throw new InvalidValue("domain names without scheme or port, separated by commas");
}

/** Spaces and commas would cut the key short in an Authorization header. */
export function parseAccessKey(text: string): string {
  if (/^[^\s,\p{Cc}]{3,}$/u.test(text)) return text;
  throw new InvalidValue("at least 3 characters, without spaces or commas");
}

export function parseSecretKey(text: string): string {
  if (Buffer.byteLength(text) >= 8 && !/\p{Cc}/u.test(text)) return text;
  throw new InvalidValue("at least 8 characters on one line");
}
