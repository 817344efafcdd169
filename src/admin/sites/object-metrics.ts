/** The part of `mc admin replicate status` that is about objects: the figures of all buckets, added up by site. */
import { type Level, type NodeReport, type RouteReport, sumOf } from "../../services/replication/report.ts";
import type { Site } from "../../services/sites/roster.ts";
import { nanoseconds, timestamp } from "../go-values.ts";

function total(levels: Level[]): Level {
  const of = (part: keyof Level): number => levels.reduce((sum, level) => sum + level[part], 0);
  return { current: of("current"), average: of("average"), peak: of("peak") };
}

function highest(values: number[]): number {
  return values.reduce((most, value) => Math.max(most, value), 0);
}

function siteMetrics({ id, endpoint, isOnline }: Site & { isOnline: boolean }, routes: RouteReport[]): object {
  const sent = sumOf(routes.map((route) => route.sent));
  const errors = (period: keyof RouteReport["errors"]): object => sumOf(routes.map((route) => route.errors[period]));
  const latency = (part: keyof Level): number => nanoseconds(highest(routes.map(({ latencyMs }) => latencyMs[part])));
  const rate = total(routes.map(({ bytesPerSecond }) => bytesPerSecond));
  const [offlineSince] = routes.flatMap((route) => route.offlineSince ?? []).sort((one, other) => one - other);
  return {
    deploymentID: id,
    endpoint: new URL(endpoint).host,
    isOnline,
    lastOnline: offlineSince === undefined ? undefined : timestamp(offlineSince),
    totalDowntime: nanoseconds(highest(routes.map(({ downtimeMs }) => downtimeMs))),
    latency: { curr: latency("current"), avg: latency("average"), max: latency("peak") },
    replicatedCount: sent.count,
    replicatedSize: sent.bytes,
    failed: { lastMinute: errors("lastMinute"), lastHour: errors("lastHour"), totals: errors("total") },
    transferSummary: { Total: { currRate: rate.current, avgRate: rate.average, peakRate: rate.peak } },
  };
}

export function objectMetrics(report: NodeReport, sites: (Site & { isOnline: boolean })[]): object {
  const bySite = Map.groupBy(report.routes, ({ route }) => route);
  const routes = sites.flatMap(({ id }) => bySite.get(id) ?? []);
  const received = sumOf(report.received);
  const workers = total(routes.map((route) => route.workers));
  const [counts, bytes] = [total(routes.map((one) => one.queued)), total(routes.map((one) => one.queuedBytes))];
  return {
    uptime: Math.floor(report.uptimeMs / 1000),
    replicaCount: received.count,
    replicaSize: received.bytes,
    activeWorkers: { curr: workers.current, avg: workers.average, max: workers.peak },
    queued: {
      curr: sumOf(routes.flatMap(({ pending, failed }) => [pending, failed])),
      avg: { count: counts.average, bytes: bytes.average },
      max: { count: counts.peak, bytes: bytes.peak },
    },
    replMetrics: Object.fromEntries(sites.map((site) => [site.id, siteMetrics(site, bySite.get(site.id) ?? [])])),
  };
}
