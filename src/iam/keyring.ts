import type { Policy } from "./policy/policy.ts";

/**
 * Who a key acts for. An id is never used again, so what belonged to a deleted user is not the next one's of that name.
 * Root has neither name nor id here: its keys outlive a change of either credential.
 */
export type Owner =
  | { type: "root" }
  | { type: "user"; name: string; id: string }
  /** The name is the normalized DN. */
  | { type: "ldap"; name: string; id: string }
  | OpenIdOwner;

/** The provider cannot be asked again later, so its word at the sign-in is kept. */
export interface OpenIdOwner {
  type: "openid";
  name: string;
  /** The name of its configuration, and a digest of what that name stood for. */
  provider: string;
  origin: string;
  policies: string[];
  claims: Record<string, string[]>;
}

/** What an owner may do at this moment. */
export interface Rights {
  user: string;
  /** The name that an LDAP user signs in with. */
  login?: string;
  groups: readonly string[];
  /** Any of them may allow. Root needs none. */
  policies: readonly Policy[];
}

/** A key that works, with everything that is needed to judge its requests. */
export interface Identity extends Rights {
  kind: "root" | "user" | "accessKey" | "session";
  accessKey: string;
  secretKey: string;
  /** Changes whenever the secret does. Sessions that were made with this key end then. */
  secretId?: string;
  owner: Owner;
  /** Narrowing policies. Every one of them must allow too. */
  limits: readonly Policy[];
  expiresAt?: number;
}

/** The access keys that may sign requests. It is asked on every request, so a change holds at once. */
export interface Keyring {
  /** Undefined for a key that is unknown, disabled or expired. Throws when it cannot tell, or for a wrong token. */
  find(accessKey: string, sessionToken?: string): Promise<Identity | undefined>;
}

/** Followed by a deployment's id, it names the access key of root's with which that linked site signs. */
export const SITE_KEY_PREFIX = "site-replicator-";
const SITE_KEY = new RegExp(`^${SITE_KEY_PREFIX}[\\da-f]{8}(-[\\da-f]{4}){3}-[\\da-f]{12}$`);

/** Only linking makes a key of such a name. */
export function isSiteKey(accessKey: string): boolean {
  return SITE_KEY.test(accessKey);
}

export function rootIdentity({ accessKey, secretKey }: { accessKey: string; secretKey: string }): Identity {
  const rights = { user: accessKey, groups: [], policies: [] };
  return { kind: "root", accessKey, secretKey, owner: { type: "root" }, limits: [], ...rights };
}
