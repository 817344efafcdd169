/** Finds the drives that do not belong where the command line puts them. */
import { elementAt } from "../common/lists.ts";
import type { DriveReport } from "../drive/control.ts";
import type { Format, PoolFormat } from "../drive/format.ts";
import type { Endpoint, Layout } from "../store/layout.ts";

export interface Seen {
  endpoint: Endpoint;
  name: string;
  report: DriveReport | undefined;
}

type Formatted = Seen & { format: Format };

export function isFormatted(report: DriveReport | undefined): report is DriveReport & { format: Format } {
  return report?.format !== undefined && report.state !== "draft";
}

export function allReported(seen: Seen[]): boolean {
  return seen.every(({ report }) => report);
}

export function poolFormatOf({ this: _, ...format }: Format): PoolFormat {
  return format;
}

/** The first of those that occur most often. */
function commonest<Item>(items: Item[], keyOf: (item: Item) => string): Item | undefined {
  const groups = [...Map.groupBy(items, keyOf).values()];
  return groups.sort((a, b) => b.length - a.length)[0]?.[0];
}

function describeShape(sets: readonly (readonly unknown[])[]): string {
  return `${sets.length} ${sets.length === 1 ? "set" : "sets"} of ${sets[0]?.length}`;
}

/** The mistakes by endpoint name, and each pool's format with the latest news from all of its drives. */
export function findMistakes(
  layout: Layout,
  seenByPool: Seen[][],
  serving: readonly PoolFormat[],
): { mistakes: Map<string, string>; pools: (PoolFormat | undefined)[] } {
  const mistakes = new Map<string, string>();
  const folders = new Map<string, string>();
  for (const { endpoint, name, report } of seenByPool.flat()) {
    const folder = `${endpoint.node} ${report?.identity ?? name}`;
    const twin = folders.get(folder);
    if (twin) mistakes.set(name, `it is the same folder as ${twin}.`).set(twin, `it is the same folder as ${name}.`);
    else if (report?.state === "refused") mistakes.set(name, report.cause ?? "");
    folders.set(folder, name);
  }

  const formattedByPool = seenByPool.map((seen) =>
    seen.flatMap((drive) => (isFormatted(drive.report) ? [{ ...drive, format: drive.report.format }] : [])),
  );
  const deployments = formattedByPool.flat().map(({ format }) => format.deployment);
  const deployment = serving[0]?.deployment ?? commonest(deployments, String);
  // Nodes start in any order, so the first few that are heard from cannot tell which of them is the stranger.
  const strangers = deployments.filter((other) => other !== deployment).length;
  const isOutvotable = 2 * (deployments.length - strangers) < seenByPool.flat().length;
  if (!serving[0] && strangers > 0 && isOutvotable && !allReported(seenByPool.flat())) {
    return { mistakes, pools: seenByPool.map(() => undefined) };
  }
  const pools = formattedByPool.map((formatted, pool) => {
    for (const { name, format } of formatted) {
      const mistake = mistakeOf(format, deployment, layout, pool);
      if (mistake && !mistakes.has(name)) mistakes.set(name, mistake);
    }
    return mergeFormats(
      formatted.filter(({ name }) => !mistakes.has(name)),
      serving[pool],
      mistakes,
    );
  });

  seenByPool.forEach((seen, pool) => {
    if (pools[pool] || !allReported(seen)) return;
    for (const { name, report } of seen) {
      if (report?.orphaned) mistakes.set(name, "it holds Bunker's data, but no drive has a format.json to place it.");
    }
  });
  return { mistakes, pools };
}

function mistakeOf(format: Format, deployment: string | undefined, layout: Layout, pool: number): string | undefined {
  if (format.deployment !== deployment) {
    return `it belongs to another deployment (${format.deployment}; the other drives belong to ${deployment}).`;
  }
  if (format.poolCount > layout.length) {
    return `the layout has changed: the deployment has ${format.poolCount} pools, and the command line names ${layout.length}.`;
  }
  if (format.pool !== pool) {
    return `the layout has changed: it belongs to pool ${format.pool + 1}, not ${pool + 1}. Pools keep their order, and a new one goes last.`;
  }
  const [had, has] = [describeShape(format.sets), describeShape(elementAt(layout, pool))];
  if (had === has) return undefined;
  return `the layout has changed: its pool was formatted as ${had} drives, and the command line makes ${has}. To add drives, add a pool.`;
}

function mergeFormats(
  drives: Formatted[],
  serving: PoolFormat | undefined,
  mistakes: Map<string, string>,
): PoolFormat | undefined {
  const usual = commonest(drives, ({ format }) => String(format.sets[0]?.[0]));
  const base = serving ?? (usual && poolFormatOf(usual.format));
  if (!base) return undefined;
  const merged = { ...base, generations: { ...base.generations } };
  const mounted = new Set(base.mounted);
  const holders = new Map<string, Formatted>();
  // Of two drives with one id, the replacement keeps the place, or else the one that is serving.
  const rank = ({ format, report }: Formatted): number =>
    2 * (format.generations[format.this] ?? 0) + (report?.state === "open" ? 1 : 0);
  for (const drive of drives.toSorted((a, b) => rank(b) - rank(a))) {
    const { format, name } = drive;
    const twin = holders.get(format.this);
    if (!Bun.deepEquals(format.sets, base.sets)) mistakes.set(name, "it belongs to another pool than those beside it.");
    else if (twin) mistakes.set(name, `it is a duplicate of ${twin.name}: both are drive ${format.this}.`);
    else {
      holders.set(format.this, drive);
      merged.poolCount = Math.max(merged.poolCount, format.poolCount);
      for (const id of format.mounted) mounted.add(id);
      if (drive.report?.onRootFilesystem === false) mounted.add(format.this);
      for (const [id, generation] of Object.entries(format.generations)) {
        merged.generations[id] = Math.max(merged.generations[id] ?? 0, generation);
      }
    }
  }
  return { ...merged, mounted: [...mounted].sort() };
}
