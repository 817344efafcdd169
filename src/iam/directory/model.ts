/** What is stored about identities. These shapes are on users' drives: fields may be added, but never change. */
import { hash, randomBytes } from "node:crypto";
import type { Owner } from "../keyring.ts";
import type { Sealed } from "../kms.ts";

export interface Secret {
  /** New whenever the value is. */
  id: string;
  /** Plain only while there is no KMS key. */
  value: string | Sealed;
}

export interface User {
  type: "user";
  name: string;
  id: string;
  secret: Secret;
  enabled: boolean;
  policies: string[];
  /** Membership is kept here alone, so that it goes with the user in one write. */
  groups: { name: string; id: string }[];
  updatedAt: number;
}

export interface AccessKey {
  type: "accessKey";
  name: string;
  owner: Owner;
  secret: Secret;
  enabled: boolean;
  policy?: string;
  expiresAt?: number;
  label?: string;
  description?: string;
  updatedAt: number;
}

/** Its secret is derived from the seed and the token, and the token is not kept. */
export interface Session {
  type: "session";
  name: string;
  owner: Owner;
  seed: string;
  tokenHash: string;
  /** The key that asked for it, unless that was root's or there was none. */
  parent?: { accessKey: string; secretId: string };
  policy?: string;
  expiresAt: number;
  /** A client's tag, by which sessions can be revoked together. */
  revokeType?: string;
}

/** The `revokeType` of a sign-in to the console. */
export const CONSOLE_SESSION = "console";

export interface Group {
  type: "group";
  name: string;
  id: string;
  enabled: boolean;
  policies: string[];
  updatedAt: number;
}

export interface NamedPolicy {
  type: "policy";
  name: string;
  text: string;
  createdAt: number;
  updatedAt: number;
}

/** The policies of a user or a group of the LDAP directory, by normalized DN. */
export interface LdapMapping {
  type: "ldapMapping";
  name: string;
  isGroup: boolean;
  policies: string[];
  updatedAt: number;
}

/** What the LDAP directory last said of somebody who has signed in, by normalized DN. */
export interface LdapPerson {
  type: "ldapPerson";
  name: string;
  id: string;
  login: string;
  groups: string[];
  isPresent: boolean;
  /** The directory's own id for the entry, which tells a new person at an old DN. */
  entryId?: string;
}

/** Users and access keys share a shelf, so that one name cannot be both. */
export interface Shelves {
  keys: User | AccessKey;
  sessions: Session;
  groups: Group;
  policies: NamedPolicy;
  "ldap-mappings": LdapMapping;
  "ldap-people": LdapPerson;
}

export type IdentityRecord = Shelves[keyof Shelves];
export type PolicyHolder = User | Group | LdapMapping;

export function newId(): string {
  return randomBytes(12).toString("hex");
}

export function digest(text: string): string {
  return hash("sha256", text, "base64url");
}

/** The topics of the index. None is the start of another, as a slash follows each in the index. */
export const topics = {
  member: (groupId: string): string => `member-${groupId}`,
  holder: (policy: string): string => `holder-${digest(policy)}`,
  owned: (owner: Owner): string =>
    `owned-${owner.type === "root" ? "root" : owner.type === "openid" ? owner.name : owner.id}`,
};

export function topicsOf(record: IdentityRecord): string[] {
  return [
    ...("policies" in record ? record.policies.map(topics.holder) : []),
    ...(record.type === "user" ? record.groups.map(({ id }) => topics.member(id)) : []),
    ...("owner" in record ? [topics.owned(record.owner)] : []),
  ];
}
