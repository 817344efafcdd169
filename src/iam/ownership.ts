/**
 * Owners and ACLs, as authorization sees them. Promises:
 * - Only a tenant owns anything, or can be named in a grant. All else belongs to the deployment.
 * - Owning gives nothing by itself, and neither does an ACL's grant to its own owner: an owner's rights come from the
 *   policy that makes them a tenant, and end with it.
 */
import { hash } from "node:crypto";
import type { Access } from "./authorize.ts";
import type { Identity } from "./keyring.ts";

/** The account of root and of everybody who is no tenant. It has the form of AWS's canonical user ids. */
export const DEPLOYMENT = hash("sha256", "bunker");

export const ALL_USERS = "http://acs.amazonaws.com/groups/global/AllUsers";
export const AUTHENTICATED_USERS = "http://acs.amazonaws.com/groups/global/AuthenticatedUsers";
export const LOG_DELIVERY = "http://acs.amazonaws.com/groups/s3/LogDelivery";

export const ACL_PERMISSIONS = ["READ", "WRITE", "READ_ACP", "WRITE_ACP", "FULL_CONTROL"] as const;
export type AclPermission = (typeof ACL_PERMISSIONS)[number];

/** To an account or to a group. It is stored in this form. */
export type Grant = { permission: AclPermission } & ({ id: string; uri?: never } | { uri: string; id?: never });

export interface Acl {
  owner: string;
  grants: readonly Grant[];
}

export interface Ownership {
  bucket: Acl;
  /** Left out where it plays no part: the object then counts as the bucket owner's, and as shared with nobody. */
  object?: Acl;
  /** The request writes the object, so what it sets on it is part of that write. */
  isNewObject?: boolean;
  ignoresPublicAcls?: boolean;
  restrictsPublicPolicy?: boolean;
}

const BY_BUCKET_ACL: ReadonlyMap<string, AclPermission> = new Map([
  ["s3:ListBucket", "READ"],
  ["s3:ListBucketVersions", "READ"],
  ["s3:ListBucketMultipartUploads", "READ"],
  ["s3:PutObject", "WRITE"],
  ["s3:DeleteObject", "WRITE"],
  ["s3:AbortMultipartUpload", "WRITE"],
  ["s3:ListMultipartUploadParts", "WRITE"],
  ["s3:GetBucketAcl", "READ_ACP"],
  ["s3:PutBucketAcl", "WRITE_ACP"],
]);

const BY_OBJECT_ACL: ReadonlyMap<string, AclPermission> = new Map([
  ["s3:GetObject", "READ"],
  ["s3:GetObjectVersion", "READ"],
  ["s3:GetObjectAcl", "READ_ACP"],
  ["s3:GetObjectVersionAcl", "READ_ACP"],
  ["s3:PutObjectAcl", "WRITE_ACP"],
  ["s3:PutObjectVersionAcl", "WRITE_ACP"],
]);

/** The id of the account that a tenant acts as. No user's name has an equals sign, and no DN starts as the last does. */
export function tenantOf(identity: Identity | undefined): string | undefined {
  if (!identity?.policies.some((policy) => policy.makesTenant)) return undefined;
  const { owner, user } = identity;
  return owner.type === "openid" ? `openid:${owner.provider}=${user}` : user;
}

/** Whether the object's owner and ACL decide the action, rather than the bucket's. */
export function dependsOnObject(action: string): boolean {
  return BY_OBJECT_ACL.has(action);
}

export function isPublicGrant({ uri }: Grant): boolean {
  return uri === ALL_USERS || uri === AUTHENTICATED_USERS;
}

function ownerFor(action: string, { bucket, object }: Ownership): string {
  return object && dependsOnObject(action) ? object.owner : bucket.owner;
}

export function isOwner(identity: Identity | undefined, { action, ownership }: Access): boolean {
  return ownership !== undefined && tenantOf(identity) === ownerFor(action, ownership);
}

/** A bucket's policy cannot give away what another account owns, nor reach outsiders past a public access block. */
export function bucketPolicyMayGive(
  identity: Identity | undefined,
  { action, ownership, bucketPolicy }: Access,
): boolean {
  if (!ownership) return true;
  const { bucket, isNewObject, restrictsPublicPolicy } = ownership;
  if (!isNewObject && ownerFor(action, ownership) !== bucket.owner) return false;
  if (!restrictsPublicPolicy || !bucketPolicy?.isPublic) return true;
  return identity !== undefined && (tenantOf(identity) ?? DEPLOYMENT) === bucket.owner;
}

export function isGranted(identity: Identity | undefined, { action, ownership }: Access): boolean {
  if (!ownership) return false;
  const { bucket, object, isNewObject, ignoresPublicAcls } = ownership;
  const tenant = tenantOf(identity);
  const isGrantee = ({ id, uri }: Grant, owner: string): boolean =>
    id === undefined
      ? !ignoresPublicAcls && (uri === ALL_USERS || (uri === AUTHENTICATED_USERS && identity !== undefined))
      : id === tenant && id !== owner;
  const gives = ({ owner, grants }: Acl, needed: AclPermission | undefined): boolean =>
    needed !== undefined &&
    grants.some((grant) => [needed, "FULL_CONTROL"].includes(grant.permission) && isGrantee(grant, owner));

  if (isNewObject && (action === "s3:PutObjectAcl" || action === "s3:PutObjectTagging")) return gives(bucket, "WRITE");
  const needed = BY_OBJECT_ACL.get(action);
  if (needed === undefined) return gives(bucket, BY_BUCKET_ACL.get(action));
  return object !== undefined && gives(object, needed);
}
