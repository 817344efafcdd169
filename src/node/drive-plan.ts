/**
 * Decides from the drives' reports which drive goes where, and what must be done to each. It is a pure function that
 * every node runs on what it has heard, over and over, acting on the orders for its own drives.
 *
 * A new pool is created exactly once, however often that is interrupted. The node of its first drive drafts the
 * format and the others copy the draft. Only when all have it does that node make its own drives real, and a draft
 * that matches a real drive follows. So until then no draft holds data, and from then on none is replaced.
 *
 * A drive is replaced or refilled only while the rest of its set can rebuild it. Otherwise an empty folder could
 * outrank a drive that is merely unmounted, and that holds shards which no other has.
 */
import { elementAt } from "../common/lists.ts";
import type { DriveOrder, DriveReport } from "../drive/control.ts";
import { type Format, PLACEMENT, type PoolFormat } from "../drive/format.ts";
import { readQuorumOf } from "../set/erasure-set.ts";
import { defaultParity, type ParitySettings, parityFor, writeQuorum } from "../set/geometry.ts";
import { type Endpoint, endpointName, type Layout } from "../store/layout.ts";
import { allReported, findMistakes, isFormatted, poolFormatOf, type Seen } from "./drive-checks.ts";

export interface PlanInput extends ParitySettings {
  layout: Layout;
  /** By endpoint name. A drive whose node does not answer has none. */
  reports: ReadonlyMap<string, DriveReport>;
  /** This node; undefined when drives are plain paths. */
  self: string | undefined;
  /** The pools that are being served. From then on, formats that disagree with them are the odd ones out. */
  serving: readonly PoolFormat[];
  /** Where each drive was last seen, by id. */
  earlierPlaces: ReadonlyMap<string, Endpoint>;
  rootDriveThresholdBytes?: number;
  newId(): string;
}

export interface Plan {
  /** By pool, as far as they are known. */
  pools: (PoolFormat | undefined)[];
  /** Where each drive is, by id. */
  places: Map<string, Endpoint>;
  /** These three are by endpoint name. Mistakes stop a start; problems only keep a drive offline. */
  orders: Map<string, DriveOrder>;
  mistakes: Map<string, string>;
  problems: Map<string, string>;
}

export function planDrives(input: PlanInput): Plan {
  const seenByPool = input.layout.map((sets) =>
    sets.flat().map((endpoint): Seen => {
      const name = endpointName(endpoint);
      return { endpoint, name, report: input.reports.get(name) };
    }),
  );
  const { mistakes, pools } = findMistakes(input.layout, seenByPool, input.serving);
  const plan: Plan = { pools, places: new Map(), orders: new Map(), mistakes, problems: new Map() };
  const poolCount = Math.max(0, ...pools.map((format) => (format ? Math.max(format.poolCount, format.pool + 1) : 0)));
  // A pool can never be dropped, so a start that fails must not leave a new one behind.
  let mayGrow = mistakes.size === 0;
  for (const [pool, seen] of seenByPool.entries()) {
    const known = pools[pool];
    if (known) {
      pools[pool] = { ...known, poolCount };
      if (!planPool(input, plan, seen, pools[pool])) mayGrow = false;
    } else if (pool < poolCount) mayGrow = false;
    else if (pool === poolCount && mayGrow) planNewPool(input, plan, seen, pool);
  }
  return plan;
}

/** Says whether all its sets can be read. */
function planPool(input: PlanInput, plan: Plan, seen: Seen[], format: PoolFormat): boolean {
  const candidates = seen.filter(({ name }) => !plan.mistakes.has(name));
  const members = candidates.filter(({ report }) => Bun.deepEquals(report?.format?.sets, format.sets));
  const memberOf = new Map(members.map((drive) => [drive.report?.format?.this, drive]));
  for (const [id, drive] of memberOf) if (id) plan.places.set(id, drive.endpoint);
  const isCurrent = (id: string): boolean =>
    (memberOf.get(id)?.report?.format?.generations[id] ?? 0) === (format.generations[id] ?? 0);
  const isSound = (id: string): boolean => {
    const report = memberOf.get(id)?.report;
    return report?.state === "open" && !report.filling && !report.indexDamaged && isCurrent(id);
  };
  // Until enough of the pool is in sight, it may be our drive that is the stranger.
  const isInSight = format.sets.every((ids) => ids.filter((id) => memberOf.has(id)).length >= readQuorumOf(ids.length));
  if (!isInSight && !input.serving[format.pool]) return false;

  const readable = format.sets.filter(
    (ids) => ids.filter(isSound).length >= ids.length - parityFor("STANDARD", ids.length, input),
  );
  for (const ids of format.sets) {
    for (const id of ids) {
      const { name, report } = memberOf.get(id) ?? {};
      if (!name || !report) continue;
      const wanted: Format = { ...format, this: id };
      if (!isCurrent(id)) plan.problems.set(name, "it was replaced while it was away, so what it holds is stale.");
      if (!isCurrent(id) || report.indexDamaged) {
        if (readable.includes(ids)) plan.orders.set(name, { action: "refill", format: wanted });
      } else if (report.state === "closed" || report.state === "draft") {
        plan.orders.set(name, { action: "open", format: wanted });
      } else if (report.state === "open" && !Bun.deepEquals(report.format, wanted)) {
        plan.orders.set(name, { action: "open", format: wanted });
      }
    }
  }
  planReplacements(input, plan, seen, format, new Set(readable.flat()));
  return readable.length === format.sets.length;
}

/** Gives each empty drive a place that no other drive has. */
function planReplacements(
  input: PlanInput,
  plan: Plan,
  seen: Seen[],
  format: PoolFormat,
  refillable: Set<string>,
): void {
  const ids = format.sets.flat();
  const placed = new Set(plan.places.values());
  const isBlank = ({ endpoint, name, report }: Seen): boolean =>
    (report?.state === "blank" || report?.state === "draft") && !placed.has(endpoint) && !plan.mistakes.has(name);
  // A drive that was just wiped keeps its place, or it could be given one that another is about to take.
  const leftPlaces = [...input.earlierPlaces].filter(([id]) => !plan.places.has(id));
  const idAt = new Map([...leftPlaces, ...plan.places].map(([id, endpoint]) => [endpoint, id]));
  const inOrder = seen.every(({ endpoint }, at) => [undefined, ids[at]].includes(idAt.get(endpoint)));
  const allKnown = seen.every((drive) => idAt.has(drive.endpoint) || isBlank(drive));
  const vacant = [...new Set(ids).difference(new Set(idAt.values()))];

  for (const [at, drive] of seen.entries()) {
    if (!isBlank(drive)) continue;
    const id = idAt.get(drive.endpoint) ?? (inOrder ? ids[at] : allKnown ? vacant.shift() : undefined);
    const isMounted = id !== undefined && format.mounted.includes(id);
    if (id === undefined) {
      plan.problems.set(drive.name, "it is empty, and its place is unclear while drives are both reordered and away.");
    } else if (isBareMountPoint(input, drive, isMounted && !wasMovedToRoot(drive, seen, format))) {
      plan.problems.set(drive.name, BARE_MOUNT_POINT);
    } else if (!refillable.has(id)) {
      plan.problems.set(drive.name, "it is empty or missing, and too few drives of its set are left to refill it.");
    } else {
      const generations = { ...format.generations, [id]: (format.generations[id] ?? 0) + 1 };
      const mounted = [...new Set([...format.mounted, ...(drive.report?.onRootFilesystem ? [] : [id])])].sort();
      plan.orders.set(drive.name, { action: "refill", format: { ...format, generations, mounted, this: id } });
    }
  }
}

const BARE_MOUNT_POINT =
  "it is an empty folder on the root filesystem. Mount its drive, or see BUNKER_ROOTDRIVE_THRESHOLD_SIZE.";

function isBareMountPoint({ rootDriveThresholdBytes }: PlanInput, { report }: Seen, wasMounted: boolean): boolean {
  if (rootDriveThresholdBytes === undefined) return wasMounted && report?.onRootFilesystem === true;
  return (report?.space?.totalBytes ?? 0) <= rootDriveThresholdBytes;
}

/** Whether the drives of this node have been moved to plain folders. */
function wasMovedToRoot({ endpoint: { node } }: Seen, seen: Seen[], { mounted }: PoolFormat): boolean {
  return seen.some(
    ({ endpoint, report }) =>
      endpoint.node === node && isFormatted(report) && report.onRootFilesystem && mounted.includes(report.format.this),
  );
}

function planNewPool(input: PlanInput, plan: Plan, seen: Seen[], pool: number): void {
  const sets = elementAt(input.layout, pool);
  const setSize = elementAt(sets, 0).length;
  for (const drive of seen) {
    if (drive.report?.space && isBareMountPoint(input, drive, false)) plan.problems.set(drive.name, BARE_MOUNT_POINT);
  }
  const isUsable = ({ name, report }: Seen): boolean =>
    (report?.state === "blank" || report?.state === "draft") && !plan.problems.has(name);
  const parityShards = defaultParity(setSize);
  const quorum = writeQuorum({ dataShards: setSize - parityShards, parityShards });
  const hasQuorum = sets.every(
    (_, set) => seen.slice(set * setSize, (set + 1) * setSize).filter(isUsable).length >= quorum,
  );
  // A node that has not answered may hold the pool already.
  const leader = allReported(seen) && hasQuorum ? seen.find(isUsable) : undefined;
  if (!leader) return;

  const deployment = plan.pools[0]?.deployment;
  const drafted = leader.report?.format && poolFormatOf(leader.report.format);
  const fits =
    drafted?.pool === pool &&
    drafted.sets.length === sets.length &&
    drafted.sets[0]?.length === setSize &&
    drafted.deployment === (deployment ?? drafted.deployment);
  if (!drafted || !fits) {
    if (leader.endpoint.node !== input.self) return;
    const ids = sets.map((set) => set.map(input.newId));
    const mounted = ids.flat().filter((_, at) => seen[at]?.report?.onRootFilesystem === false);
    const format: Format = {
      deployment: deployment ?? input.newId(),
      placement: PLACEMENT,
      pool,
      poolCount: pool + 1,
      sets: ids,
      generations: {},
      mounted: mounted.sort(),
      this: elementAt(ids.flat(), seen.indexOf(leader)),
    };
    plan.orders.set(leader.name, { action: "draft", format });
    return;
  }

  const ids = drafted.sets.flat();
  const formatAt = (drive: Seen): Format => ({ ...drafted, this: elementAt(ids, seen.indexOf(drive)) });
  const behind = seen.filter((drive) => isUsable(drive) && !Bun.deepEquals(drive.report?.format, formatAt(drive)));
  for (const drive of behind) plan.orders.set(drive.name, { action: "draft", format: formatAt(drive) });
  if (behind.length === 0) plan.orders.set(leader.name, { action: "open", format: formatAt(leader) });
}
