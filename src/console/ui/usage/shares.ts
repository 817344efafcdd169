import type { UsageEntry } from "../../../admin/usage-report.ts";
import { counted, lastSegment, sum } from "../format.ts";
import { link } from "../route.ts";

export type Measure = "bytes" | "objects";

export interface Share extends Record<Measure, number> {
  name: string;
  /** Absent for the rest, which has no level below it. */
  href?: string;
}

function nameOfRest({ bucket, omittedChildren }: UsageEntry): string {
  if (!bucket) return counted(omittedChildren, "other bucket");
  return omittedChildren > 0 ? `${counted(omittedChildren, "other folder")}, and objects here` : "Objects here";
}

/** Largest first. Together they make up the whole entry. */
export function sharesOf(entry: UsageEntry, measure: Measure): Share[] {
  const shares = entry.children.map(({ bucket, prefix, bytes, objects }): Share => {
    return { name: lastSegment(prefix) || bucket, href: link("usage", { bucket, prefix }), bytes, objects };
  });
  const left = (figure: Measure): number => entry[figure] - sum(shares, (share) => share[figure]);
  const rest = { name: nameOfRest(entry), bytes: left("bytes"), objects: left("objects") };
  return [...shares, rest].filter(({ bytes, objects }) => bytes + objects > 0).sort((a, b) => b[measure] - a[measure]);
}
