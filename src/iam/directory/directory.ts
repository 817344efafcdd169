/** Everybody who may use the deployment. Root's own key needs no storage, so it works whatever else cannot be read. */
import type { Clock } from "../../common/clock.ts";
import { mapLimited } from "../../common/lists.ts";
import type { Identity, Keyring, Owner } from "../keyring.ts";
import type { KmsKey } from "../kms.ts";
import { PolicyCache } from "../policy/cache.ts";
import type { Providers } from "../providers/providers.ts";
import { AccessKeys } from "./access-keys.ts";
import type { DirectoryContext } from "./context.ts";
import { Groups } from "./groups.ts";
import { LdapPeople } from "./ldap-people.ts";
import type { AccessKey, Session, User } from "./model.ts";
import { isOrphan } from "./orphans.ts";
import { Policies } from "./policies.ts";
import { RecentKeys } from "./recent-keys.ts";
import { AT_ONCE, type DocumentStore, Records } from "./records.ts";
import { Resolver } from "./resolver.ts";
import { Secrets } from "./secrets.ts";
import { Sessions } from "./sessions.ts";
import { Users } from "./users.ts";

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
  readonly resolver: Resolver;
  readonly #recent: RecentKeys;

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
    this.resolver = new Resolver(this.context, providers);
    this.#recent = new RecentKeys(this.context, store, providers);
  }

  find(accessKey: string, sessionToken?: string): Promise<Identity | undefined> {
    return this.#recent.find(accessKey, sessionToken);
  }

  nameOf(owner: Owner): string {
    return owner.type === "root" ? (this.context.root()?.accessKey ?? "") : owner.name;
  }

  /** Whether its owner is gone for good, as after a crash in the middle of removing a user. */
  isOrphan(key: AccessKey | Session): Promise<boolean> {
    return isOrphan(key, this.context.records);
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
}
