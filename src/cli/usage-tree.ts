/** A usage report as a tree with bars. Names come last, so that no length or script disturbs the columns. */
import type { UsageEntry, UsageReport } from "../admin/usage-report.ts";

const BAR_CELLS = 20;
const EIGHTHS = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
const UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];

interface Line {
  name: string;
  bytes: number;
  objects: number;
}

export function size(bytes: number): string {
  let [value, unit] = [bytes, 0];
  for (; value >= 1023.95 && unit < UNITS.length - 1; unit++) value /= 1024;
  return `${unit === 0 ? value : value.toFixed(1)} ${UNITS[unit]}`;
}

function number(count: number): string {
  return count.toLocaleString("en-US");
}

export function counted(count: number, noun: string): string {
  return `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function bar(share: number): string {
  const eighths = Math.max(share > 0 ? 1 : 0, Math.round(share * BAR_CELLS * 8));
  return ("█".repeat(Math.floor(eighths / 8)) + EIGHTHS[eighths % 8]).padEnd(BAR_CELLS);
}

/** A key may hold anything, and must not move the cursor or turn the line around. */
export function printable(name: string): string {
  const unsafe = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;
  return name.replace(unsafe, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** A prefix may end in the middle of a name, which its children then show whole. */
function nameUnder(parent: UsageEntry, child: UsageEntry): string {
  return parent.bucket === "" ? child.bucket : printable(child.prefix.slice(parent.prefix.lastIndexOf("/") + 1));
}

/** What the children that are shown leave over. */
function remainderOf({ bucket, bytes, objects, children, omittedChildren }: UsageEntry): Line | undefined {
  const rest = {
    bytes: children.reduce((left, child) => left - child.bytes, bytes),
    objects: children.reduce((left, child) => left - child.objects, objects),
  };
  if (omittedChildren > 0) {
    const more = counted(omittedChildren, bucket === "" ? "more bucket" : "more folder");
    return { ...rest, name: bucket === "" ? `(${more})` : `(${more}, and any objects here)` };
  }
  return children.length > 0 && rest.bytes + rest.objects > 0 ? { ...rest, name: "(objects here)" } : undefined;
}

function linesUnder(entry: UsageEntry, indent: string): Line[] {
  const remainder = remainderOf(entry);
  const lines = entry.children.flatMap((child, at) => {
    const isLast = !remainder && at === entry.children.length - 1;
    const line = { ...child, name: `${indent}${isLast ? "└── " : "├── "}${nameUnder(entry, child)}` };
    return [line, ...linesUnder(child, indent + (isLast ? "    " : "│   "))];
  });
  return remainder ? [...lines, { ...remainder, name: `${indent}└── ${remainder.name}` }] : lines;
}

function footnotes(report: UsageReport, now: number): string[] {
  const { objects, versions, deleteMarkers, uploads, uploadBytes, scannedAt } = report;
  const notes: string[] = [];
  if (versions > objects || deleteMarkers > 0) {
    notes.push(`Sizes cover ${counted(versions, "version")}, beside ${counted(deleteMarkers, "delete marker")}.`);
  }
  for (const [tier, inTier] of Object.entries(report.tiers ?? {}).sort(([, a], [, b]) => b.bytes - a.bytes)) {
    notes.push(`In the tier ${printable(tier)}: ${size(inTier.bytes)} in ${counted(inTier.versions, "version")}.`);
  }
  if (uploads > 0) notes.push(`Not included: ${size(uploadBytes)} in ${counted(uploads, "unfinished upload")}.`);
  const ageSeconds = Math.max(0, Math.round((now - Date.parse(scannedAt)) / 1000));
  return [...notes, `As of ${scannedAt.replace(/\.\d+/, "")}, ${number(ageSeconds)} s ago.`];
}

export function drawUsage(report: UsageReport, now: number): string {
  const name = report.bucket === "" ? "All buckets" : printable(`${report.bucket}/${report.prefix}`);
  const lines = [{ ...report, name }, ...linesUnder(report, "")];
  const countWidth = Math.max("Objects".length, number(report.objects).length);
  const row = (bytes: string, percent: string, drawn: string, objects: string, label: string): string =>
    `${bytes.padStart(10)}  ${percent.padStart(5)}  ${drawn.padEnd(BAR_CELLS)}  ${objects.padStart(countWidth)}  ${label}`;
  const rows = lines.map((line) => {
    const share = report.bytes > 0 ? line.bytes / report.bytes : 0;
    return row(size(line.bytes), `${Math.round(share * 100)}%`, bar(share), number(line.objects), line.name);
  });
  return [row("Size", "Share", "", "Objects", "").trimEnd(), ...rows, "", ...footnotes(report, now)].join("\n");
}
