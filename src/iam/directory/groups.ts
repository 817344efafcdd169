import { mapLimited } from "../../common/lists.ts";
import { IdentityError } from "../errors.ts";
import type { DirectoryContext } from "./context.ts";
import { type Group, newId, topics, type User } from "./model.ts";
import { checkName, isName } from "./names.ts";
import { AT_ONCE, type Records } from "./records.ts";
import type { Users } from "./users.ts";

function mustBeGroup(name: string, group: Group | undefined): Group {
  if (group) return group;
  throw new IdentityError("XMinioAdminNoSuchGroup", `The group ${JSON.stringify(name)} does not exist.`);
}

/** A membership is of one group, and not of a later one with its name. */
export async function groupsOf(records: Records, user: User): Promise<Group[]> {
  const groups = await Promise.all(user.groups.map(({ name }) => records.get("groups", name)));
  return groups.flatMap((group, at) => (group && group.id === user.groups[at]?.id ? group : []));
}

export class Groups {
  constructor(
    private readonly context: DirectoryContext,
    private readonly users: Users,
  ) {}

  async get(name: string): Promise<Group> {
    return mustBeGroup(name, isName(name) ? await this.context.records.get("groups", name) : undefined);
  }

  async members(group: Group): Promise<string[]> {
    return (await this.context.records.about(topics.member(group.id))).map(({ name }) => name).sort();
  }

  /** Creates the group if need be. Nothing changes unless every member is a user. */
  async add(name: string, members: readonly string[]): Promise<void> {
    const { records, clock } = this.context;
    checkName("group", name);
    await mapLimited(members, AT_ONCE, (member) => this.users.get(member));
    let id = "";
    await records.update("groups", name, (current) => {
      id = current?.id ?? newId();
      return current ?? { type: "group", name, id, enabled: true, policies: [], updatedAt: clock.now() };
    });
    await this.#setMembership(name, members, [{ name, id }]);
  }

  async removeMembers(name: string, members: readonly string[]): Promise<void> {
    await this.get(name);
    await mapLimited(members, AT_ONCE, (member) => this.users.get(member));
    await this.#setMembership(name, members, []);
  }

  async remove(name: string): Promise<void> {
    await this.get(name);
    await this.context.records.update("groups", name, async (current) => {
      const { length } = await this.members(mustBeGroup(name, current));
      if (length === 0) return undefined;
      throw new IdentityError(
        "XMinioAdminGroupNotEmpty",
        `The group still has members (${length}). Remove them first.`,
      );
    });
  }

  async change(name: string, changesTo: (group: Group) => Partial<Group>): Promise<void> {
    await this.get(name);
    await this.context.records.update("groups", name, (current) => {
      const group = mustBeGroup(name, current);
      return { ...group, ...changesTo(group), updatedAt: this.context.clock.now() };
    });
  }

  async #setMembership(name: string, members: readonly string[], membership: User["groups"]): Promise<void> {
    await mapLimited([...new Set(members)], AT_ONCE, (member) =>
      this.users.change(member, ({ groups }) => ({
        groups: [...groups.filter((group) => group.name !== name), ...membership],
      })),
    );
  }
}
