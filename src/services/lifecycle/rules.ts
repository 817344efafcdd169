/** A bucket's lifecycle rules, and when they make something due. Their stored form is part of the drive format. */
import type { Tags } from "../../set/objects.ts";
import { defineBucketSetting } from "../../store/bucket-setting.ts";

export const DAY_MS = 86_400_000;

/** Every condition that is given must hold. Sizes are in bytes, and exclusive. */
export interface Filter {
  prefix?: string;
  tags?: Tags;
  sizeAbove?: number;
  sizeBelow?: number;
}

/** A move to a tier. `keep` leaves so many noncurrent versions where they are. */
export interface Step {
  tier: string;
  days?: number;
  date?: number;
  keep?: number;
}

export interface Rule {
  id: string;
  enabled: boolean;
  filter: Filter;
  /** The element that held the filter. Terraform sees a change unless it reads back the one that it wrote. */
  writtenAs: "Prefix" | "Filter" | "And";
  expiration?: { days?: number; date?: number; loneMarkers?: boolean };
  noncurrentExpiration?: { days?: number; keep?: number };
  abortUploadDays?: number;
  transitions?: Step[];
  noncurrentTransitions?: Step[];
}

export interface Lifecycle {
  rules: Rule[];
  updatedAt: number;
  /** AWS's name for the sizes that transitions leave alone. */
  transitionMinimum: string;
}

export const LIFECYCLE = defineBucketSetting<Lifecycle>("lifecycle");

/** What rules need to know of a version or an upload. */
export interface Subject {
  /** A lone marker is a delete marker that is its key's only version. */
  role: "current" | "noncurrent" | "loneMarker" | "upload";
  key: string;
  /** When it was written or begun. For a noncurrent version, when its successor was. */
  since: number;
  size?: number;
  tags?: Tags;
  /** How many noncurrent versions of the key are newer. */
  newerNoncurrent?: number;
  /** The tier that it is in. */
  tier?: string;
}

export interface Due {
  at: number;
  rule: Rule;
}

/** The earliest end that any rule gives the subject. */
export function dueOf(rules: readonly Rule[], subject: Subject, dayMs: number = DAY_MS): Due | undefined {
  let earliest: Due | undefined;
  for (const rule of rules) {
    const at = rule.enabled && matches(rule.filter, subject) ? dueUnder(rule, subject, dayMs) : undefined;
    if (at !== undefined && (!earliest || at < earliest.at)) earliest = { at, rule };
  }
  return earliest;
}

export function matches({ prefix = "", tags, sizeAbove, sizeBelow }: Filter, subject: Subject): boolean {
  const { key, size = 0 } = subject;
  return (
    key.startsWith(prefix) &&
    (sizeAbove === undefined || size > sizeAbove) &&
    (sizeBelow === undefined || size < sizeBelow) &&
    (!tags || tags.every(([name, value]) => subject.tags?.some((tag) => tag[0] === name && tag[1] === value)))
  );
}

function dueUnder(rule: Rule, { role, since, newerNoncurrent = 0 }: Subject, dayMs: number): number | undefined {
  const { expiration, noncurrentExpiration: noncurrent } = rule;
  switch (role) {
    case "current":
      return expiration?.date ?? daysAfter(since, expiration?.days, dayMs);
    case "loneMarker":
      return expiration?.loneMarkers ? since : daysAfter(since, expiration?.days, dayMs);
    case "noncurrent":
      if (!noncurrent || newerNoncurrent < (noncurrent.keep ?? 0)) return undefined;
      return daysAfter(since, noncurrent.days, dayMs) ?? since;
    case "upload":
      return daysAfter(since, rule.abortUploadDays, dayMs);
  }
}

/** Rounded up to midnight UTC, as on AWS. A day of another length has no midnight. */
export function daysAfter(since: number, days: number, dayMs: number): number;
export function daysAfter(since: number, days: number | undefined, dayMs: number): number | undefined;
export function daysAfter(since: number, days: number | undefined, dayMs: number): number | undefined {
  if (days === undefined) return undefined;
  return dayMs === DAY_MS ? (Math.floor(since / DAY_MS) + days + 1) * DAY_MS : since + days * dayMs;
}
