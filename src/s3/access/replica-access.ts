/**
 * What a replica may bring. Its sender needs `s3:ReplicateObject` or `s3:ReplicateDelete` on top of whatever a client
 * would need for the same effect, so that no Deny in a policy can be got around by way of a replica.
 */
import { type Access, type Action, authorize, isAllowed } from "../../iam/authorize.ts";
import type { Manifest } from "../../services/remote/replica-protocol.ts";
import type { Amendment, Attributes, ReplicationState, Retention } from "../../set/objects.ts";
import { S3Error } from "../errors.ts";
import { BUCKET_ENCRYPTION, encryptionFacts } from "../objects/encryption.ts";
import { attributesOfUpload } from "../objects/new-object.ts";
import { defaultRetentionOf, lockFacts, OBJECT_LOCK, requireObjectLock } from "../objects/object-lock.ts";
import { parseTags } from "../objects/tags.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { hasAcls } from "./bucket-access.ts";
import { accessTo } from "./gate.ts";

type Lock = Pick<Attributes, "retention" | "legalHold">;

export function demand({ caller }: S3Request, access: Access, action: Action): void {
  authorize(caller, { ...access, action });
}

function mayBypassGovernance({ caller }: S3Request, access: Access): boolean {
  return isAllowed(caller, { ...access, action: "s3:BypassGovernanceRetention" });
}

/** The question about a version that is here, by the name that the store knows it by. */
export function accessToVersion(request: S3Request, version: string, context: S3Context): Promise<Access> {
  const permission = { action: "s3:ReplicateObject", versionAction: "s3:ReplicateObject" } as const;
  return accessTo(request.caller, permission, { ...request, version }, context);
}

export function stateOf({ isReplica }: Manifest): ReplicationState | undefined {
  return isReplica ? { isReplica } : undefined;
}

/** A lock that no longer binds is left behind where the bucket could not hold it. */
function lockOf({ bucketInfo, caller }: S3Request, { retention, legalHold }: Manifest): Lock {
  if (OBJECT_LOCK.of(bucketInfo?.settings)) return { retention, legalHold };
  if (legalHold || (retention && retention.until > caller.time)) requireObjectLock(bucketInfo);
  return {};
}

/** Owners and grantees mean the same only at sites that share their users. */
function keepsAcl({ caller, bucketInfo }: S3Request, { isExact }: Manifest): boolean {
  return (
    Boolean(isExact) && hasAcls(bucketInfo?.settings) && isAllowed(caller, { action: "admin:SiteReplicationOperation" })
  );
}

/** For a replica that has no retention. To go without the bucket's default takes the right to set another. */
export function defaultRetentionOfReplica(request: S3Request, { isExact }: Manifest): Retention | undefined {
  const retention = defaultRetentionOf(request.bucketInfo, request.caller.time);
  if (retention && isExact) demand(request, request.access, "s3:PutObjectRetention");
  return isExact ? undefined : retention;
}

export function attributesOfReplica(request: S3Request, manifest: Manifest, context: S3Context): Attributes {
  const { bucketInfo, caller } = request;
  const { sealedKey } = manifest;
  const lock = lockOf(request, manifest);
  const access = { ...request.access, facts: { ...request.access.facts, ...lockFacts(lock, caller.time) } };
  demand(request, access, "s3:ReplicateObject");
  if (lock.retention) demand(request, access, "s3:PutObjectRetention");
  if (lock.legalHold) demand(request, access, "s3:PutObjectLegalHold");

  const attributes: Attributes = { ...attributesOfUpload(request, context), ...lock };
  if (keepsAcl(request, manifest)) attributes.acl = manifest.acl;
  if (sealedKey) {
    if (BUCKET_ENCRYPTION.of(bucketInfo?.settings)?.blocked === "SSE-C") {
      throw new S3Error("AccessDenied", "Access Denied: the bucket blocks SSE-C.");
    }
    attributes.encryption = { kind: "SSE-C", sealedKey };
    Object.assign(access.facts, encryptionFacts(attributes.encryption));
  }
  if (sealedKey || lock.retention || lock.legalHold) demand(request, access, "s3:PutObject");
  return attributes;
}

/** The changes that the version has had since it was written. */
export function amendmentOfReplica(request: S3Request, manifest: Manifest, access: Access): Amendment {
  const { amended: stamps = {} } = manifest;
  const lock = lockOf(request, manifest);
  const amendment: Amendment = { stamps, bypassGovernance: mayBypassGovernance(request, access) };
  const locking = { ...access, facts: { ...access.facts, ...lockFacts(lock, request.caller.time) } };
  const isLockable = OBJECT_LOCK.of(request.bucketInfo?.settings) !== undefined;
  demand(request, access, "s3:ReplicateObject");
  if (stamps.tags) {
    amendment.tags = parseTags(request.headers) ?? [];
    demand(request, { ...access, requestTags: amendment.tags }, "s3:PutObjectVersionTagging");
  }
  if (stamps.retention && isLockable) {
    amendment.retention = lock.retention ?? null;
    demand(request, locking, "s3:PutObjectRetention");
  }
  if (stamps.legalHold && isLockable) {
    amendment.legalHold = lock.legalHold ?? false;
    demand(request, locking, "s3:PutObjectLegalHold");
  }
  if (stamps.acl && keepsAcl(request, manifest)) amendment.acl = manifest.acl;
  return amendment;
}
