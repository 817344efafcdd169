import { decodeHeaderValue } from "../../common/header-text.ts";
import { bucketOwnerOf } from "../../iam/bucket-owner.ts";
import { DEPLOYMENT } from "../../iam/ownership.ts";
import type { RequestHeaders } from "../../iam/signed-request.ts";
import { MANIFEST_HEADER } from "../../services/remote/replica-protocol.ts";
import type { BucketInfo } from "../../store/object-store.ts";
import { S3Error } from "../errors.ts";
import { field, group } from "../xml/output.ts";
import { objectAclOf } from "./bucket-access.ts";

const AWS_ACCOUNT_NUMBER = /^\d{12}$/;

export function accountFields(id: string): string {
  return field("ID", id) + field("DisplayName", id === DEPLOYMENT ? "bunker" : id);
}

export function ownerXml(id: string): string {
  return group("Owner", accountFields(id));
}

/** Gives the `Owner` of each entry of a listing. Most have no ACL of their own, and share one text. */
export function ownersIn(bucket: BucketInfo | undefined): (entry: { acl?: string }) => string {
  const usual = ownerXml(bucketOwnerOf(bucket?.settings));
  return ({ acl }) => (acl === undefined ? usual : ownerXml(objectAclOf(bucket?.settings, acl).owner));
}

export function uploadOwnerFields(bucket: BucketInfo | undefined, { acl }: { acl?: string }): string {
  const { owner } = objectAclOf(bucket?.settings, acl);
  return group("Initiator", accountFields(owner)) + ownerXml(owner);
}

/** As in policies, any account number stands for the deployment, which has none. From a site, it is a tenant's name. */
export function checkExpectedOwner(headers: RequestHeaders, name: string, bucket: BucketInfo | undefined): void {
  const expected = headers.get(name);
  if (!expected || !bucket) return;
  const owner = bucketOwnerOf(bucket.settings);
  const meansDeployment = AWS_ACCOUNT_NUMBER.test(expected) && headers.get(MANIFEST_HEADER) === undefined;
  if (decodeHeaderValue(expected) === owner || (meansDeployment && owner === DEPLOYMENT)) return;
  throw new S3Error("AccessDenied", `Access Denied: the bucket's owner is not the one in ${name}.`);
}
