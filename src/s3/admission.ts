/** The check that every S3 request passes before its operation runs, from its row of the routing table. */
import { type Access, accessDenied, authorize, mayBeAllowed } from "../iam/authorize.ts";
import type { Policy } from "../iam/policy/policy.ts";
import type { Caller, RequestHeaders } from "../iam/signed-request.ts";
import type { RequestDetails } from "./exchange.ts";
import type { Permission } from "./operation.ts";

export function accessFor(
  route: Permission,
  { bucket, key, query }: RequestDetails,
  bucketPolicy: Policy | undefined,
  region: string,
): Access {
  const { action, versionAction } = route;
  const versionId = versionAction && query.get("versionId");
  if (versionAction && versionId)
    return { action: versionAction, bucket, key, bucketPolicy, facts: { "s3:versionid": versionId } };
  // A bucket can only be made in this region, whatever the body will ask for.
  const facts = action === "s3:CreateBucket" ? { "s3:locationconstraint": region || undefined } : undefined;
  return { action, bucket, key, bucketPolicy, facts };
}

export function admit(caller: Caller, { authorizesEach }: Permission, access: Access, headers: RequestHeaders): void {
  if (authorizesEach === undefined) authorize(caller, access);
  else if (!mayBegin(caller, authorizesEach, access)) throw accessDenied(caller, access.action);

  const { action } = access;
  if (action === "s3:PutObject" && headers.get("x-amz-tagging"))
    authorize(caller, { ...access, action: "s3:PutObjectTagging" });
  if (action === "s3:PutObject" || action.startsWith("s3:DeleteObject")) {
    for (const name of ["if-match", "if-none-match"]) authorizeEtagCondition(caller, access, headers.get(name));
  }
}

function mayBegin(caller: Caller, each: "bucket" | "key", access: Access): boolean {
  if (each === "bucket") return caller.identity !== undefined;
  return mayBeAllowed(caller, access) || mayBeAllowed(caller, { ...access, action: "s3:DeleteObjectVersion" });
}

/** A condition on the ETag tells whether a guess at the content is right. */
export function authorizeEtagCondition(caller: Caller, access: Access, etag: string | undefined): void {
  if (etag !== undefined && etag !== "*") authorize(caller, { ...access, action: "s3:GetObject" });
}
