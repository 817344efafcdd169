/** The three ways to a session. None gives more than the key, the token or the LDAP account that it starts from. */
import { accessDenied, judge } from "./authorize.ts";
import type { Directory } from "./directory/directory.ts";
import type { SessionTerms, TemporaryCredentials } from "./directory/sessions.ts";
import { AuthError } from "./errors.ts";
import { parsePolicy } from "./policy/parse.ts";
import type { OpenIdProvider } from "./providers/openid.ts";
import type { Caller } from "./signed-request.ts";

const DURATION_SECONDS = { min: 900, fallback: 3600, max: 365 * 24 * 3600 };
const MAX_POLICY_CHARACTERS = 2048;
const MAX_REVOKE_TYPE_LENGTH = 128;

/** What a client asks of its session. */
export interface SessionWishes {
  durationSeconds?: number;
  policy?: string;
  revokeType?: string;
}

export interface WebIdentity {
  token: string;
  accessToken?: string;
  roleArn?: string;
}

export interface Grant extends Pick<SessionTerms, "owner"> {
  credentials: TemporaryCredentials;
}

function invalidParameter(message: string): AuthError {
  return new AuthError("InvalidParameterValue", message);
}

function checkWishes({ durationSeconds = DURATION_SECONDS.fallback, policy, revokeType = "" }: SessionWishes): void {
  const { min, max } = DURATION_SECONDS;
  if (!(Number.isInteger(durationSeconds) && durationSeconds >= min && durationSeconds <= max)) {
    throw invalidParameter(`DurationSeconds must be a whole number from ${min} to ${max}.`);
  }
  if (policy !== undefined && policy.replace(/\s/g, "").length > MAX_POLICY_CHARACTERS) {
    throw invalidParameter(`A session policy may have at most ${MAX_POLICY_CHARACTERS} characters, spaces aside.`);
  }
  if (policy !== undefined) parsePolicy(policy);
  if (revokeType.length > MAX_REVOKE_TYPE_LENGTH) {
    throw invalidParameter(`TokenRevokeType may have at most ${MAX_REVOKE_TYPE_LENGTH} characters.`);
  }
}

export class TokenService {
  constructor(private readonly directory: Directory) {}

  /** There are no roles: the session is the caller's own, and ends with the key that asked for it. */
  async assumeRole(caller: Caller, wishes: SessionWishes): Promise<Grant> {
    const { identity } = caller;
    const action = "sts:AssumeRole";
    if (!identity) throw accessDenied(caller, action);
    if (identity.kind === "session") throw new AuthError("AccessDenied", "A session cannot start another session.");
    checkWishes(wishes);
    const facts = { "sts:durationseconds": wishes.durationSeconds ?? DURATION_SECONDS.fallback };
    if (judge(caller, { action, facts }) === "deny") throw accessDenied(caller, action);

    const { owner, accessKey, secretId } = identity;
    const expiresAt = Math.min(this.#expiry(wishes), identity.expiresAt ?? Number.POSITIVE_INFINITY);
    return this.#grant({ owner, expiresAt, parent: secretId ? { accessKey, secretId } : undefined }, wishes);
  }

  async assumeRoleWithWebIdentity(web: WebIdentity, wishes: SessionWishes): Promise<Grant> {
    checkWishes(wishes);
    const provider = this.#providerFor(web.roleArn);
    const { owner, expiresAt } = await provider.signIn(web.token, web.accessToken);
    if (!(await this.directory.resolver.rightsOf(owner))?.policies.length) {
      const source = provider.rolePolicies ? "The role" : `The token's claim "${provider.settings.claimName}"`;
      throw new AuthError("AccessDenied", `${source} names no policy that exists.`);
    }
    const asLongAsToken = Math.min(expiresAt, this.#expiry({ durationSeconds: DURATION_SECONDS.max }));
    return this.#grant({ owner, expiresAt: wishes.durationSeconds ? this.#expiry(wishes) : asLongAsToken }, wishes);
  }

  async assumeRoleWithLdapIdentity(login: string, password: string, wishes: SessionWishes): Promise<Grant> {
    const { directory } = this;
    if (!directory.providers.ldap) throw invalidParameter("No LDAP directory is configured.");
    checkWishes(wishes);
    const entry = await directory.providers.ldap.signIn(login, password);
    if (!entry) throw new AuthError("AccessDenied", "The LDAP user name or password is wrong.");
    const hasPolicies = (await directory.resolver.ldapPolicies([entry.dn, ...entry.groups])).length > 0;
    // Somebody who has lost every group is remembered too, so that their older keys lose the groups' policies.
    const owner =
      (hasPolicies || (await directory.ldapPeople.find(entry.dn))) && (await directory.ldapPeople.remember(entry));
    if (owner && hasPolicies) return this.#grant({ owner, expiresAt: this.#expiry(wishes) }, wishes);
    throw new AuthError("AccessDenied", `No policy is attached to ${entry.dn}, or to any of its groups.`);
  }

  /** AWS's clients insist on sending some role, so one that is not ours means the provider without a role. */
  #providerFor(roleArn = ""): OpenIdProvider {
    const { openId } = this.directory.providers;
    const withoutRegion = roleArn.replace(/^arn:minio:iam:[^:]*:/, "arn:minio:iam::");
    const provider = openId.find((one) => one.roleArn("") === withoutRegion) ?? openId.find((one) => !one.rolePolicies);
    if (provider) return provider;
    throw invalidParameter(openId.length > 0 ? "RoleArn names no role." : "No OpenID provider is configured.");
  }

  #expiry({ durationSeconds = DURATION_SECONDS.fallback }: SessionWishes): number {
    return this.directory.context.clock.now() + durationSeconds * 1000;
  }

  async #grant(terms: SessionTerms, { policy, revokeType }: SessionWishes): Promise<Grant> {
    return { owner: terms.owner, credentials: await this.directory.sessions.create({ ...terms, policy, revokeType }) };
  }
}
