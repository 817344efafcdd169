/** Authorization with what only the store knows: the bucket's policy, and the object's tags if a policy asks for them. */
import { errorCode } from "../common/errors.ts";
import { type Access, accessDenied, isAllowed } from "../iam/authorize.ts";
import type { PolicyCache } from "../iam/policy/cache.ts";
import type { Policy } from "../iam/policy/policy.ts";
import type { Caller } from "../iam/signed-request.ts";
import type { BucketInfo } from "../store/object-store.ts";
import { formatVersionId } from "./names.ts";
import type { Permission, S3Context } from "./operation.ts";

/** The bucket setting that holds the policy, as it was given. */
export const POLICY_SETTING = "policy";

/** What a caller wants to act on. The bucket and the key may be empty. */
export interface Subject {
  bucket: string;
  /** Undefined when there is no such bucket. */
  bucketInfo: BucketInfo | undefined;
  key: string;
  version?: string;
}

/** The caller learns what is missing only later, and only if they are allowed. */
function unlessAbsent(error: unknown): undefined {
  if (["NoSuchBucket", "NoSuchKey", "NoSuchVersion", "MethodNotAllowed"].includes(errorCode(error) ?? ""))
    return undefined;
  throw error;
}

export function bucketPolicyOf(bucket: BucketInfo | undefined, policies: PolicyCache): Policy | undefined {
  const text = bucket?.settings[POLICY_SETTING];
  return text === undefined ? undefined : policies.get(text, bucket?.name);
}

export async function findBucket(bucket: string, { store }: S3Context): Promise<BucketInfo | undefined> {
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

/** The question for `authorize`, with all that deciding it takes. Every path to a bucket or an object asks this way. */
export async function accessTo(
  caller: Caller,
  { action, versionAction }: Permission,
  { bucket, bucketInfo, key, version }: Subject,
  context: S3Context,
): Promise<Access> {
  const access: Access = { action, bucket, key, bucketPolicy: bucketPolicyOf(bucketInfo, context.policies) };
  // A write ignores a version id, so it must not choose whose tags are judged.
  const named = versionAction && version;
  if (versionAction && named !== undefined) {
    access.action = versionAction;
    access.facts = { "s3:versionid": formatVersionId(named) };
  }
  if (needsTags(caller, access))
    access.tags = (await context.store.headObject(bucket, key, named).catch(unlessAbsent))?.tags;
  return access;
}

/** That a key is missing is news only for those who may list it. Others get the refusal that they would get anyway. */
export function hideAbsence(error: unknown, caller: Caller, { action, bucket, key, bucketPolicy }: Access): unknown {
  if (errorCode(error) !== "NoSuchKey" && errorCode(error) !== "NoSuchVersion") return error;
  const facts = { "s3:prefix": key, "s3:delimiter": undefined, "s3:max-keys": undefined };
  return isAllowed(caller, { action: "s3:ListBucket", bucket, bucketPolicy, facts })
    ? error
    : accessDenied(caller, action);
}

/** Whether the bucket is shown to somebody who may not list all buckets. */
export function isVisible(caller: Caller, bucket: string, bucketPolicy: Policy | undefined): boolean {
  const facts = { "s3:prefix": "", "s3:delimiter": "/", "s3:max-keys": undefined };
  const actions = ["s3:ListBucket", "s3:GetBucketLocation"] as const;
  return actions.some((action) => isAllowed(caller, { action, bucket, bucketPolicy, facts }));
}
