/** The JSON that admin clients send, read field by field. Go writes an absent value as null or as empty. */
import { invalidAdminArgument } from "../errors.ts";

const STATUSES: ReadonlyMap<string, boolean> = new Map([
  ["enabled", true],
  ["on", true],
  ["disabled", false],
  ["off", false],
]);

export function parseStatus(status: string): boolean {
  const isEnabled = STATUSES.get(status);
  if (isEnabled === undefined) throw invalidAdminArgument("A status is either enabled or disabled.");
  return isEnabled;
}

export function statusOf({ enabled }: { enabled: boolean }): string {
  return enabled ? "enabled" : "disabled";
}

/** Clients show the first moment of 1970 as "never". */
export function timeText(time = 0): string {
  return new Date(time).toISOString();
}

export class Fields {
  readonly values: Readonly<Record<string, unknown>>;

  constructor(value: unknown) {
    if (typeof value !== "object" || Array.isArray(value)) throw invalidAdminArgument("Expected a JSON object.");
    this.values = { ...value };
  }

  text(name: string): string | undefined {
    const value = this.values[name] ?? "";
    if (typeof value !== "string") throw invalidAdminArgument(`${name} must be a string.`);
    return value || undefined;
  }

  list(name: string): string[] {
    const value = this.values[name] ?? [];
    if (Array.isArray(value) && value.every((item) => typeof item === "string")) return [...new Set(value)];
    throw invalidAdminArgument(`${name} must be a list of strings.`);
  }

  status(name: string): boolean | undefined {
    const status = this.text(name);
    return status === undefined ? undefined : parseStatus(status);
  }

  /** Undefined for "never", too. */
  time(name: string): number | undefined {
    const time = Date.parse(this.text(name) ?? timeText());
    if (Number.isNaN(time)) throw invalidAdminArgument(`${name} must be a time such as 2030-01-31T12:00:00Z.`);
    return time > 0 ? time : undefined;
  }

  /** Clients say "none" with `{}`, or as Go writes that. An empty list of statements is a policy, which allows nothing. */
  policy(name: string): string | undefined {
    const text = JSON.stringify(this.values[name] ?? {});
    const isUnset = ([field, value]: [string, unknown]): boolean =>
      /^(version|id|statement)$/i.test(field) && (value === null || value === "");
    return text.startsWith("{") && Object.entries(this.values[name] ?? {}).every(isUnset) ? undefined : text;
  }
}
