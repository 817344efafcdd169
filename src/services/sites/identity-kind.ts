/** One shelf of the identity directory as sites share it. Secrets are opened on the way out and sealed on the way in. */
import { BunkerError } from "../../common/errors.ts";
import { mapLimited } from "../../common/lists.ts";
import { AccessKeys } from "../../iam/directory/access-keys.ts";
import type { DirectoryContext } from "../../iam/directory/context.ts";
import { type IdentityRecord, type Shelves, topics } from "../../iam/directory/model.ts";
import { isOrphan } from "../../iam/directory/orphans.ts";
import { AT_ONCE } from "../../iam/directory/records.ts";
import { expiryOf } from "../../iam/directory/sessions.ts";
import { contentOf, hashOfField, isShared, recordOf, typeOf } from "./identity-fields.ts";
import { type Content, type Kind, type Replacement, requireUnchanged } from "./kind.ts";

/** What others refer to comes first, so that no user arrives before the policy that holds them back. */
export const SHELVES = ["policies", "groups", "ldap-mappings", "ldap-people", "keys", "sessions"] as const;

export class IdentityKind implements Kind {
  readonly prefix: string;
  readonly isEverlasting: boolean;
  readonly hashOf = hashOfField;

  constructor(
    private readonly shelf: keyof Shelves,
    private readonly context: DirectoryContext,
  ) {
    this.prefix = `iam/${shelf}/`;
    this.isEverlasting = shelf === "ldap-mappings";
  }

  async read(path: string): Promise<Content | undefined> {
    const record = await this.context.records.at(path);
    return record && isShared(record) ? contentOf(record, this.context.secrets) : undefined;
  }

  async replace({ from, to, areTwins }: Replacement): Promise<void> {
    const { records, secrets, clock, root } = this.context;
    const name = (to ?? from)?.name ?? "";
    const record = to && recordOf(to, clock.now());
    if (record && !isShared(record)) throw new BunkerError("InvalidItem", "Root's keys and sessions are not shared.");
    // A key that came before its owner would be cleared away as an orphan, and that deletion would spread.
    if (record?.type === "accessKey" && (await isOrphan(record, records))) {
      throw new BunkerError("OwnerMissing", "The key's owner has not arrived yet.");
    }
    if (record && "secret" in record) {
      record.secret = await secrets.keep(name, String(record.secret.value), record.secret);
    }
    if (areTwins && from && to) await this.#handOver(from, to.identity);
    if (from && from.identity !== to?.identity && typeOf(from) === "user") {
      // Also those that were made here, and that the site which removed the user never heard of.
      const keys = new AccessKeys(this.context);
      await keys.discard(await keys.ownedBy({ type: "user", name, id: from.identity }));
    }
    await records.update(this.shelf, name, (current) => {
      if (record && ((current && !isShared(current)) || (this.shelf === "keys" && name === root()?.accessKey))) {
        throw new BunkerError("NameTaken", "Root or one of root's access keys has this name.");
      }
      requireUnchanged(current && contentOf(current, secrets), from);
      return record;
    });
  }

  /** The members of a group, or the keys of a person, go over to the twin. */
  async #handOver({ name, identity: old }: Content, id: string): Promise<void> {
    const { records } = this.context;
    const moved = <Record extends IdentityRecord>(record: Record | undefined): Record | undefined => {
      if (record?.type === "user") {
        return { ...record, groups: record.groups.map((group) => (group.id === old ? { name, id } : group)) };
      }
      const isOwned = record && "owner" in record && record.owner.type === "ldap" && record.owner.id === old;
      return isOwned ? { ...record, owner: { type: "ldap", name, id } } : record;
    };
    const topic = this.shelf === "groups" ? topics.member(old) : topics.owned({ type: "ldap", name, id: old });
    await mapLimited(await records.about(topic), AT_ONCE, (record) =>
      records.update(record.type === "session" ? "sessions" : "keys", record.name, moved),
    );
  }

  canJoin(ours: Content, theirs: Content): boolean {
    return this.shelf === "groups" || (this.shelf === "ldap-people" && ours.values.entryId === theirs.values.entryId);
  }

  knows(): boolean {
    return true;
  }

  hasExpired(path: string): boolean {
    return this.shelf === "sessions" && (expiryOf(path.slice(this.prefix.length)) ?? 0) <= this.context.clock.now();
  }
}
