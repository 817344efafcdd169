/** The request counts under MinIO's names, and the latency histograms under ours. */
import { counter, type Family, gauge, histogram, type Labels, type Sample, samplesOf } from "./exposition.ts";
import type { ApiTally, Latencies, RequestStats, Tally } from "./request-stats.ts";

/** Where MinIO's name for an operation is not AWS's. */
const MINIO_API_NAMES: Readonly<Record<string, string>> = {
  CreateBucket: "PutBucket",
  CreateMultipartUpload: "NewMultipartUpload",
  DeleteObjects: "DeleteMultipleObjects",
  ListObjects: "ListObjectsV1",
  ListParts: "ListObjectParts",
  UploadPart: "PutObjectPart",
  UploadPartCopy: "CopyObjectPart",
};
const MINIO_BOUNDS_SECONDS = new Set([0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, Infinity]);

type Labelled = [Labels, ApiTally];

function minioName(api: string): string {
  return MINIO_API_NAMES[api] ?? api;
}

function byApi({ apis }: Tally, labels: Labels = {}): Labelled[] {
  return [...apis].map(([api, tally]) => [{ api: minioName(api).toLowerCase(), ...labels }, tally]);
}

function minioBounds(latencies: Latencies): [seconds: number, count: number][] {
  return latencies.cumulative().filter(([seconds]) => MINIO_BOUNDS_SECONDS.has(seconds));
}

function boundLabel(seconds: number, digits?: number): string {
  if (seconds === Infinity) return "+Inf";
  return digits === undefined ? String(seconds) : seconds.toFixed(digits);
}

function histogramSamples(labels: Labels, latencies: Latencies, bounds = latencies.cumulative()): Sample[] {
  return [
    ...bounds.map(([seconds, count]): Sample => [{ ...labels, le: boundLabel(seconds) }, count, "_bucket"]),
    [labels, latencies.sumMs / 1000, "_sum"],
    [labels, bounds.at(-1)?.[1], "_count"],
  ];
}

/** What the whole node and each bucket have alike. */
function apiFamilies(prefix: string, tallies: Labelled[]): Family[] {
  const each = (count: (tally: ApiTally) => number): Sample[] =>
    tallies.map(([labels, tally]) => [labels, count(tally)]);
  const distribution = tallies.flatMap(([labels, { firstByte }]) =>
    minioBounds(firstByte).map(([seconds, count]): Sample => [{ ...labels, le: boundLabel(seconds, 3) }, count]),
  );
  // biome-ignore format: a table reads best with one row per line
  return [
    counter(`${prefix}_total`, "S3 requests that have ended.", each((tally) => tally.requests)),
    counter(`${prefix}_4xx_errors_total`, "S3 requests answered with a 4xx status.", each((tally) => tally.clientErrors)),
    counter(`${prefix}_5xx_errors_total`, "S3 requests answered with a 5xx status.", each((tally) => tally.serverErrors)),
    counter(`${prefix}_canceled_total`, "S3 requests whose client left before the reply.", each((tally) => tally.canceled)),
    gauge(`${prefix}_ttfb_seconds_distribution`, "S3 requests whose reply began within le seconds.", distribution),
  ];
}

export function requestFamilies({ all }: RequestStats): Family[] {
  const tallies = byApi(all);
  const errors = tallies.map(([labels, tally]): Sample => [labels, tally.clientErrors + tally.serverErrors]);
  const latencies = (kind: "firstByte" | "duration"): Sample[] =>
    tallies.flatMap(([labels, tally]) => histogramSamples(labels, tally[kind]));
  // biome-ignore format: a table reads best with one row per line
  return [
    ...apiFamilies("minio_s3_requests", tallies),
    counter("minio_s3_requests_errors_total", "S3 requests answered with a 4xx or 5xx status.", errors),
    counter("minio_s3_traffic_received_bytes", "Body bytes received from S3 clients.", all.receivedBytes),
    counter("minio_s3_traffic_sent_bytes", "Body bytes sent to S3 clients.", all.sentBytes),
    histogram("bunker_s3_first_byte_seconds", "From an S3 request's headers to the start of its reply.", latencies("firstByte")),
    histogram("bunker_s3_request_duration_seconds", "From an S3 request's headers to the end of its reply.", latencies("duration")),
  ];
}

export function bucketRequestFamilies({ buckets }: RequestStats): Family[] {
  const each = samplesOf(buckets, ([bucket]) => ({ bucket }));
  // biome-ignore format: a table reads best with one row per line
  return [
    ...apiFamilies("minio_bucket_requests", buckets.flatMap(([bucket, tally]) => byApi(tally, { bucket }))),
    gauge("minio_bucket_traffic_received_bytes", "Body bytes received for the bucket so far.", each(([, tally]) => tally.receivedBytes)),
    gauge("minio_bucket_traffic_sent_bytes", "Body bytes sent from the bucket so far.", each(([, tally]) => tally.sentBytes)),
  ];
}

/** The one metric whose `api` label keeps its capitals. */
export function legacyLatencyFamily({ all }: RequestStats): Family {
  const samples = [...all.apis].flatMap(([api, { firstByte }]) =>
    histogramSamples({ api: minioName(api) }, firstByte, minioBounds(firstByte)),
  );
  return histogram("s3_ttfb_seconds", "From an S3 request's headers to the start of its reply.", samples);
}
