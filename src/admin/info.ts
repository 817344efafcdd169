/** `mc admin info`, the state of background healing, and data usage. What is not known is left out. */

import { availableParallelism } from "node:os";
import { version } from "../../package.json";
import { within } from "../common/within.ts";
import { defineCall } from "../grid/definitions.ts";
import { S3Error } from "../s3/errors.ts";
import { arnOf } from "../services/events/rules.ts";
import { type FillProgress, needsFilling } from "../services/heal/drive-filler.ts";
import type { HealTally } from "../services/heal/healer.ts";
import { usageByClass } from "../services/scanner/tier-totals.ts";
import type { BucketUsage } from "../services/scanner/usage-source.ts";
import { parityFor } from "../set/geometry.ts";
import { setsOf } from "../set/topology.ts";
import type { MappedDrive } from "../store/cluster-map.ts";
import { endpointName } from "../store/layout.ts";
import { type AdminRoute, adminRoute } from "./api.ts";
import type { AdminContext } from "./context.ts";
import { type NodeAnswer, repliesOf } from "./fleet.ts";
import { timestamp } from "./go-values.ts";
import type { DriveInfo, ServerInfo } from "./info-report.ts";
import { serverLabel } from "./metrics/service-metrics.ts";
import { tierStatsOf } from "./tier-stats.ts";

const USAGE_PATIENCE_MS = 3000;
const NOT_COUNTED = "Not every bucket has been counted yet.";

interface NodeFacts {
  version: string;
  runtime: string;
  uptimeSeconds: number;
  cores: number;
  network: Record<string, string>;
  /** By drive id. */
  fills: [string, FillProgress][];
  healed: HealTally;
  at: number;
}

const nodeFacts = defineCall<void, NodeFacts>(165, "admin.nodeFacts");

function ownFacts({ fleet, filler, healer, clock }: AdminContext): NodeFacts {
  const peers = fleet.peers.map(({ name, online }) => [serverLabel(name), online ? "online" : "offline"]);
  return {
    version,
    runtime: `bun${Bun.version}`,
    uptimeSeconds: Math.floor(process.uptime()),
    cores: availableParallelism(),
    network: Object.fromEntries([[fleet.host, "online"], ...peers]),
    fills: [...filler.progress],
    healed: healer.tally,
    at: clock.now(),
  };
}

function describeDrive(
  drive: MappedDrive,
  node: NodeAnswer<NodeFacts> | undefined,
): Omit<DriveInfo, `${string}_index`> {
  const { id, endpoint, report } = drive;
  const known = { endpoint: endpointName(endpoint), path: endpoint.path, uuid: id };
  if (!node?.ok) return { ...known, state: "offline", problem: drive.problem ?? node?.problem };
  if (!drive.online)
    return { ...known, state: report?.state === "faulty" ? "faulty" : "offline", problem: drive.problem };
  const space = report?.space;
  const fill = new Map(node.reply.fills).get(id);
  return {
    ...known,
    state: "ok",
    healing: needsFilling(drive),
    ...(space && {
      totalspace: space.totalBytes,
      usedspace: space.totalBytes - space.freeBytes,
      availspace: space.freeBytes,
      used_inodes: space.totalInodes - space.freeInodes,
      free_inodes: space.freeInodes,
    }),
    heal_info: fill && {
      id,
      endpoint: known.endpoint,
      started: timestamp(fill.startedAt),
      last_update: timestamp(node.reply.at),
      items_healed: fill.copied,
      items_failed: fill.deferred,
      bytes_done: fill.copiedBytes,
    },
  };
}

function describeDrives({ map, fleet }: AdminContext, nodes: NodeAnswer<NodeFacts>[]): [host: string, DriveInfo][] {
  return setsOf(map()).flatMap(({ pool, set, drives }) =>
    drives.map((drive, place): [string, DriveInfo] => {
      const host = drive.endpoint.node === undefined ? fleet.host : serverLabel(drive.endpoint.node);
      const node = nodes.find((answer) => answer.host === host);
      return [host, { ...describeDrive(drive, node), pool_index: pool, set_index: set, disk_index: place }];
    }),
  );
}

/** Of the first pool, as admin clients have room for only one. */
function parities({ map, settings }: AdminContext): { STANDARD: number; REDUCED_REDUNDANCY: number } {
  const setSize = map().pools[0]?.[0]?.length ?? 0;
  const REDUCED_REDUNDANCY = parityFor("REDUCED_REDUNDANCY", setSize, settings);
  return { STANDARD: parityFor("STANDARD", setSize, settings), REDUCED_REDUNDANCY };
}

/** Undefined unless every bucket has been counted: a part of the total would pass for the whole. */
async function countedBuckets({ usage, clock }: AdminContext): Promise<BucketUsage[] | undefined> {
  const counted = await within(usage.buckets(), USAGE_PATIENCE_MS, clock);
  return counted?.complete ? counted.buckets : undefined;
}

function sum<Item>(items: Item[], amountOf: (item: Item) => number | undefined): number {
  return items.reduce((total, item) => total + (amountOf(item) ?? 0), 0);
}

function serverInfo(
  context: AdminContext,
  nodes: NodeAnswer<NodeFacts>[],
  buckets: BucketUsage[] | undefined,
): Omit<ServerInfo, "mode"> {
  const { deployment, pools } = context.map();
  const drives = describeDrives(context, nodes);
  const online = drives.filter(([, { state }]) => state === "ok").length;
  const count = (of: (usage: BucketUsage) => number): ServerInfo["objects"] =>
    buckets ? { count: sum(buckets, of) } : { error: NOT_COUNTED };
  const parity = parities(context);
  return {
    deploymentID: deployment,
    region: context.settings.region,
    domain: context.settings.domains,
    sqsARN: context.events.targets.map((target) => arnOf(target, context.settings.region)),
    buckets: count(() => 1),
    objects: count(({ objects }) => objects),
    versions: count(({ versions }) => versions),
    deletemarkers: count(({ deleteMarkers }) => deleteMarkers),
    usage: buckets ? { size: sum(buckets, ({ bytes }) => bytes) } : { error: NOT_COUNTED },
    backend: {
      backendType: "Erasure",
      onlineDisks: online,
      offlineDisks: drives.length - online,
      standardSCParity: parity.STANDARD,
      rrSCParity: parity.REDUCED_REDUNDANCY,
      totalSets: pools.map((sets) => sets.length),
      totalDrivesPerSet: pools.map((sets) => sets[0]?.length ?? 0),
    },
    servers: nodes.map((node) => {
      const own = drives.filter(([host]) => host === node.host).map(([, drive]) => drive);
      const placed = {
        endpoint: node.host,
        drives: own,
        poolNumbers: [...new Set(own.map((drive) => drive.pool_index + 1))],
      };
      if (!node.ok) return { state: "offline", ...placed };
      const { version, uptimeSeconds: uptime, network, cores: num_cpu, runtime: runtime_version } = node.reply;
      return { state: "online", ...placed, version, uptime, network, num_cpu, runtime_version };
    }),
  };
}

function backgroundHealState(context: AdminContext, nodes: NodeAnswer<NodeFacts>[]): object {
  const drives = describeDrives(context, nodes).map(([, drive]) => drive);
  const healedBy = nodes.flatMap((node) =>
    node.ok
      ? [[node.host, { items_healed: node.reply.healed.repaired, bytes_healed: node.reply.healed.repairedBytes }]]
      : [],
  );
  return {
    offline_nodes: nodes.filter(({ ok }) => !ok).map(({ host }) => host),
    ScannedItemsCount: sum(repliesOf(nodes), ({ healed }) => healed.checked),
    HealDisks: drives.filter(({ healing }) => healing).map(({ endpoint }) => endpoint),
    sets: setsOf(context.map()).map(({ pool, set }) => ({
      id: `${pool}-${set}`,
      pool_index: pool,
      set_index: set,
      disks: drives.filter((drive) => drive.pool_index === pool && drive.set_index === set),
    })),
    mrf: Object.fromEntries(healedBy),
    sc_parity: parities(context),
  };
}

async function dataUsage(context: AdminContext): Promise<object> {
  const buckets = await countedBuckets(context);
  if (!buckets) throw new S3Error("ServiceUnavailable", NOT_COUNTED);
  const usable = (which: "totalBytes" | "freeBytes"): number =>
    Math.floor(
      sum(setsOf(context.map()), ({ drives }) => {
        const share = 1 - parityFor("STANDARD", drives.length, context.settings) / drives.length;
        return share * sum(drives, ({ online, report }) => (online ? report?.space?.[which] : 0));
      }),
    );
  const byName = (describe: (usage: BucketUsage) => unknown): object =>
    Object.fromEntries(buckets.map((usage) => [usage.bucket, describe(usage)]));
  return {
    lastUpdate: timestamp(buckets.reduce((oldest, { scannedAt }) => Math.min(oldest, scannedAt), context.clock.now())),
    objectsCount: sum(buckets, ({ objects }) => objects),
    objectsTotalSize: sum(buckets, ({ bytes }) => bytes),
    bucketsCount: buckets.length,
    bucketsUsageInfo: byName((usage) => ({
      size: usage.bytes,
      objectsCount: usage.objects,
      versionsCount: usage.versions,
      deleteMarkersCount: usage.deleteMarkers,
      objectsSizesHistogram: usage.sizeHistogram,
      objectsVersionsHistogram: usage.versionHistogram,
    })),
    tierStats: Object.fromEntries(Object.entries(usageByClass(buckets)).map(([name, of]) => [name, tierStatsOf(of)])),
    bucketsSizes: byName(({ bytes }) => bytes),
    capacity: usable("totalBytes"),
    freeCapacity: usable("freeBytes"),
    usedCapacity: usable("totalBytes") - usable("freeBytes"),
  };
}

export function infoRoutes(context: AdminContext): AdminRoute[] {
  const facts = context.fleet.offer(nodeFacts, () => ownFacts(context));
  let mode: ServerInfo["mode"] = "initializing";
  void context.serving.then(() => {
    mode = "online";
  });
  return [
    adminRoute({
      method: "GET",
      path: "/info",
      api: "ServerInfo",
      action: "admin:ServerInfo",
      async handle({ json }) {
        const [nodes, buckets] = await Promise.all([facts.askAll(), countedBuckets(context)]);
        return json({ mode, ...serverInfo(context, nodes, buckets) });
      },
    }),
    adminRoute({
      method: "POST",
      path: "/background-heal/status",
      action: "admin:Heal",
      handle: async ({ json }) => json(backgroundHealState(context, await facts.askAll())),
    }),
    adminRoute({
      method: "GET",
      path: "/datausageinfo",
      api: "DataUsageInfo",
      action: "admin:DataUsageInfo",
      handle: async ({ json }) => json(await dataUsage(context)),
    }),
  ];
}
