/**
 * Who may do what. Promises:
 * - A Deny in any policy wins, and nothing is allowed unless a policy or an ACL allows it, or the key is root's.
 * - A narrowing policy only takes away, also from what a bucket policy or an ACL gives.
 * - A bucket policy's Deny binds root too, but never keeps root or the bucket's owner from replacing that policy.
 * - No bucket policy binds a linked site: what it sends has passed the same policy there.
 */

import { AuthError } from "./errors.ts";
import { factsOf } from "./facts.ts";
import { isSiteKey } from "./keyring.ts";
import { bucketPolicyMayGive, isGranted, isOwner, type Ownership, tenantOf } from "./ownership.ts";
import type { Policy, Principal, Question, Verdict } from "./policy/policy.ts";
import type { Caller } from "./signed-request.ts";

/** An action as a policy names it. */
export type Action = `${"s3" | "admin" | "sts"}:${string}`;

/** An action on the service, a bucket or an object. */
export interface Access {
  action: Action;
  bucket?: string;
  key?: string;
  bucketPolicy?: Policy;
  /** Absent when policies alone decide. */
  ownership?: Ownership;
  /** Those that the object has now. */
  tags?: readonly (readonly [string, string])[];
  /** Those that the request sets, when they are not in its headers. */
  requestTags?: [string, string][];
  /** Condition keys, in lower case, that the operation knows better than the request does. */
  facts?: Readonly<Record<string, string | number | undefined>>;
}

const BUCKET_POLICY_ACTIONS: readonly Action[] = ["s3:GetBucketPolicy", "s3:PutBucketPolicy", "s3:DeleteBucketPolicy"];

function principalOf({ identity }: Caller): Principal {
  return { type: identity?.owner.type, name: identity?.user, tenant: tenantOf(identity) };
}

export function judge(caller: Caller, access: Access): Verdict {
  const { identity } = caller;
  const { action, bucket = "", key } = access;
  const isRoot = identity?.owner.type === "root";
  const isExempt = BUCKET_POLICY_ACTIONS.includes(action) && (isRoot || isOwner(identity, access));
  const isSite = isRoot && identity.kind === "accessKey" && isSiteKey(identity.accessKey);
  const bucketPolicy = isExempt || isSite ? undefined : access.bucketPolicy;
  if (isRoot && !bucketPolicy && identity.limits.length === 0) return "allow";

  const resource = key ? `${bucket}/${key}` : bucket;
  const question: Question = { action, resource, principal: principalOf(caller), facts: factsOf(caller, access) };
  const ofBucket = bucketPolicy?.judge(question);
  if (ofBucket === "deny") return "deny";
  let isAllowed =
    isRoot || (ofBucket === "allow" && bucketPolicyMayGive(identity, access)) || isGranted(identity, access);
  for (const policy of identity?.policies ?? []) {
    const verdict = policy.judge(question);
    if (verdict === "deny") return "deny";
    isAllowed ||= verdict === "allow";
  }
  for (const limit of identity?.limits ?? []) {
    const verdict = limit.judge(question);
    if (verdict === "deny") return "deny";
    isAllowed &&= verdict === "allow";
  }
  return isAllowed ? "allow" : "none";
}

export function isAllowed(caller: Caller, access: Access): boolean {
  return judge(caller, access) === "allow";
}

/** Throws `AccessDenied` unless the caller may. It never waits: a caller comes with its policies. */
export function authorize(caller: Caller, access: Access): void {
  if (!isAllowed(caller, access)) throw accessDenied(caller, access.action);
}

/** False when no resource at all can be allowed, which tells a stranger before the resources are known. */
export function mayBeAllowed(caller: Caller, access: Access): boolean {
  const { action, bucketPolicy } = access;
  if (isGranted(caller.identity, access)) return true;
  const principal = principalOf(caller);
  const policies = [bucketPolicy, ...(caller.identity?.policies ?? [])];
  return principal.type === "root" || policies.some((policy) => policy?.mayAllow(action, principal));
}

/** The same words whatever the reason, which could tell that a bucket exists. */
export function accessDenied({ identity }: Caller, action: Action): AuthError {
  const cause = identity ? "is not allowed for this access key" : "needs a signed request";
  return new AuthError("AccessDenied", `Access Denied: ${action} ${cause}.`);
}
