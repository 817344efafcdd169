/** The three ways to state an ACL: a canned name, grant headers, and XML. */
import { decodeHeaderValue } from "../../common/header-text.ts";
import {
  ACL_PERMISSIONS,
  type Acl,
  type AclPermission,
  ALL_USERS,
  AUTHENTICATED_USERS,
  DEPLOYMENT,
  type Grant,
  isPublicGrant,
  LOG_DELIVERY,
  tenantOf,
} from "../../iam/ownership.ts";
import type { RequestHeaders } from "../../iam/signed-request.ts";
import type { BucketSettings } from "../../store/object-store.ts";
import { invalidArgument, S3Error } from "../errors.ts";
import { MAX_GRANTEE_LENGTH, MAX_GRANTS } from "../limits.ts";
import type { S3Context } from "../operation.ts";
import type { XmlElement } from "../xml/input.ts";
import { each, field, group, root } from "../xml/output.ts";
import { blockedAsPublic, PUBLIC_ACCESS_BLOCK, privateAcl } from "./bucket-access.ts";
import { accountFields, ownerXml } from "./owner.ts";

export const CANNED_ACL = "x-amz-acl";

const GRANT_HEADERS = ACL_PERMISSIONS.map(
  (permission) => [`x-amz-grant-${permission.toLowerCase().replace("_", "-")}`, permission] as const,
);
const GROUPS = [ALL_USERS, AUTHENTICATED_USERS, LOG_DELIVERY];
/** Such as `id="alice",`. The quotes are optional. */
const GRANTEE = /\s*(\w+)\s*=\s*(?:"([^"]*)"|([^",\s]+))\s*(?:,|$)/gy;
const XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"';

/** What each adds to the owner's full control. Without a group, it is for the bucket's owner. */
const CANNED: ReadonlyMap<string, { uri?: string; permissions: AclPermission[] }> = new Map([
  ["private", { permissions: [] }],
  ["aws-exec-read", { permissions: [] }],
  ["public-read", { uri: ALL_USERS, permissions: ["READ"] }],
  ["public-read-write", { uri: ALL_USERS, permissions: ["READ", "WRITE"] }],
  ["authenticated-read", { uri: AUTHENTICATED_USERS, permissions: ["READ"] }],
  ["log-delivery-write", { uri: LOG_DELIVERY, permissions: ["WRITE", "READ_ACP"] }],
  ["bucket-owner-read", { permissions: ["READ"] }],
  ["bucket-owner-full-control", { permissions: ["FULL_CONTROL"] }],
]);

/** Clients send these by habit, in any case. Other names must be spelt as a policy's condition would spell them. */
const HABITUAL = /^(private|bucket-owner-(read|full-control))$/i;

export function hasAclHeaders(headers: RequestHeaders): boolean {
  return Boolean(headers.get(CANNED_ACL)) || GRANT_HEADERS.some(([name]) => headers.get(name));
}

/** Undefined when the headers state none. */
export function parseAclHeaders(headers: RequestHeaders, owner: string, bucketOwner: string): Acl | undefined {
  if (!hasAclHeaders(headers)) return undefined;
  const name = headers.get(CANNED_ACL);
  const grants = GRANT_HEADERS.flatMap(([header, permission]) => parseGrantHeader(headers, header, permission));
  if (!name) return { owner, grants: checkCount(grants) };
  if (grants.length > 0)
    throw new S3Error("InvalidRequest", "Specifying both Canned ACLs and Header Grants is not allowed");

  const canned = CANNED.get(HABITUAL.test(name) ? name.toLowerCase() : name);
  if (!canned)
    throw invalidArgument(CANNED_ACL, name, `${CANNED_ACL} must be one of ${[...CANNED.keys()].join(", ")}.`);
  const { uri, permissions } = canned;
  if (!uri && owner === bucketOwner) return privateAcl(owner);
  const added = permissions.map((permission): Grant => (uri ? { uri, permission } : { id: bucketOwner, permission }));
  return { owner, grants: [...added, ...privateAcl(owner).grants] };
}

function parseGrantHeader(headers: RequestHeaders, name: string, permission: AclPermission): Grant[] {
  const text = decodeHeaderValue(headers.get(name) ?? "");
  const grantees = [...text.matchAll(GRANTEE)];
  if (grantees.reduce((length, [match]) => length + match.length, 0) < text.length) {
    throw invalidArgument(name, text, `${name} must be a list such as id="NAME", uri="GROUP".`);
  }
  return grantees.map(([, kind = "", quoted, bare]) => toGrant(kind, quoted ?? bare ?? "", permission));
}

function toGrant(kind: string, value: string, permission: AclPermission): Grant {
  switch (kind.toLowerCase()) {
    case "id":
      if (value !== "" && value.length <= MAX_GRANTEE_LENGTH) return { id: value, permission };
      throw invalidArgument("CanonicalUser/ID", value, `An id has 1 to ${MAX_GRANTEE_LENGTH} characters.`);
    case "uri":
      if (GROUPS.includes(value)) return { uri: value, permission };
      throw invalidArgument("Group/URI", value, `A group is one of ${GROUPS.join(", ")}.`);
    case "emailaddress":
      throw new S3Error("UnresolvableGrantByEmailAddress", "Accounts have no e-mail address here. Grant by id.");
    default:
      throw invalidArgument("Grantee", kind, "A grantee is named by id or by uri.");
  }
}

function malformedAcl(cause: string): S3Error {
  return new S3Error("MalformedACLError", `The ACL you provided is not valid: ${cause}.`);
}

function checkCount(grants: Grant[]): Grant[] {
  if (grants.length > MAX_GRANTS) throw malformedAcl(`it has more than ${MAX_GRANTS} grants`);
  return grants;
}

export function parseAclXml(document: XmlElement, owner: string): Acl {
  const named = document.only("Owner", "AccessControlList").optional("Owner")?.value("ID");
  if (named && named !== owner) throw new S3Error("AccessDenied", "Access Denied: an ACL cannot change the owner.");
  const grants = document.optional("AccessControlList")?.only("Grant").all("Grant") ?? [];
  return { owner, grants: checkCount(grants.map(parseGrantXml)) };
}

function parseGrantXml(grant: XmlElement): Grant {
  const permission = ACL_PERMISSIONS.find((one) => one === grant.value("Permission"));
  if (!permission) throw malformedAcl(`a Permission must be one of ${ACL_PERMISSIONS.join(", ")}`);
  const [name, ...others] = grant.required("Grantee").children.filter((child) => child.name !== "DisplayName");
  if (!name || others.length > 0) throw malformedAcl("a Grantee must have either an ID or a URI");
  return toGrant(name.name, name.text.trim(), permission);
}

/** Their order means nothing. Groups come first, where whoever checks for public access sees them. */
export function aclXml({ owner, grants }: Acl): string {
  const grantXml = ({ id, uri, permission }: Grant): string => {
    const [type, fields] = id === undefined ? ["Group", field("URI", uri)] : ["CanonicalUser", accountFields(id)];
    return group("Grant", `<Grantee ${XSI} xsi:type="${type}">${fields}</Grantee>`, field("Permission", permission));
  };
  const sorted = grants.toSorted((one, other) => Number(!one.uri) - Number(!other.uri));
  return root("AccessControlPolicy", ownerXml(owner), group("AccessControlList", each(sorted, grantXml)));
}

/**
 * A grant to somebody who is no tenant would give nothing, so it is refused. Those in `before` pass, or an ACL could
 * not be edited once one of them has left. So do people from LDAP and OpenID, who may not have signed in yet.
 */
export async function checkGrantees(acl: Acl, before: Acl, { keyring }: S3Context): Promise<void> {
  const known = new Set([DEPLOYMENT, acl.owner, before.owner, ...before.grants.map(({ id }) => id)]);
  for (const id of new Set(acl.grants.map((grant) => grant.id))) {
    if (id === undefined || known.has(id) || id.includes("=") || tenantOf(await keyring.find(id)) === id) continue;
    throw invalidArgument("CanonicalUser/ID", id, "No tenant has this id. Name other users in a bucket policy.");
  }
}

export function checkNotBlocked({ grants }: Acl, settings: BucketSettings | undefined): void {
  if (PUBLIC_ACCESS_BLOCK.of(settings)?.BlockPublicAcls && grants.some(isPublicGrant)) {
    throw blockedAsPublic("BlockPublicAcls");
  }
}

export function aclsNotSupported(): S3Error {
  const message = "The bucket does not allow ACLs. Use a bucket policy, or change its ownership controls.";
  return new S3Error("AccessControlListNotSupported", message);
}

export function sharedBucketNeedsAcls(): S3Error {
  const message = "A bucket whose ObjectOwnership is BucketOwnerEnforced cannot have an ACL that grants to others.";
  return new S3Error("InvalidBucketAclWithObjectOwnership", message);
}
