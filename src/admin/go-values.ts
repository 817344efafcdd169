/** Times, durations and numbers as Go clients write and read them. */
import { invalidAdminArgument } from "./errors.ts";

const UNIT_MS: Readonly<Record<string, number>> = { ns: 1e-6, us: 1e-3, µs: 1e-3, ms: 1, s: 1e3, m: 6e4, h: 3.6e6 };
const TERM = /(\d{1,19}(?:\.\d{1,9})?)(ns|us|µs|ms|s|m|h)/gy;

export function timestamp(ms: number): string {
  return new Date(ms).toISOString();
}

export function nanoseconds(ms: number): number {
  return Math.round(ms * 1e6);
}

/** Undefined when it is absent or zero. */
export function durationParameter(query: URLSearchParams, name: string, highestMs: number): number | undefined {
  const text = query.get(name) || "0s";
  const ms = [...text.matchAll(TERM)].reduce(
    (sum, [, amount, unit = ""]) => sum + Number(amount) * (UNIT_MS[unit] ?? 0),
    0,
  );
  if (text.replace(TERM, "") === "" && ms <= highestMs) return ms || undefined;
  throw invalidAdminArgument(`${name} must be a duration such as 500ms or 1m30s, of at most ${highestMs / 1000}s.`);
}

/** Undefined when it is absent or zero. */
export function countParameter(query: URLSearchParams, name: string): number | undefined {
  const text = query.get(name) || "0";
  if (/^\d{1,15}$/.test(text)) return Number(text) || undefined;
  throw invalidAdminArgument(`${name} must be a whole number.`);
}
