/** A key's rights are its owner's at this moment, narrowed by its own policy and by that of the key it came from. */
import type { Identity, Keyring, Owner, Rights } from "../keyring.ts";
import type { Policy } from "../policy/policy.ts";
import type { Providers } from "../providers/providers.ts";
import { isSameOwner } from "./access-keys.ts";
import type { DirectoryContext } from "./context.ts";
import { groupsOf } from "./groups.ts";
import type { User } from "./model.ts";
import { isName } from "./names.ts";
import { compilePolicies } from "./policies.ts";
import { Sessions } from "./sessions.ts";
import { ownerOf } from "./users.ts";

export class Resolver implements Keyring {
  constructor(
    private readonly context: DirectoryContext,
    private readonly providers: Providers,
  ) {}

  async find(accessKey: string, sessionToken?: string): Promise<Identity | undefined> {
    if (sessionToken) return this.#findSession(accessKey, sessionToken);
    const { records, secrets, clock, root } = this.context;
    if (accessKey === root()?.accessKey) return root();
    const record = isName(accessKey) ? await records.get("keys", accessKey) : undefined;
    if (!record?.enabled) return undefined;

    const key = record.type === "accessKey" ? record : undefined;
    if (key?.expiresAt !== undefined && key.expiresAt <= clock.now()) return undefined;
    const owner = record.type === "user" ? ownerOf(record) : record.owner;
    const rights = await (record.type === "user" ? this.#rightsOfUser(record) : this.rightsOf(owner));
    if (!rights) return undefined;
    const secretKey = secrets.open(accessKey, record.secret);
    const narrowing = { limits: this.#limit(key?.policy), expiresAt: key?.expiresAt };
    return { ...rights, kind: record.type, accessKey, secretKey, secretId: record.secret.id, owner, ...narrowing };
  }

  /** Undefined when the owner is gone or disabled, or comes from a provider that is no longer configured. */
  async rightsOf(owner: Owner): Promise<Rights | undefined> {
    const { records, root } = this.context;
    switch (owner.type) {
      case "root": {
        const user = root()?.user;
        return user === undefined ? undefined : { user, groups: [], policies: [] };
      }
      case "user": {
        const user = await records.get("keys", owner.name);
        return user?.type === "user" && user.id === owner.id && user.enabled ? this.#rightsOfUser(user) : undefined;
      }
      case "ldap": {
        const person = await records.get("ldap-people", owner.name);
        if (person?.id !== owner.id || !person.isPresent || !this.providers.ldap) return undefined;
        const policies = await compilePolicies(this.context, await this.ldapPolicies([person.name, ...person.groups]));
        return { user: person.name, login: person.login, groups: person.groups, policies };
      }
      case "openid": {
        const provider = this.providers.openId.find((one) => one.vouchesFor(owner));
        if (!provider) return undefined;
        const policies = await compilePolicies(this.context, provider.rolePolicies ?? owner.policies);
        return { user: owner.name, groups: owner.claims.groups ?? [], policies };
      }
    }
  }

  /** The names of the policies that are attached to any of these DNs. */
  async ldapPolicies(dns: readonly string[]): Promise<string[]> {
    const mappings = await Promise.all(dns.map((dn) => this.context.records.get("ldap-mappings", dn)));
    return [...new Set(mappings.flatMap((mapping) => mapping?.policies ?? []))];
  }

  async #rightsOfUser(user: User): Promise<Rights> {
    const groups = user.groups.length === 0 ? [] : await groupsOf(this.context.records, user);
    const enabled = groups.filter((group) => group.enabled);
    const policies = await compilePolicies(
      this.context,
      user.policies.concat(...enabled.map((group) => group.policies)),
    );
    return { user: user.name, groups: enabled.map(({ name }) => name), policies };
  }

  async #findSession(accessKey: string, token: string): Promise<Identity | undefined> {
    const opened = await new Sessions(this.context).open(accessKey, token);
    if (!opened) return undefined;
    const { owner, parent, policy } = opened.session;
    const source = parent && (await this.find(parent.accessKey));
    if (source?.secretId !== parent?.secretId || (source && !isSameOwner(source.owner, owner))) return undefined;
    const expiresAt = Math.min(opened.session.expiresAt, source?.expiresAt ?? Number.POSITIVE_INFINITY);
    const rights = source ?? (await this.rightsOf(owner));
    const limits = [...(source?.limits ?? []), ...this.#limit(policy)];
    return rights && { ...rights, kind: "session", accessKey, secretKey: opened.secretKey, owner, limits, expiresAt };
  }

  #limit(policy: string | undefined): Policy[] {
    return policy === undefined ? [] : [this.context.compiled.get(policy)];
  }
}
