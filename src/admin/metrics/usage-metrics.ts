/** The scanner's totals, for the whole cluster and by bucket. */
import type { BucketUsage, UsageSource } from "../../services/scanner/usage-source.ts";
import { type Family, gauge, type Labels, type Sample } from "./exposition.ts";
import { MAX_BUCKET_LABELS, OTHER_BUCKETS } from "./request-stats.ts";
import { nanosecondsSince } from "./service-metrics.ts";

export type Usage = Awaited<ReturnType<UsageSource["buckets"]>>;

/** Buckets that are reported as one. */
type Group = [Labels, BucketUsage[]];

function families(scope: "cluster" | "bucket", groups: Group[]): Family[] {
  const total = (count: "bytes" | "objects" | "versions" | "deleteMarkers" | "uploadBytes"): Sample[] =>
    groups.map(([labels, buckets]) => [labels, buckets.reduce((sum, bucket) => sum + bucket[count], 0)]);
  const distribution = (histogram: "sizeHistogram" | "versionHistogram"): Sample[] =>
    groups.flatMap(([labels, buckets]) => {
      const sums = new Map<string, number>();
      for (const [range, count] of buckets.flatMap((bucket) => Object.entries(bucket[histogram]))) {
        sums.set(range, (sums.get(range) ?? 0) + count);
      }
      return [...sums].map(([range, count]): Sample => [{ ...labels, range }, count]);
    });
  // biome-ignore format: a table reads best with one row per line
  return [
    gauge(`minio_${scope}_usage_total_bytes`, "The size of the objects, without parity.", total("bytes")),
    gauge(`minio_${scope}_usage_object_total`, "Objects.", total("objects")),
    gauge(`minio_${scope}_usage_version_total`, "Versions of objects.", total("versions")),
    gauge(`minio_${scope}_usage_deletemarker_total`, "Delete markers.", total("deleteMarkers")),
    gauge(`minio_${scope}_objects_size_distribution`, "Objects whose size is in the range.", distribution("sizeHistogram")),
    gauge(`minio_${scope}_objects_version_distribution`, "Objects whose number of versions is in the range.", distribution("versionHistogram")),
    gauge(`bunker_${scope}_unfinished_upload_bytes`, "The size of the parts of unfinished multipart uploads.", total("uploadBytes")),
  ];
}

function age(name: string, { buckets }: Usage, now: number): Family {
  const oldest = buckets.reduce((moment, { scannedAt }) => Math.min(moment, scannedAt), Infinity);
  const value = buckets.length > 0 ? nanosecondsSince(oldest, now) : undefined;
  return gauge(name, "Nanoseconds since the moment up to which usage counts every write.", value);
}

/** A sum over some of the buckets would look like a loss of data, so there is none until all are counted. */
export function clusterUsageFamilies(usage: Usage | undefined, now: number): Family[] {
  const isComplete = gauge(
    "bunker_usage_complete",
    "1 while the usage of every bucket is known, else 0.",
    Number(usage?.complete ?? false),
  );
  if (!usage?.complete) return [isComplete];
  return [
    isComplete,
    ...families("cluster", [[{}, usage.buckets]]),
    gauge("minio_cluster_bucket_total", "Buckets.", usage.buckets.length),
    age("minio_usage_last_activity_nano_seconds", usage, now),
  ];
}

/** The largest buckets get the labels. */
export function bucketUsageFamilies(usage: Usage | undefined, now: number): Family[] {
  if (!usage) return [];
  const bySize = usage.buckets.toSorted((a, b) => b.bytes - a.bytes || (a.bucket < b.bucket ? -1 : 1));
  const others = bySize.splice(MAX_BUCKET_LABELS);
  const groups = bySize.map((one): Group => [{ bucket: one.bucket }, [one]]);
  if (others.length > 0) groups.push([{ bucket: OTHER_BUCKETS }, others]);
  return [...families("bucket", groups), age("minio_bucket_usage_last_activity_nano_seconds", usage, now)];
}
