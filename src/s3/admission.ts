/** The check that every S3 request passes before its operation runs, from its row of the routing table. */

import { type Access, accessDenied, authorize, mayBeAllowed } from "../iam/authorize.ts";
import type { Caller, RequestHeaders } from "../iam/signed-request.ts";
import { hasAclHeaders } from "./acl.ts";
import { accessTo, type Subject } from "./gate.ts";
import { admitAclOfNewObject } from "./new-object.ts";
import { lockFacts, parseLockHeaders } from "./object-lock.ts";
import type { Permission, S3Context } from "./operation.ts";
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

function mayBegin(caller: Caller, later: Permission["authorizes"], access: Access): boolean {
  if (later === "each bucket") return caller.identity !== undefined;
  if (mayBeAllowed(caller, access)) return true;
  return later === "each key" && mayBeAllowed(caller, { ...access, action: "s3:DeleteObjectVersion" });
}

/** A condition on the ETag tells whether a guess at the content is right. */
export function authorizeEtagCondition(caller: Caller, access: Access, etag: string | undefined): void {
  if (etag !== undefined && etag !== "*") authorize(caller, { ...access, action: "s3:GetObject" });
}
