/** What people may do to their own keys without being granted it, and why that never gains them anything. */
import { type Access, accessDenied, judge } from "./authorize.ts";
import { isSameOwner } from "./directory/access-keys.ts";
import { AuthError } from "./errors.ts";
import type { Identity, OpenIdOwner, Owner } from "./keyring.ts";
import type { Caller } from "./signed-request.ts";

/** For oneself, only a Deny forbids it. A narrowed key does not count as its owner, and needs an Allow like anyone. */
export function authorizeFor(caller: Caller, owner: Owner | undefined, access: Access): void {
  const { identity } = caller;
  const isOwn = identity && owner && identity.limits.length === 0 && isSameOwner(identity.owner, owner);
  const verdict = judge(caller, access);
  if (verdict === "deny" || (verdict === "none" && !isOwn)) throw accessDenied(caller, access.action);
}

/** Whoever makes or edits a key can learn its secret, so this refuses one that would exceed the caller's own. */
export function checkGainsNothing(identity: Identity, key: { owner: Owner; expiresAt?: number }): void {
  const cause = gainOf(identity, key.owner, key.expiresAt);
  if (cause) throw new AuthError("AccessDenied", `Access Denied: ${cause}.`);
}

/** All that policies can tell two sign-ins apart by, but for the token's id. Fewer may mean more, as any can deny. */
function standingOf({ provider, policies, claims }: OpenIdOwner): object {
  const lasting = Object.entries(claims).filter(([name]) => name !== "jti");
  return {
    provider,
    policies: new Set(policies),
    claims: new Map(lasting.map(([name, values]) => [name, new Set(values)])),
  };
}

/** Why such a key would exceed the caller's own, if it would. */
export function gainOf(
  identity: Identity,
  owner: Owner,
  expiresAt: number = Number.POSITIVE_INFINITY,
): string | undefined {
  const own = identity.owner;
  if (!isSameOwner(own, owner)) return owner.type === "root" ? "only root can make or change root's keys" : undefined;
  if (identity.limits.length > 0) return "a key with a narrowing policy cannot make or change keys of its owner";
  if (own.type === "openid" && owner.type === "openid" && !Bun.deepEquals(standingOf(own), standingOf(owner))) {
    return "that key has a set of policies or claims that this sign-in does not";
  }
  // A sign-in is all that people from a provider have, and lasting keys are what they make with it.
  const isSignIn = identity.kind === "session" && identity.secretId === undefined && own.type !== "root";
  if (isSignIn || identity.expiresAt === undefined || expiresAt <= identity.expiresAt) return undefined;
  return `the key must expire no later than the caller's, at ${new Date(identity.expiresAt).toISOString()}`;
}
