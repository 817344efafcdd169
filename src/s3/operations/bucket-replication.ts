import type { Reply } from "../../http/reply.ts";
import { REPLICATION, type Rule, TARGETS } from "../../services/replication/settings.ts";
import { versioningOf } from "../../store/buckets.ts";
import type { BucketSettings } from "../../store/object-store.ts";
import { S3Error } from "../errors.ts";
import { tagXml } from "../objects/tags.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { parseReplication, targetOf } from "../rules/replication.ts";
import { readXml } from "../xml/body.ts";
import { each, field, group, root, xmlReply } from "../xml/output.ts";

const ROOT = "ReplicationConfiguration";
const OWN_CLASSES = [undefined, "STANDARD", "REDUCED_REDUNDANCY"];

export function requireReplication(
  bucket: string,
  settings: BucketSettings,
): NonNullable<ReturnType<typeof REPLICATION.of>> {
  const replication = REPLICATION.of(settings);
  if (replication) return replication;
  throw new S3Error("ReplicationConfigurationNotFoundError", "The replication configuration was not found", {
    BucketName: bucket,
  });
}

export async function putBucketReplication(request: S3Request, context: S3Context): Promise<Reply> {
  const { role, rules: written } = parseReplication(await readXml(request, context, ROOT));

  await context.store.updateBucket(request.bucket, (settings) => {
    if (versioningOf(settings) !== "Enabled")
      throw new S3Error("InvalidRequest", "Versioning must be enabled on the bucket to replicate it.");
    const rules = written.map((rule): Rule => {
      const target = targetOf(rule, role, TARGETS.of(settings) ?? []);
      if (!target.takesReplicas || OWN_CLASSES.includes(rule.storageClass)) return { ...rule, target: target.id };
      throw new S3Error(
        "InvalidStorageClass",
        "At a Bunker, the storage class must be STANDARD or REDUCED_REDUNDANCY.",
      );
    });
    return REPLICATION.to({ role, rules });
  });
  context.replication?.wake();

  return { status: 200, headers: {} };
}

export async function getBucketReplication({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  const { role, rules } = requireReplication(bucket, (await store.headBucket(bucket)).settings);

  return xmlReply(root(ROOT, field("Role", role ?? ""), each(rules, ruleXml)));
}

/** The targets that the rules used go with them, as on MinIO. */
export async function deleteBucketReplication(
  { bucket, headers }: S3Request,
  { store, replication }: S3Context,
): Promise<Reply> {
  await store.updateBucket(bucket, (settings) => {
    const used = new Set(REPLICATION.of(settings)?.rules.map(({ target }) => target));
    const targets = TARGETS.of(settings)?.filter(({ id }) => !used.has(id));
    return { ...REPLICATION.to(undefined), ...TARGETS.to(targets?.length ? targets : undefined) };
  });
  replication?.wake();

  // AWS answers 204, and MinIO's Go client takes nothing but 200.
  return { status: headers.get("user-agent")?.includes("minio-go/") ? 200 : 204, headers: {} };
}

function switchXml(name: string, isEnabled: boolean | undefined): string {
  return isEnabled === undefined ? "" : group(name, field("Status", isEnabled ? "Enabled" : "Disabled"));
}

function ruleXml(rule: Rule): string {
  const { writtenAs } = rule;
  const conditions = field("Prefix", rule.prefix ?? (rule.tags ? undefined : "")) + each(rule.tags ?? [], tagXml);
  return group(
    "Rule",
    field("ID", rule.id),
    field("Status", rule.enabled ? "Enabled" : "Disabled"),
    field("Priority", rule.priority),
    writtenAs === "Prefix" ? conditions : group("Filter", writtenAs === "And" ? group("And", conditions) : conditions),
    switchXml("DeleteMarkerReplication", rule.markers),
    switchXml("DeleteReplication", rule.deletes),
    switchXml("ExistingObjectReplication", rule.existing),
    group(
      "SourceSelectionCriteria",
      switchXml("ReplicaModifications", rule.replicaChanges),
      switchXml("SseKmsEncryptedObjects", rule.kms),
    ),
    group("Destination", field("Bucket", rule.destination), field("StorageClass", rule.storageClass)),
  );
}
