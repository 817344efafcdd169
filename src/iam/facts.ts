/** The condition keys of a request. Each is worked out only when a policy asks for it. */

import { isUtf8 } from "node:buffer";
import { unescape as unescapePercents } from "node:querystring";
import type { Access } from "./authorize.ts";
import type { Identity } from "./keyring.ts";
import { isOwner } from "./ownership.ts";
import type { Facts } from "./policy/patterns.ts";
import { EXISTING_TAG, IS_OWNER, REQUEST_TAG } from "./policy/vocabulary.ts";
import { type Caller, withQueryHeaders } from "./signed-request.ts";

type Value = string | number | boolean | readonly string[] | null | undefined;
type Read = (caller: Caller, access: Access) => Value;

const HEADER_KEY = /^s3:(x-amz-.+|if-match)$/;

/** Decoded as the operations decode it, so that a policy judges the text that will be used. */
function header({ request }: Caller, name: string): string | undefined {
  const value = withQueryHeaders(request).get(name);
  // Operations take an empty one for none, so it must not satisfy a policy that demands one.
  if (value === "" && name.startsWith("x-amz-")) return undefined;
  const bytes = Buffer.from(value ?? "", "latin1");
  return value && isUtf8(bytes) ? bytes.toString() : value;
}

/** Operations take a directive in any case. */
function directive(caller: Caller, kind: "metadata" | "tagging"): string | undefined {
  return header(caller, `x-amz-${kind}-directive`)?.toUpperCase();
}

/** A policy asks for it to keep objects from being replaced, and only `*` does that. */
function ifNoneMatch(caller: Caller, { action }: Access): string | undefined {
  const value = header(caller, "if-none-match");
  return action === "s3:PutObject" && value !== "*" ? undefined : value;
}

/** Other operations ignore these parameters, so there a client could claim whatever suits it. */
function listingParameter(name: string): Read {
  return ({ request }, { action }) => (action.startsWith("s3:ListBucket") ? request.query.get(name) : undefined);
}

function requestTags(caller: Caller, access: Access): URLSearchParams {
  if (access.requestTags) return new URLSearchParams(access.requestTags);
  const isCopy = caller.request.method === "PUT" && header(caller, "x-amz-copy-source") !== undefined;
  const isUsed = !isCopy || directive(caller, "tagging") === "REPLACE";
  return new URLSearchParams(`?${(isUsed && header(caller, "x-amz-tagging")) || ""}`);
}

/** Decoded and without the optional slash, so that another spelling cannot slip past a Deny. */
function copySource(caller: Caller): string | undefined {
  const source = header(caller, "x-amz-copy-source")?.replace(/\?versionId=[^?]*$/, "");
  return source && unescapePercents(source).replace(/^\//, "");
}

/** Starting an upload and sending its parts need `s3:PutObject` too, but create nothing yet. */
function createsObject({ request: { method, query } }: Caller, { action }: Access): boolean | undefined {
  return action === "s3:PutObject" ? !query.has(method === "POST" ? "uploads" : "uploadId") : undefined;
}

function principalType(identity: Identity | undefined): string {
  if (!identity) return "Anonymous";
  return { root: "Account", user: "User", ldap: "AssumedRole", openid: "AssumedRole" }[identity.owner.type];
}

function authType({ signature }: Caller): string | undefined {
  if (signature?.isForm) return "POST";
  return signature && (signature.isPresigned ? "REST-QUERY-STRING" : "REST-HEADER");
}

function principalArn({ identity }: Caller): string | undefined {
  return identity && `arn:aws:iam:::${identity.owner.type === "root" ? "root" : `user/${identity.user}`}`;
}

const fromLdap =
  (read: (identity: Identity) => Value): Read =>
  ({ identity }) =>
    identity?.owner.type === "ldap" ? read(identity) : undefined;

const READERS: ReadonlyMap<string, Read> = new Map<string, Read>([
  ["aws:currenttime", ({ time }) => new Date(time).toISOString()],
  ["aws:epochtime", ({ time }) => Math.floor(time / 1000)],
  ["aws:groups", ({ identity }) => identity?.groups],
  ["aws:principalarn", principalArn],
  ["aws:principalisawsservice", ({ identity }) => identity && false],
  ["aws:principaltype", ({ identity }) => principalType(identity)],
  ["aws:referer", (caller) => header(caller, "referer")],
  ["aws:securetransport", ({ request }) => request.isSecure ?? false],
  ["aws:sourceip", ({ request }) => request.clientAddress],
  ["aws:useragent", (caller) => header(caller, "user-agent")],
  ["aws:userid", ({ user }) => user],
  ["aws:username", ({ user }) => user],
  [IS_OWNER, ({ identity }, access) => isOwner(identity, access)],
  ["ldap:groups", fromLdap(({ groups }) => groups)],
  ["ldap:user", fromLdap(({ user }) => user)],
  ["ldap:username", fromLdap(({ login }) => login)],
  ["s3:authtype", authType],
  ["s3:delimiter", listingParameter("delimiter")],
  ["s3:if-none-match", ifNoneMatch],
  ["s3:max-keys", listingParameter("max-keys")],
  ["s3:objectcreationoperation", createsObject],
  ["s3:prefix", listingParameter("prefix")],
  ["s3:requestobjecttagkeys", (caller, access) => [...requestTags(caller, access).keys()]],
  ["s3:signatureage", ({ signature, time }) => signature?.signedAt && Math.max(0, time - signature.signedAt)],
  ["s3:signatureversion", ({ signature }) => signature?.algorithm],
  ["s3:tlsversion", ({ request }) => request.tlsVersion],
  ["s3:x-amz-copy-source", copySource],
  ["s3:x-amz-metadata-directive", (caller) => directive(caller, "metadata")],
  ["s3:x-amz-tagging-directive", (caller) => directive(caller, "tagging")],
]);

function read(key: string, caller: Caller, access: Access): Value {
  if (access.facts && Object.hasOwn(access.facts, key)) return access.facts[key];
  const reader = READERS.get(key);
  if (reader) return reader(caller, access);
  if (key.startsWith(REQUEST_TAG)) return requestTags(caller, access).get(key.slice(REQUEST_TAG.length));
  if (key.startsWith(EXISTING_TAG)) return access.tags?.find(([name]) => EXISTING_TAG + name === key)?.[1];
  const owner = caller.identity?.owner;
  if (key.startsWith("jwt:")) return owner?.type === "openid" ? owner.claims[key.slice("jwt:".length)] : undefined;
  return HEADER_KEY.test(key) ? header(caller, key.slice("s3:".length)) : undefined;
}

export function factsOf(caller: Caller, access: Access): Facts {
  return (key: string): readonly string[] => {
    const value = read(key, caller, access) ?? [];
    return typeof value === "object" ? value : [String(value)];
  };
}
