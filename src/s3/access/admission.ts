/** The check that every S3 request passes before its operation runs, from its row of the routing table. */

import type { Clock } from "../../common/clock.ts";
import { errorCode } from "../../common/errors.ts";
import { renewCaller } from "../../iam/authenticator.ts";
import { type Access, accessDenied, authorize, isAllowed, mayBeAllowed } from "../../iam/authorize.ts";
import type { Caller, RequestHeaders } from "../../iam/signed-request.ts";
import { encryptionFacts } from "../objects/encryption.ts";
import { admitAclOfNewObject } from "../objects/new-object.ts";
import { lockFacts, parseLockHeaders } from "../objects/object-lock.ts";
import type { Permission, S3Context, S3Request } from "../operation.ts";
import { hasAclHeaders } from "./acl.ts";
import { accessTo, findBucket, type Subject } from "./gate.ts";
import { checkExpectedOwner } from "./owner.ts";

/** Throws unless the request may go on. Returns what was asked of the policies. */
export async function admit(
  caller: Caller,
  permission: Permission,
  subject: Subject,
  headers: RequestHeaders,
  context: S3Context,
): Promise<Access> {
  const access = await accessTo(caller, permission, subject, context);
  const { action } = access;
  // A bucket can only be made in this region, whatever the body will ask for.
  if (action === "s3:CreateBucket") access.facts = { "s3:locationconstraint": context.region || undefined };
  const lock = action === "s3:PutObject" && parseLockHeaders(headers, caller.time);
  if (lock) access.facts = lockFacts(lock, caller.time);
  const uploadId = action === "s3:PutObject" && caller.request.query.get("uploadId");
  if (uploadId && !isAllowed(caller, access) && mayBeAllowed(caller, access)) {
    access.facts = await factsOfUpload(subject, uploadId, caller.time, context);
  }

  if (permission.authorizes === undefined) authorize(caller, access);
  else if (!mayBegin(caller, permission.authorizes, access)) throw accessDenied(caller, action);
  checkExpectedOwner(
    headers,
    "x-amz-expected-bucket-owner",
    action === "s3:CreateBucket" ? undefined : subject.bucketInfo,
  );

  if (action === "s3:PutObject" && hasAclHeaders(headers)) {
    await admitAclOfNewObject({ caller, access, headers, bucketInfo: subject.bucketInfo }, context);
  }
  if (action === "s3:PutObject" && headers.get("x-amz-tagging")) {
    authorize(caller, { ...access, action: "s3:PutObjectTagging" });
  }
  if (action === "s3:PutObject" || action === "s3:DeleteObject" || action === "s3:DeleteObjectVersion") {
    for (const name of ["if-match", "if-none-match"]) authorizeEtagCondition(caller, access, headers.get(name));
  }
  return access;
}

/**
 * A client can hold a body back for as long as it likes. By its end the caller may have lost their rights, or the
 * bucket's name may have passed to somebody else.
 */
export async function admitAgain(
  request: S3Request,
  permission: Permission,
  context: S3Context & { clock: Clock },
): Promise<void> {
  const { keyring, clock } = context;
  const before = request.caller;
  const caller = before.identity ? await renewCaller(before, keyring, clock) : { ...before, time: clock.now() };
  if (!caller) throw accessDenied(before, request.access.action);
  const bucketInfo = await findBucket(request.bucket, context);
  const access = await admit(caller, permission, { ...request, bucketInfo }, request.headers, context);
  Object.assign(request, { caller, bucketInfo, access });
}

/** Clients ask for encryption and a lock when they start an upload, and do not repeat that with its parts. */
async function factsOfUpload(
  { bucket, key }: Subject,
  uploadId: string,
  now: number,
  { store }: S3Context,
): Promise<Access["facts"]> {
  try {
    const { upload } = await store.listParts(bucket, key, uploadId, 0, 1);
    return { ...encryptionFacts(upload.encryption), ...lockFacts(upload, now) };
  } catch (error) {
    if (errorCode(error) === "NoSuchUpload" || errorCode(error) === "NoSuchBucket") return undefined;
    throw error;
  }
}

function mayBegin(caller: Caller, later: Permission["authorizes"], access: Access): boolean {
  if (later === "each bucket") return caller.identity !== undefined;
  if (mayBeAllowed(caller, access)) return true;
  return later === "each key" && mayBeAllowed(caller, { ...access, action: "s3:DeleteObjectVersion" });
}

/** A condition on the ETag tells whether a guess at the content is right. */
export function authorizeEtagCondition(caller: Caller, access: Access, etag: string | undefined): void {
  if (etag !== undefined && etag !== "*") authorize(caller, { ...access, action: "s3:GetObject" });
}
