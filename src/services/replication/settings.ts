/** A bucket's replication rules and remote targets. Their stored form is part of the drive format. */
import type { Tags } from "../../set/objects.ts";
import { defineBucketSetting } from "../../store/bucket-setting.ts";

/** What a rule asks for, whoever wrote it. */
export interface Policy {
  prefix?: string;
  tags?: Tags;
  /** Of the replicas, if it is not to be their originals'. */
  storageClass?: string;
  markers: boolean;
  deletes: boolean;
  existing: boolean;
  /** Changes that are made here to replicas go back. */
  replicaChanges: boolean;
  /** False leaves SSE-KMS objects out. */
  kms?: boolean;
}

export interface Rule extends Policy {
  id: string;
  enabled: boolean;
  priority: number;
  /** The target's id, and its ARN as the rule spelled it. */
  target: string;
  destination: string;
  /** The element that held the filter. Terraform sees a change unless it reads back the one that it wrote. */
  writtenAs: "Prefix" | "Filter" | "And";
}

/** Asks that every version up to a time be checked at the target, and sent if it is not there. */
export interface Resync {
  id: string;
  before: number;
  startedAt?: number;
}

export interface Target {
  id: string;
  arn: string;
  origin: string;
  bucket: string;
  region: string;
  accessKey: string;
  /** One of these two, the second where there is a KMS key. */
  secretKey?: string;
  sealedSecretKey?: string;
  /** It is a Bunker, which keeps ids, times and ETags. */
  takesReplicas: boolean;
  bytesPerSecond?: number;
  /** A write waits for the first try. */
  isSynchronous?: boolean;
  resync?: Resync;
}

export const REPLICATION = defineBucketSetting<{ role?: string; rules: Rule[] }>("replication");
export const TARGETS = defineBucketSetting<Target[]>("replicationTargets");

/** What a sealed secret key is bound to. */
export function sealPlace({ id }: Pick<Target, "id">): string {
  return `replication/${id}`;
}
