import { expect } from "bun:test";
import type { S3 } from "@aws-sdk/client-s3";
import { uriEncode } from "../../../src/iam/uri-encode.ts";
import { scrape } from "../../admin/scrape.ts";
import { signV4 } from "../../iam/sign.ts";
import type { TestServer } from "../../support/server.ts";
import { until } from "../../support/until.ts";

export const WRITES = ["s3:ObjectCreated:*", "s3:ObjectRemoved:*"];

/** Variables for a webhook target, whose ARN ends in `ID:webhook`. */
export function webhookEnv(id: string, endpoint: string, more: Record<string, string> = {}) {
  const keys = Object.entries({ ENABLE: "on", ENDPOINT: endpoint, ...more });
  return Object.fromEntries(keys.map(([key, value]) => [`MINIO_NOTIFY_WEBHOOK_${key}_${id}`, value]));
}

export function rule(target: string, Events = WRITES, { Id, ...filter }: Record<string, string> = {}) {
  const FilterRules = Object.entries(filter).map(([Name, Value]) => ({ Name, Value }));
  return {
    Id,
    QueueArn: `arn:minio:sqs::${target}`,
    Events,
    ...(FilterRules.length > 0 && { Filter: { Key: { FilterRules } } }),
  };
}

export function setRules(s3: S3, Bucket: string, ...QueueConfigurations) {
  return s3.putBucketNotificationConfiguration({ Bucket, NotificationConfiguration: { QueueConfigurations } });
}

export const numbered = (count: number, prefix = "key-") => Array.from({ length: count }, (_, at) => `${prefix}${at}`);

/** Until the node has nothing left for any target, so that what has not arrived never will. */
export function untilDelivered(server: TestServer) {
  return until(async () => {
    const metrics = await scrape(server, "node");
    const empty = Object.keys(metrics.by("target_id", "bunker_notify_target_queue_limit")).map((id) => [id, 0]);
    const lengths = metrics.by("target_id", "minio_notify_target_queue_length");
    expect(lengths, server.output()).toEqual(Object.fromEntries(empty));
  });
}

/** As `mc watch` asks. It resolves once the server is watching. */
export async function watch(
  person: { endpoint: string; accessKey: string; secretKey: string },
  bucket = "",
  query = {},
) {
  const pairs = Object.entries({ events: WRITES, ping: "10", ...query }).flatMap(([name, values]) =>
    [values].flat().map((value) => `${name}=${uriEncode(value)}`),
  );
  const target = `/${bucket}?${pairs.join("&")}`;
  const { headers } = signV4(person, { method: "GET", target, headers: { host: new URL(person.endpoint).host } });
  const stop = new AbortController();
  const response = await fetch(person.endpoint + target, { headers, signal: stop.signal });
  let text = "";
  const ended = (async () => {
    for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) text += chunk;
    return "ended";
  })().catch(() => "broken off");
  const records = () =>
    text
      .split("\n")
      .slice(0, -1)
      .flatMap((line) => JSON.parse(line).Records ?? []);
  return {
    outcome: `${response.status} ${response.headers.get("x-minio-error-code") ?? ""}`.trim(),
    records,
    seen: () => records().map(({ eventName, s3 }) => `${eventName} ${s3.bucket.name}/${s3.object.key}`),
    ended,
    [Symbol.dispose]: () => stop.abort(),
  };
}
