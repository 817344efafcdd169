/** An event as its readers get it: AWS's record, with MinIO's additions. */
import { uriEncode } from "../../iam/uri-encode.ts";
import type { Written } from "../../set/objects.ts";
import type { EventName } from "./names.ts";

/** Of an event that changed no object. It comes before that of any write. */
const NO_SEQUENCE = "0".repeat(24);
const METADATA_PREFIX = "x-amz-meta-";

export type EventObject = { key: string } & Partial<Pick<Written, "size" | "etag" | "versionId" | "stamp" | "headers">>;

/** Who or what made it happen. */
export interface Cause {
  principal: string;
  address: string;
  userAgent: string;
  requestId: string;
  hostId: string;
  range?: string;
}

export interface Occurrence {
  event: EventName;
  bucket: string;
  /** Its key is empty in an event of the bucket itself. */
  object: EventObject;
  cause: Cause;
}

/** Where and when it happened. */
export interface Scene {
  region: string;
  deployment: string;
  /** The URL of the node. */
  endpoint: string;
  time: number;
}

export interface EventRecord {
  eventVersion: string;
  eventSource: string;
  awsRegion: string;
  eventTime: string;
  eventName: string;
  userIdentity: { principalId: string };
  requestParameters: Record<string, string | undefined>;
  responseElements: Record<string, string>;
  s3: {
    s3SchemaVersion: string;
    configurationId: string;
    bucket: { name: string; ownerIdentity: { principalId: string }; arn: string };
    object: {
      key: string;
      size?: number;
      eTag?: string;
      contentType?: string;
      userMetadata?: Record<string, string>;
      versionId?: string;
      sequencer: string;
    };
  };
  source: { host: string; port: string; userAgent: string };
}

/** What differs between the readers of one event. */
export interface Reading {
  name: string;
  key: string;
  ruleId?: string;
}

/** As in an HTML form, which is how targets get keys. Watchers get them as they are. */
export function encodeKey(key: string): string {
  return uriEncode(key).replaceAll("%20", "+");
}

export function decodeKey(encoded: string): string {
  return decodeURIComponent(encoded.replaceAll("+", " "));
}

/** Readers written for MinIO look for `X-Amz-Meta-Name`, and for the other headers in lower case. */
function metadataOf(headers: Record<string, string>): Record<string, string> {
  const spell = (name: string): string =>
    name.startsWith(METADATA_PREFIX) ? name.replace(/(?<=^|-)[a-z]/g, (letter) => letter.toUpperCase()) : name;
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [spell(name), value]));
}

export function recordOf({ bucket, object, cause }: Occurrence, scene: Scene, reading: Reading): EventRecord {
  const identity = { principalId: cause.principal };
  return {
    eventVersion: "2.0",
    eventSource: "minio:s3",
    awsRegion: scene.region,
    eventTime: new Date(scene.time).toISOString(),
    eventName: reading.name,
    userIdentity: identity,
    requestParameters: { ...identity, region: scene.region, sourceIPAddress: cause.address, range: cause.range },
    responseElements: {
      "x-amz-id-2": cause.hostId,
      "x-amz-request-id": cause.requestId,
      "x-minio-deployment-id": scene.deployment,
      "x-minio-origin-endpoint": scene.endpoint,
    },
    s3: {
      s3SchemaVersion: "1.0",
      configurationId: reading.ruleId ?? "Config",
      bucket: { name: bucket, ownerIdentity: identity, arn: `arn:aws:s3:::${bucket}` },
      object: {
        key: reading.key,
        size: object.size,
        eTag: object.etag,
        contentType: object.headers?.["content-type"],
        userMetadata: object.headers && metadataOf(object.headers),
        versionId: object.versionId,
        sequencer: object.stamp?.toUpperCase() ?? NO_SEQUENCE,
      },
    },
    source: { host: cause.address, port: "", userAgent: cause.userAgent },
  };
}
