import { NULL_VERSION } from "../../drive/slot.ts";
import type { Reply } from "../../http/reply.ts";
import { bucketOwnerOf } from "../../iam/bucket-owner.ts";
import type { Acl } from "../../iam/ownership.ts";
import {
  aclsNotSupported,
  aclXml,
  checkGrantees,
  checkNotBlocked,
  parseAclHeaders,
  parseAclXml,
} from "../access/acl.ts";
import { BUCKET_GRANTS, bucketAclOf, hasAcls, objectAclOf, updateAccess } from "../access/bucket-access.ts";
import { confirmAccess } from "../access/gate.ts";
import { S3Error } from "../errors.ts";
import { announce } from "../objects/announce.ts";
import { versionHeaders } from "../objects/object-headers.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { readSetting } from "../xml/body.ts";
import { parseXml } from "../xml/input.ts";
import { xmlReply } from "../xml/output.ts";

export async function getBucketAcl({ bucket }: S3Request, { store }: S3Context): Promise<Reply> {
  const { settings } = await store.headBucket(bucket);

  return xmlReply(aclXml(bucketAclOf(settings)));
}

export async function putBucketAcl(request: S3Request, context: S3Context): Promise<Reply> {
  const body = await readAclBody(request, context);
  const before = bucketAclOf((await context.store.headBucket(request.bucket)).settings);
  const acl = await parseAcl(request, body, before, context);

  await updateAccess(request, context, (settings) => {
    if (!hasAcls(settings)) throw aclsNotSupported();
    checkNotBlocked(acl, settings);
    return BUCKET_GRANTS.to(acl.grants);
  });

  return { status: 200, headers: {} };
}

export async function getObjectAcl(request: S3Request, { store }: S3Context): Promise<Reply> {
  const object = await store.headObject(request.bucket, request.key, request.version);
  confirmAccess(request, object);

  return xmlReply(aclXml(objectAclOf(request.bucketInfo?.settings, object.acl)), versionHeaders(request, object));
}

export async function putObjectAcl(request: S3Request, context: S3Context): Promise<Reply> {
  const body = await readAclBody(request, context);
  const { bucket, key, version, bucketInfo } = request;
  const object = await context.store.headObject(bucket, key, version);
  confirmAccess(request, object);
  const acl = await parseAcl(request, body, objectAclOf(bucketInfo?.settings, object.acl), context);
  checkNotBlocked(acl, bucketInfo?.settings);
  const seen = { etag: object.etag, modifiedAt: object.modifiedAt, acl: object.acl };

  const amendment = { acl: JSON.stringify(acl), seen };
  const amended = await context.store.amendObject(bucket, key, object.versionId ?? NULL_VERSION, amendment);
  await announce(request, context, "s3:ObjectAcl:Put", amended);

  return { status: 200, headers: versionHeaders(request, object) };
}

/** Empty when the ACL is in the headers. */
async function readAclBody(request: S3Request, context: S3Context): Promise<Uint8Array> {
  const body = await readSetting(request, context);
  if (request.bucketInfo && !hasAcls(request.bucketInfo.settings)) throw aclsNotSupported();
  return body;
}

async function parseAcl(request: S3Request, body: Uint8Array, before: Acl, context: S3Context): Promise<Acl> {
  const bucketOwner = bucketOwnerOf(request.bucketInfo?.settings);
  const inHeaders = parseAclHeaders(request.headers, before.owner, bucketOwner);
  if (inHeaders && body.length > 0)
    throw new S3Error("UnexpectedContent", "Give the ACL in headers or as XML, not both.");
  if (!inHeaders && body.length === 0) throw new S3Error("MissingSecurityHeader", "Give the ACL in headers or as XML.");
  const acl = inHeaders ?? parseAclXml(parseXml(body, "AccessControlPolicy"), before.owner);
  await checkGrantees(acl, { ...before, owner: bucketOwner }, context);
  return acl;
}
