/** Replication, by bucket and target. Only the node that coordinates it has the figures of what goes out. */
import type { NodeReport } from "../../services/replication/report.ts";
import { counter, type Family, gauge, samplesOf } from "./exposition.ts";

export function replicationFamilies({ routes, received }: NodeReport): Family[] {
  const each = samplesOf(routes, ({ bucket, arn, route }) => ({ bucket, targetArn: arn ?? route }));
  const eachBucket = samplesOf(received, ({ bucket }) => ({ bucket }));
  const prefix = "minio_bucket_replication";
  // biome-ignore format: a table reads best with one row per line
  return [
    counter(`${prefix}_sent_count`, "Versions, changes and deletes that the target has taken.", each(({ sent }) => sent.count)),
    counter(`${prefix}_sent_bytes`, "The size of the versions that the target has taken.", each(({ sent }) => sent.bytes)),
    counter(`${prefix}_received_count`, "Replicas that came in.", eachBucket(({ count }) => count)),
    counter(`${prefix}_received_bytes`, "The size of the replicas that came in.", eachBucket(({ bytes }) => bytes)),
    counter(`${prefix}_total_failed_count`, "Tries that failed.", each(({ errors }) => errors.total.count)),
    counter(`${prefix}_total_failed_bytes`, "The size of the tries that failed.", each(({ errors }) => errors.total.bytes)),
    gauge(`${prefix}_last_minute_failed_count`, "Tries that failed in the last minute.", each(({ errors }) => errors.lastMinute.count)),
    gauge(`${prefix}_last_minute_failed_bytes`, "The size of the tries that failed in the last minute.", each(({ errors }) => errors.lastMinute.bytes)),
    gauge(`${prefix}_last_hour_failed_count`, "Tries that failed in the last hour.", each(({ errors }) => errors.lastHour.count)),
    gauge(`${prefix}_last_hour_failed_bytes`, "The size of the tries that failed in the last hour.", each(({ errors }) => errors.lastHour.bytes)),
    gauge("bunker_replication_pending_count", "Versions, changes and deletes that wait for the target.", each(({ pending }) => pending.count)),
    gauge("bunker_replication_pending_bytes", "The size of the versions that wait for the target.", each(({ pending }) => pending.bytes)),
    gauge("bunker_replication_failed_count", "Those that wait to be tried again after a failure.", each(({ failed }) => failed.count)),
    gauge("bunker_replication_failed_bytes", "The size of those that wait to be tried again.", each(({ failed }) => failed.bytes)),
    gauge("bunker_replication_lag_seconds", "The age of the oldest write that the target lacks.", each(({ lagMs }) => lagMs / 1000)),
    gauge("bunker_replication_target_online", "0 if the target could not be used at the last try, else 1.", each(({ offlineSince }) => Number(offlineSince === undefined))),
  ];
}

/** The same over all buckets, under the names of MinIO's dashboard for a node. */
export function nodeReplicationFamilies({ routes }: NodeReport): Family[] {
  if (routes.length === 0) return [];
  const levels = {
    active_workers: "workers",
    transfer_rate: "bytesPerSecond",
    queued_count: "queued",
    queued_bytes: "queuedBytes",
  } as const;
  const helps = {
    workers: "Keys being sent",
    bytesPerSecond: "Bytes sent a second",
    queued: "Versions waiting",
    queuedBytes: "Bytes waiting",
  };
  return Object.entries(levels).flatMap(([name, level]) =>
    (
      [
        ["current", name.startsWith("queued") ? "last_minute" : "current"],
        ["average", "average"],
        ["peak", "max"],
      ] as const
    ).map(([figure, word]) =>
      gauge(
        `minio_node_replication_${word}_${name}`,
        `${helps[level]}: ${figure}.`,
        routes.reduce((sum, route) => sum + route[level][figure], 0),
      ),
    ),
  );
}
