/** What a bucket keeps about who may use it. With none of it, the bucket is the deployment's and has no ACLs. */
import { BUCKET_OWNER, bucketOwnerOf } from "../../iam/bucket-owner.ts";
import type { Acl, Grant, Ownership } from "../../iam/ownership.ts";
import { defineBucketSetting } from "../../store/bucket-setting.ts";
import type { BucketSettings } from "../../store/object-store.ts";
import { S3Error } from "../errors.ts";
import type { S3Context, S3Request } from "../operation.ts";

export const OWNERSHIP_RULES = ["BucketOwnerEnforced", "BucketOwnerPreferred", "ObjectWriter"] as const;
export type OwnershipRule = (typeof OWNERSHIP_RULES)[number];

export const PUBLIC_ACCESS_FLAGS = [
  "BlockPublicAcls",
  "IgnorePublicAcls",
  "BlockPublicPolicy",
  "RestrictPublicBuckets",
] as const;
export type PublicAccessBlock = Partial<Record<(typeof PUBLIC_ACCESS_FLAGS)[number], boolean>>;

export const BUCKET_GRANTS = defineBucketSetting<readonly Grant[]>("acl");
/** `none` is a bucket whose controls were deleted, which acts as `ObjectWriter`. */
export const OBJECT_OWNERSHIP = defineBucketSetting<OwnershipRule | "none">("object-ownership");
export const PUBLIC_ACCESS_BLOCK = defineBucketSetting<PublicAccessBlock>("public-access-block");

type Settings = BucketSettings | undefined;

export function ownershipRuleOf(settings: Settings): OwnershipRule | "none" {
  return OBJECT_OWNERSHIP.of(settings) ?? "BucketOwnerEnforced";
}

export function hasAcls(settings: Settings): boolean {
  return ownershipRuleOf(settings) !== "BucketOwnerEnforced";
}

export function privateAcl(owner: string): Acl {
  return { owner, grants: [{ id: owner, permission: "FULL_CONTROL" }] };
}

export function isShared({ owner, grants }: Acl): boolean {
  return grants.some(({ id }) => id !== owner);
}

export function bucketAclOf(settings: Settings): Acl {
  const owner = bucketOwnerOf(settings);
  const grants = hasAcls(settings) && BUCKET_GRANTS.of(settings);
  return grants ? { owner, grants } : privateAcl(owner);
}

/** From what an object or an upload has stored, which is kept but means nothing while the bucket has no ACLs. */
export function objectAclOf(settings: Settings, stored: string | undefined): Acl {
  return stored !== undefined && hasAcls(settings) ? JSON.parse(stored) : privateAcl(bucketOwnerOf(settings));
}

/** Undefined when policies alone decide. */
export function ownershipOf(settings: Settings): Ownership | undefined {
  const block = PUBLIC_ACCESS_BLOCK.of(settings);
  if (!block && !hasAcls(settings) && BUCKET_OWNER.of(settings) === undefined) return undefined;
  return {
    bucket: bucketAclOf(settings),
    ignoresPublicAcls: block?.IgnorePublicAcls,
    restrictsPublicPolicy: block?.RestrictPublicBuckets,
  };
}

export function blockedAsPublic(flag: keyof PublicAccessBlock): S3Error {
  return new S3Error("AccessDenied", `Access Denied: the bucket's ${flag} setting keeps it from being public.`);
}

/** The name may have passed to another tenant's bucket since the request was let in. */
export function updateAccess(
  { bucket, bucketInfo }: S3Request,
  { store }: S3Context,
  changes: (settings: BucketSettings) => BucketSettings,
): Promise<void> {
  return store.updateBucket(bucket, (settings) => {
    if (bucketOwnerOf(settings) === bucketOwnerOf(bucketInfo?.settings)) return changes(settings);
    throw new S3Error("AccessDenied", "Access Denied: the bucket has another owner now.");
  });
}
