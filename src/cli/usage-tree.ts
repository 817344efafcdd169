/** A usage report as a tree with bars. Names come last, so that no length or script disturbs the columns. */

import type { UsageEntry, UsageReport } from "../admin/usage-report.ts";
import { BAR_CELLS, bar, counted, number, printable, size } from "./format.ts";

interface Line {
  name: string;
  bytes: number;
  objects: number;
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
