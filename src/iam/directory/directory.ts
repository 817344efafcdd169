/**
 * Everybody who may use the deployment, and the keyring made of them. Promises:
 * - A key's rights are its owner's at this moment, narrowed by its own policy and those of the keys that it came from.
 * - Root's own key needs no storage, so it works whatever else cannot be read.
 */
import type { Clock } from "../../common/clock.ts";
import { mapLimited } from "../../common/lists.ts";
import type { Identity, Keyring, Owner, Rights } from "../keyring.ts";
import type { KmsKey } from "../kms.ts";
import { PolicyCache } from "../policy/cache.ts";
import type { Policy } from "../policy/policy.ts";
import type { Providers } from "../providers/providers.ts";
import { AccessKeys } from "./access-keys.ts";
import type { DirectoryContext } from "./context.ts";
import { Groups, groupsOf } from "./groups.ts";
import { LdapPeople } from "./ldap-people.ts";
import type { AccessKey, Session, User } from "./model.ts";
import { isName } from "./names.ts";
import { Policies } from "./policies.ts";
import { AT_ONCE, type DocumentStore, Records } from "./records.ts";
import { Secrets } from "./secrets.ts";
import { Sessions } from "./sessions.ts";
import { ownerOf, Users } from "./users.ts";

export interface DirectoryOptions extends Pick<DirectoryContext, "root"> {
  store: DocumentStore;
  clock: Clock;
  kmsKey: KmsKey | undefined;
  providers: Providers;
}

export class Directory implements Keyring {
  readonly context: DirectoryContext;
  readonly providers: Providers;
  readonly users: Users;
  readonly groups: Groups;
  readonly policies: Policies;
  readonly accessKeys: AccessKeys;
  readonly sessions: Sessions;
  readonly ldapPeople: LdapPeople;

  constructor({ store, clock, kmsKey, providers, root }: DirectoryOptions) {
    const records = new Records(store, clock);
    this.context = { records, secrets: new Secrets(kmsKey, store, records), compiled: new PolicyCache(), clock, root };
    this.providers = providers;
    this.accessKeys = new AccessKeys(this.context);
    this.users = new Users(this.context, this.accessKeys);
    this.groups = new Groups(this.context, this.users);
    this.policies = new Policies(this.context, this.users, this.groups);
    this.sessions = new Sessions(this.context);
    this.ldapPeople = new LdapPeople(records);
  }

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
    return { kind: record.type, accessKey, secretKey, secretId: record.secret.id, owner, ...narrowing, ...rights };
  }

  /** Undefined when the owner is gone or disabled, or comes from a provider that is no longer configured. */
  async rightsOf(owner: Owner): Promise<Rights | undefined> {
    const { records, root } = this.context;
    switch (owner.type) {
      case "root":
        return root() && { user: this.nameOf(owner), groups: [], policies: [] };
      case "user": {
        const user = await records.get("keys", owner.name);
        return user?.type === "user" && user.id === owner.id && user.enabled ? this.#rightsOfUser(user) : undefined;
      }
      case "ldap": {
        const person = await this.ldapPeople.find(owner.name);
        if (person?.id !== owner.id || !person.isPresent || !this.providers.ldap) return undefined;
        const policies = await this.policies.compile(await this.ldapPolicies([person.name, ...person.groups]));
        return { user: person.name, login: person.login, groups: person.groups, policies };
      }
      case "openid": {
        const provider = this.providers.openId.find((one) => one.vouchesFor(owner));
        if (!provider) return undefined;
        const policies = await this.policies.compile(provider.rolePolicies ?? owner.policies);
        return { user: owner.name, groups: owner.claims.groups ?? [], policies };
      }
    }
  }

  nameOf(owner: Owner): string {
    return owner.type === "root" ? (this.context.root()?.accessKey ?? "") : owner.name;
  }

  /** The names of the policies that are attached to any of these DNs. */
  async ldapPolicies(dns: readonly string[]): Promise<string[]> {
    const mappings = await Promise.all(dns.map((dn) => this.context.records.get("ldap-mappings", dn)));
    return [...new Set(mappings.flatMap((mapping) => mapping?.policies ?? []))];
  }

  /** Whether its owner is gone for good, as after a crash in the middle of removing a user. */
  async isOrphan({ owner }: AccessKey | Session): Promise<boolean> {
    if (owner.type !== "user" && owner.type !== "ldap") return false;
    const record = await this.context.records.get(owner.type === "user" ? "keys" : "ldap-people", owner.name);
    return !(record && "id" in record && record.id === owner.id);
  }

  /** Seals the secrets from before there was a KMS key, and removes orphans. */
  async tidy(): Promise<void> {
    const { records, secrets } = this.context;
    await mapLimited(await records.all("keys"), AT_ONCE, async (found) => {
      if (found.type === "accessKey" && (await this.isOrphan(found))) await this.accessKeys.discard([found]);
      else if (secrets.needsSealing(found.secret)) await records.update("keys", found.name, (now) => this.#seal(now));
    });
  }

  async #seal(record: User | AccessKey | undefined): Promise<User | AccessKey | undefined> {
    if (typeof record?.secret.value !== "string") return record;
    return { ...record, secret: await this.context.secrets.keep(record.name, record.secret.value, record.secret) };
  }

  async #rightsOfUser(user: User): Promise<Rights> {
    const groups = user.groups.length === 0 ? [] : await groupsOf(this.context.records, user);
    const enabled = groups.filter((group) => group.enabled);
    const policies = await this.policies.compile(user.policies.concat(...enabled.map((group) => group.policies)));
    return { user: user.name, groups: enabled.map(({ name }) => name), policies };
  }

  async #findSession(accessKey: string, token: string): Promise<Identity | undefined> {
    const opened = await this.sessions.open(accessKey, token);
    if (!opened) return undefined;
    const { owner, parent, policy, expiresAt } = opened.session;
    const source = parent && (await this.find(parent.accessKey));
    if (source?.secretId !== parent?.secretId) return undefined;
    const rights = source ?? (await this.rightsOf(owner));
    const limits = [...(source?.limits ?? []), ...this.#limit(policy)];
    return rights && { ...rights, kind: "session", accessKey, secretKey: opened.secretKey, owner, limits, expiresAt };
  }

  #limit(policy: string | undefined): Policy[] {
    return policy === undefined ? [] : [this.context.compiled.get(policy)];
  }
}
