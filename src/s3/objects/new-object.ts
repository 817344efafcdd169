/** What every way of writing an object shares. */

import { authorize, isAllowed } from "../../iam/authorize.ts";
import { bucketOwnerOf } from "../../iam/bucket-owner.ts";
import { type Acl, tenantOf } from "../../iam/ownership.ts";
import type { Attributes } from "../../set/objects.ts";
import { aclsNotSupported, CANNED_ACL, checkGrantees, checkNotBlocked, parseAclHeaders } from "../access/acl.ts";
import { hasAcls, isShared, ownershipRuleOf, privateAcl } from "../access/bucket-access.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { parseStorageClass, parseStoredHeaders } from "./attributes.ts";
import { encryptionOfNewObject } from "./encryption.ts";
import { defaultRetentionOf, lockOfNewObject } from "./object-lock.ts";
import { parseTags } from "./tags.ts";

export const REPLICATION_STATUS = "x-amz-replication-status";

type Write = Pick<S3Request, "caller" | "access" | "headers" | "bucketInfo">;

/** Only a tenant can own an object in another's bucket. */
function aclOfNewObject({ caller, headers, bucketInfo }: Write): Acl {
  const rule = ownershipRuleOf(bucketInfo?.settings);
  const bucketOwner = bucketOwnerOf(bucketInfo?.settings);
  const isHandedOver =
    rule === "BucketOwnerEnforced" ||
    (rule === "BucketOwnerPreferred" && headers.get(CANNED_ACL)?.toLowerCase() === "bucket-owner-full-control");
  const owner = (!isHandedOver && tenantOf(caller.identity)) || bucketOwner;
  return parseAclHeaders(headers, owner, bucketOwner) ?? privateAcl(owner);
}

/** Throws unless the writer may give the object the ACL that is in the headers. */
export async function admitAclOfNewObject(write: Write, context: S3Context): Promise<void> {
  const { caller, access, bucketInfo } = write;
  const acl = aclOfNewObject(write);
  if (!bucketInfo || !isShared(acl)) return;
  if (!access.ownership || !hasAcls(bucketInfo.settings)) throw aclsNotSupported();
  const { ownership } = access;
  if (acl.grants.some(({ id }) => id !== acl.owner && id !== ownership.bucket.owner)) {
    authorize(caller, {
      ...access,
      action: "s3:PutObjectAcl",
      ownership: { ...ownership, object: privateAcl(acl.owner) },
    });
  }
  checkNotBlocked(acl, bucketInfo.settings);
  await checkGrantees(acl, ownership.bucket, context);
}

/** An object that is the bucket owner's alone needs none stored. */
function storedAcl(write: Write): string | undefined {
  const acl = aclOfNewObject(write);
  return Bun.deepEquals(acl, privateAcl(bucketOwnerOf(write.bucketInfo?.settings))) ? undefined : JSON.stringify(acl);
}

/** Another store may mark what it replicates. Sending that on would go round for ever between two buckets that feed each other. */
function isForeignReplica({ headers, caller, access }: Write): boolean {
  return (
    headers.get(REPLICATION_STATUS) === "REPLICA" && isAllowed(caller, { ...access, action: "s3:ReplicateObject" })
  );
}

/** What the request asks for, with the bucket's default encryption. Its default retention waits for the completion. */
export function attributesOfUpload(request: S3Request, context: S3Context): Attributes {
  const { headers } = request;
  const attributes: Attributes = {
    storageClass: parseStorageClass(headers),
    headers: parseStoredHeaders(headers),
    tags: parseTags(headers),
    ...lockOfNewObject(request),
  };
  const encryption = encryptionOfNewObject(request, context);
  if (encryption) attributes.encryption = encryption;
  if (hasAcls(request.bucketInfo?.settings)) attributes.acl = storedAcl(request);
  if (isForeignReplica(request)) attributes.replication = { isReplica: true };
  return attributes;
}

/** What the request asks for, with the bucket's defaults. */
export function attributesOfObject(request: S3Request, context: S3Context): Attributes {
  const attributes = attributesOfUpload(request, context);
  const retention = attributes.retention ?? defaultRetentionOf(request.bucketInfo, request.caller.time);
  return retention ? { ...attributes, retention } : attributes;
}
