/** MinIO's additions to S3 behind `mc replicate status` and `resync`. They answer in JSON. */
import { InvalidValue, parseDurationMs } from "../../common/values.ts";
import type { Reply } from "../../http/reply.ts";
import { type Amount, type Level, type Recent, type RouteReport, sumOf } from "../../services/replication/report.ts";
import { type Resync, TARGETS, type Target } from "../../services/replication/settings.ts";
import type { BucketSettings } from "../../store/object-store.ts";
import { invalidArgument, notImplemented } from "../errors.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { requireReplication } from "./bucket-replication.ts";

type Rate = "bytesPerSecond" | "smallBytesPerSecond" | "largeBytesPerSecond";

/** As far as the clocks of the nodes may differ. */
const SKEW_MS = 15 * 60_000;

function jsonReply(value: unknown): Reply {
  return { status: 200, headers: { "Content-Type": "application/json" }, body: JSON.stringify(value) };
}

function serviceOf({ replication }: S3Context): NonNullable<S3Context["replication"]> {
  if (replication) return replication;
  throw notImplemented("replication here");
}

/** Those that a rule uses; with `arn`, only that one. */
function targetsIn(bucket: string, settings: BucketSettings, arn?: string | null): Target[] {
  const { rules } = requireReplication(bucket, settings);
  const used = (TARGETS.of(settings) ?? []).filter(({ id }) => rules.some(({ target }) => target === id));
  const found = arn ? used.filter((target) => target.arn === arn) : used;
  if (arn && found.length === 0)
    throw invalidArgument("arn", arn, "No rule of the bucket has this target. mc replicate ls shows the ARNs.");
  return found;
}

function errorsJson(all: Recent[]): object {
  const sum = (span: keyof Recent): Amount => sumOf(all.map((recent) => recent[span]));
  return { lastMinute: sum("lastMinute"), lastHour: sum("lastHour"), totals: sum("total") };
}

function totalsJson(reports: RouteReport[]): object {
  const [sent, pending, failed] = (["sent", "pending", "failed"] as const).map((name) =>
    sumOf(reports.map((report) => report[name])),
  );
  return {
    replicationCount: sent?.count,
    completedReplicationSize: sent?.bytes,
    pendingReplicationCount: pending?.count,
    pendingReplicationSize: pending?.bytes,
    failedReplicationCount: failed?.count,
    failedReplicationSize: failed?.bytes,
    failed: errorsJson(reports.map(({ errors }) => errors)),
  };
}

function levelOf(reports: RouteReport[], name: "queued" | "queuedBytes" | "workers" | Rate): Level {
  const sum = (figure: keyof Level): number =>
    Math.round(reports.reduce((total, report) => total + report[name][figure], 0));
  return { current: sum("current"), average: sum("average"), peak: sum("peak") };
}

function rateJson(reports: RouteReport[]): object {
  const of = (name: Rate): object => {
    const { current, average, peak } = levelOf(reports, name);
    return { currRate: current, avgRate: average, peakRate: peak };
  };
  return { Total: of("bytesPerSecond"), Small: of("smallBytesPerSecond"), Large: of("largeBytesPerSecond") };
}

export async function getReplicationMetrics({ bucket, query, headers }: S3Request, context: S3Context): Promise<Reply> {
  const targets = targetsIn(bucket, (await context.store.headBucket(bucket)).settings);
  const { routes, received, uptimeMs } = await serviceOf(context).report();

  const reports = routes.filter((report) => report.bucket === bucket);
  const byArn = (describe: (own: RouteReport[], target: Target) => object): object =>
    Object.fromEntries(
      targets.map((target) => [
        target.arn,
        describe(
          reports.filter(({ route }) => route === target.id),
          target,
        ),
      ]),
    );
  const [counts, bytes, workers] = [
    levelOf(reports, "queued"),
    levelOf(reports, "queuedBytes"),
    levelOf(reports, "workers"),
  ];
  const queued = {
    curr: sumOf(reports.flatMap(({ pending, failed }) => [pending, failed])),
    avg: { count: counts.average, bytes: bytes.average },
    peak: { count: counts.peak, bytes: bytes.peak },
  };
  const replicas = sumOf(received.filter((amount) => amount.bucket === bucket));
  const currStats = {
    ...totalsJson(reports),
    Stats: byArn((own, { bytesPerSecond }) => ({
      ...totalsJson(own),
      limitInBits: bytesPerSecond,
      currentBandwidth: levelOf(own, "bytesPerSecond").current,
      lastError: own[0]?.problem,
    })),
    replicaCount: replicas.count,
    replicaSize: replicas.bytes,
    queued,
  };
  if (query.get("replication-metrics") !== "2") return jsonReply(currStats);
  const uptime = Math.round(uptimeMs / 1000);
  const node = {
    nodeName: headers.get("host"),
    uptime,
    workers: { curr: workers.current, avg: workers.average, max: workers.peak },
    transferSummary: rateJson(reports),
    tgtTransferStats: byArn(rateJson),
    queueStats: queued,
  };
  return jsonReply({ uptime, currStats, queueStats: { nodes: [node] } });
}

/** mc gives a number of days as so many nanoseconds. */
function parseAge(text: string | null): number | undefined {
  if (!text) return undefined;
  const days = /^(\d{1,3})ns$/.exec(text)?.[1] ?? Number(/^(\d{1,2}(\.\d{1,3})?)µs$/.exec(text)?.[1]) * 1000;
  try {
    return parseDurationMs(days ? `${Math.round(Number(days))}d` : text);
  } catch (error) {
    if (!(error instanceof InvalidValue)) throw error;
    throw invalidArgument("older-than", text, `older-than must be ${error.message}.`);
  }
}

export async function startResync({ bucket, query, caller }: S3Request, context: S3Context): Promise<Reply> {
  const replication = serviceOf(context);
  const id = query.get("reset-id") || crypto.randomUUID();
  if (!/^[\w-]{1,64}$/.test(id))
    throw invalidArgument("reset-id", id, "A reset-id has up to 64 letters, digits and hyphens.");
  const before = caller.time - (parseAge(query.get("older-than")) || -SKEW_MS);
  const resync: Resync = { id, before, startedAt: caller.time };

  let chosen: Target[] = [];
  await context.store.updateBucket(bucket, (settings) => {
    chosen = targetsIn(bucket, settings, query.get("arn"));
    return TARGETS.to(
      TARGETS.of(settings)?.map((target) => (chosen.includes(target) ? { ...target, resync } : target)),
    );
  });
  replication.wake();

  return jsonReply({ target: chosen.map(({ arn }) => ({ arn, resetid: id })) });
}

export async function getResyncStatus({ bucket, query }: S3Request, context: S3Context): Promise<Reply> {
  const targets = targetsIn(bucket, (await context.store.headBucket(bucket)).settings, query.get("arn"));
  const { routes } = await serviceOf(context).report();

  const timeOf = (ms: number | undefined): string | undefined =>
    ms === undefined ? undefined : new Date(ms).toISOString();
  const target = targets.flatMap(({ id, arn, resync }) => {
    if (!resync) return [];
    const progress = routes.find(
      (report) => report.bucket === bucket && report.route === id && report.resync?.id === resync.id,
    )?.resync;
    return {
      arn,
      bucket,
      resetid: resync.id,
      startTime: timeOf(resync.startedAt),
      endTime: timeOf(progress?.endedAt),
      resyncStatus: progress?.status ?? "Pending",
      replicationCount: progress?.sent.count,
      completedReplicationSize: progress?.sent.bytes,
      failedReplicationCount: progress?.failed.count,
      failedReplicationSize: progress?.failed.bytes,
    };
  });
  return jsonReply({ target });
}
