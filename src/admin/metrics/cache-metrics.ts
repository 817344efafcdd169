/** An edge's metrics. Those that begin with `minio_cache_` have the names that MinIO's disk cache gave them. */
import type { Cache } from "../../services/cache/cache.ts";
import type { DriveReport } from "../../services/cache/protocol.ts";
import { counter, type Family, gauge, type Sample, samplesOf } from "./exposition.ts";

const HIGH_USAGE = 0.9;

export function cacheFamilies({ counts, drives, fills }: Cache, isUpstreamOnline: boolean): Family[] {
  const eachDrive = samplesOf(drives.all, ({ path }) => ({ drive: path }));
  const each = (read: (report: DriveReport) => number): Sample[] =>
    eachDrive(({ isOnline, report }) => (isOnline && report ? read(report) : undefined));
  const levels = each(({ usedBytes, quotaBytes }) => Number(usedBytes >= HIGH_USAGE * quotaBytes)).map(
    ([labels, isHigh]): Sample => [{ ...labels, level: isHigh ? "high" : "low" }, isHigh],
  );
  // biome-ignore format: a table reads best with one row per line
  return [
    counter("minio_cache_hits_total", "Reads of objects that were answered from the cache.", counts.hits),
    counter("minio_cache_missed_total", "Reads of objects that the cache lacked, in whole or in part.", counts.misses),
    counter("minio_cache_sent_bytes", "Body bytes sent for hits.", counts.sentBytes),
    gauge("minio_cache_used_bytes", "What the cache takes of the drive.", each((report) => report.usedBytes)),
    gauge("minio_cache_total_bytes", "The size of the drive's filesystem.", each((report) => report.totalBytes)),
    gauge("minio_cache_usage_info", "1 if the cache takes 90% of its quota or more, else 0.", levels),
    counter("bunker_cache_offline_hits_total", "Hits that were not fresh, and that the upstream could not confirm.", counts.offlineHits),
    counter("bunker_cache_bypassed_total", "Reads of objects that are not for the cache.", counts.bypasses),
    counter("bunker_cache_fetched_bytes", "Body bytes fetched from the upstream to fill the cache.", fills.fetchedBytes),
    gauge("bunker_cache_quota_bytes", "The most that the cache may take of the drive.", each((report) => report.quotaBytes)),
    gauge("bunker_cache_entries", "Objects on the drive, whole or in part.", each((report) => report.objects)),
    counter("bunker_cache_evictions_total", "Objects dropped for their age or for room.", each((report) => report.evictions)),
    counter("bunker_cache_damaged_total", "Reads of the drive that failed their checksum.", each((report) => report.damagedBlocks)),
    gauge("bunker_cache_drive_online", "1 if the drive is in use, else 0.", eachDrive(({ isOnline }) => Number(isOnline))),
    gauge("bunker_cache_upstream_online", "0 from a failure to reach the upstream until its next answer, else 1.", Number(isUpstreamOnline)),
  ];
}
