/** Authorization with what only the store knows: the bucket's policy and ACL, and the object's tags and ACL if they count. */

import { errorCode } from "../../common/errors.ts";
import { type Access, accessDenied, authorize, isAllowed } from "../../iam/authorize.ts";
import { type Acl, DEPLOYMENT, dependsOnObject, tenantOf } from "../../iam/ownership.ts";
import type { PolicyCache } from "../../iam/policy/cache.ts";
import type { Policy } from "../../iam/policy/policy.ts";
import type { Caller } from "../../iam/signed-request.ts";
import type { Attributes } from "../../set/objects.ts";
import { noSuchBucket } from "../../store/buckets.ts";
import type { BucketInfo } from "../../store/object-store.ts";
import { formatVersionId } from "../names.ts";
import type { Permission, S3Context, S3Request } from "../operation.ts";
import { hasAcls, objectAclOf, ownershipOf, privateAcl } from "./bucket-access.ts";

/** The bucket setting that holds the policy, as it was given. */
export const POLICY_SETTING = "policy";

/** Whoever may use an object with this ACL may use it with any. */
const CLOSED_ACL: Acl = { owner: "", grants: [] };

/** What a caller wants to act on. The bucket and the key may be empty. */
export interface Subject {
  bucket: string;
  /** Undefined when there is no such bucket. */
  bucketInfo: BucketInfo | undefined;
  key: string;
  version?: string;
}

type BucketAccess = Pick<Access, "bucketPolicy" | "ownership">;

/** The caller learns what is missing only later, and only if they are allowed. */
export function unlessAbsent(error: unknown): undefined {
  if (["NoSuchBucket", "NoSuchKey", "NoSuchVersion", "MethodNotAllowed"].includes(errorCode(error) ?? ""))
    return undefined;
  throw error;
}

export function bucketPolicyOf(bucket: BucketInfo | undefined, policies: PolicyCache): Policy | undefined {
  const text = bucket?.settings[POLICY_SETTING];
  return text === undefined ? undefined : policies.get(text, bucket?.name);
}

export async function findBucket(
  bucket: string,
  { store }: { store: Pick<S3Context["store"], "headBucket"> },
): Promise<BucketInfo | undefined> {
  try {
    return await store.headBucket(bucket);
  } catch (error) {
    return unlessAbsent(error);
  }
}

function needsTags({ identity }: Caller, { key, bucketPolicy }: Access): boolean {
  if (!key) return false;
  const reads = (policy: Policy): boolean => policy.readsObjectTags;
  return Boolean(bucketPolicy?.readsObjectTags || identity?.policies.some(reads) || identity?.limits.some(reads));
}

/** The part of a question that is the same for everything in a bucket. */
export function bucketAccess(bucket: BucketInfo | undefined, policies: PolicyCache): BucketAccess {
  return { bucketPolicy: bucketPolicyOf(bucket, policies), ownership: ownershipOf(bucket?.settings) };
}

function withObjectAcl(access: Access, object: Acl): Access {
  return { ...access, ownership: access.ownership && { ...access.ownership, object } };
}

/** The question as far as it needs neither the caller nor the object. */
function baseAccess({ action, versionAction }: Permission, subject: Subject, policies: PolicyCache): Access {
  const { bucket, bucketInfo, key, version } = subject;
  const access: Access = { action, bucket, key, ...bucketAccess(bucketInfo, policies) };
  if (versionAction && version !== undefined) {
    access.action = versionAction;
    access.facts = { "s3:versionid": formatVersionId(version) };
  }
  return access;
}

/** The same question as `accessTo` asks, about an object that has been read already. */
export function accessToObject(
  permission: Permission,
  subject: Subject,
  { tags, acl }: Pick<Attributes, "tags" | "acl">,
  policies: PolicyCache,
): Access {
  const access = { ...baseAccess(permission, subject, policies), tags };
  const settings = subject.bucketInfo?.settings;
  const aclCounts = hasAcls(settings) && dependsOnObject(permission.action);
  return aclCounts ? withObjectAcl(access, objectAclOf(settings, acl)) : access;
}

/** The question for `authorize`, with all that deciding it takes. Every path to a bucket or an object asks this way. */
export async function accessTo(
  caller: Caller,
  permission: Permission,
  subject: Subject,
  context: S3Context,
): Promise<Access> {
  const { action, versionAction } = permission;
  const { bucket, bucketInfo, key, version } = subject;
  const access = baseAccess(permission, subject, context.policies);
  if (action === "s3:CreateBucket") access.ownership = { bucket: privateAcl(tenantOf(caller.identity) ?? DEPLOYMENT) };
  else if (action === "s3:PutObject" && access.ownership) access.ownership.isNewObject = true;
  // That a bucket is missing is no secret from a tenant, who finds it out by creating one.
  else if (bucket && !bucketInfo && tenantOf(caller.identity)) throw noSuchBucket(bucket);
  // A write ignores a version id, so it must not choose whose tags are judged.
  const named = versionAction && version;
  const aclCounts = hasAcls(bucketInfo?.settings) && dependsOnObject(action);
  if (!needsTags(caller, access) && (!aclCounts || isAllowed(caller, withObjectAcl(access, CLOSED_ACL)))) return access;

  const object = await context.store.headObject(bucket, key, named).catch((error: unknown) => {
    // A missing object has no ACL that could let a reader in to hear of it.
    if (aclCounts && isMissing(error) && mayList(caller, access)) throw error;
    return unlessAbsent(error);
  });
  access.tags = object?.tags;
  return aclCounts ? withObjectAcl(access, objectAclOf(bucketInfo?.settings, object?.acl)) : access;
}

/** The object may have been replaced since its ACL let the caller in. So the one that is really used is judged too. */
export function confirmAccess(
  { caller, access, bucketInfo }: Pick<S3Request, "caller" | "access" | "bucketInfo">,
  { acl }: { acl?: string },
): void {
  if (access.ownership?.object) authorize(caller, withObjectAcl(access, objectAclOf(bucketInfo?.settings, acl)));
}

/** That a key is missing is news only for those who may list it. Others get the refusal that they would get anyway. */
export function hideAbsence(error: unknown, caller: Caller, access: Access): unknown {
  return isMissing(error) && !mayList(caller, access) ? accessDenied(caller, access.action) : error;
}

function isMissing(error: unknown): boolean {
  return errorCode(error) === "NoSuchKey" || errorCode(error) === "NoSuchVersion";
}

function mayList(caller: Caller, { bucket, key, bucketPolicy, ownership }: Access): boolean {
  const facts = { "s3:prefix": key, "s3:delimiter": undefined, "s3:max-keys": undefined };
  return isAllowed(caller, { action: "s3:ListBucket", bucket, bucketPolicy, ownership, facts });
}

/** Whether the bucket is shown to somebody who may not list all buckets. What tenants share is not advertised. */
export function isVisible(caller: Caller, info: BucketInfo, policies: PolicyCache): boolean {
  const { bucketPolicy, ownership } = bucketAccess(info, policies);
  const owner = ownership?.bucket.owner ?? DEPLOYMENT;
  const access: BucketAccess = {
    bucketPolicy: owner === (tenantOf(caller.identity) ?? DEPLOYMENT) ? bucketPolicy : undefined,
    ownership: { bucket: privateAcl(owner) },
  };
  const facts = { "s3:prefix": "", "s3:delimiter": "/", "s3:max-keys": undefined };
  const actions = ["s3:ListBucket", "s3:GetBucketLocation"] as const;
  return actions.some((action) => isAllowed(caller, { ...access, action, bucket: info.name, facts }));
}
