/** Named policies, and who holds them. */
import { IdentityError } from "../errors.ts";
import { BUILT_IN_POLICIES } from "../policy/built-in.ts";
import { parsePolicy } from "../policy/parse.ts";
import type { Policy } from "../policy/policy.ts";
import type { DirectoryContext } from "./context.ts";
import type { Groups } from "./groups.ts";
import { type NamedPolicy, type PolicyHolder, topics } from "./model.ts";
import { checkName, isName } from "./names.ts";
import type { Users } from "./users.ts";

/** For LDAP, the name is a normalized DN. */
export interface HolderName {
  name: string;
  isGroup: boolean;
  isLdap: boolean;
}

function builtIn(name: string): NamedPolicy | undefined {
  const text = BUILT_IN_POLICIES.get(name);
  return text === undefined ? undefined : { type: "policy", name, text, createdAt: 0, updatedAt: 0 };
}

async function findPolicy({ records }: DirectoryContext, name: string): Promise<NamedPolicy | undefined> {
  return isName(name) ? ((await records.get("policies", name)) ?? builtIn(name)) : undefined;
}

/** Those of the names that exist. */
export async function compilePolicies(context: DirectoryContext, names: readonly string[]): Promise<Policy[]> {
  const found = await Promise.all(names.map((name) => findPolicy(context, name)));
  return found.filter((policy) => policy !== undefined).map(({ text }) => context.compiled.get(text));
}

export function isGroup(holder: PolicyHolder): boolean {
  return holder.type === "group" || (holder.type === "ldapMapping" && holder.isGroup);
}

export class Policies {
  constructor(
    private readonly context: DirectoryContext,
    private readonly users: Users,
    private readonly groups: Groups,
  ) {}

  find(name: string): Promise<NamedPolicy | undefined> {
    return findPolicy(this.context, name);
  }

  async get(name: string): Promise<NamedPolicy> {
    const policy = await this.find(name);
    if (policy) return policy;
    throw new IdentityError("XMinioAdminNoSuchPolicy", `The policy ${JSON.stringify(name)} does not exist.`);
  }

  async list(): Promise<NamedPolicy[]> {
    const stored = await this.context.records.all("policies");
    const unreplaced = [...BUILT_IN_POLICIES.keys()].filter((name) => !stored.some((policy) => policy.name === name));
    return [...unreplaced.flatMap((name) => builtIn(name) ?? []), ...stored];
  }

  async put(name: string, text: string): Promise<void> {
    checkName("policy", name);
    parsePolicy(text);
    const updatedAt = this.context.clock.now();
    await this.context.records.update("policies", name, (current) => {
      return { type: "policy", name, text, createdAt: current?.createdAt ?? updatedAt, updatedAt };
    });
  }

  /** One that is in use stays: it may hold the Deny that keeps somebody out. */
  async remove(name: string): Promise<void> {
    await this.get(name);
    await this.context.records.update("policies", name, async (current) => {
      if (!current && builtIn(name)) {
        throw new IdentityError("XMinioIAMActionNotAllowed", `${name} is built in, and cannot be removed.`);
      }
      const [first, ...others] = await this.holders(name);
      if (!first) return undefined;
      const holders = JSON.stringify(first.name) + (others.length > 0 ? ` and ${others.length} more` : "");
      throw new IdentityError("XMinioIAMPolicyInUse", `The policy is attached to ${holders}. Detach it first.`);
    });
  }

  async holders(name: string): Promise<PolicyHolder[]> {
    return (await this.context.records.about(topics.holder(name))).filter((record) => "policies" in record);
  }

  /** Returns those that were not attached before. */
  async attach(holder: HolderName, names: readonly string[]): Promise<string[]> {
    for (const name of names) await this.get(name);
    const before = await this.#change(holder, (held) => [...held, ...names]);
    return names.filter((name) => !before.includes(name));
  }

  /** Returns those that were attached. */
  async detach(holder: HolderName, names: readonly string[]): Promise<string[]> {
    const before = await this.#change(holder, (held) => held.filter((name) => !names.includes(name)));
    return names.filter((name) => before.includes(name));
  }

  async replace(holder: HolderName, names: readonly string[]): Promise<void> {
    for (const name of names) await this.get(name);
    await this.#change(holder, () => names);
  }

  /** Returns what was held before. */
  async #change(holder: HolderName, change: (held: string[]) => readonly string[]): Promise<string[]> {
    const { name, isGroup, isLdap } = holder;
    let before: string[] = [];
    const changed = ({ policies }: { policies: string[] }): { policies: string[] } => {
      before = policies;
      return { policies: [...new Set(change(policies))].sort() };
    };
    if (isLdap) {
      await this.context.records.update("ldap-mappings", name, (current) => {
        const { policies } = changed(current ?? { policies: [] });
        if (policies.length === 0) return undefined;
        return { type: "ldapMapping", name, isGroup, policies, updatedAt: this.context.clock.now() };
      });
    } else await (isGroup ? this.groups : this.users).change(name, changed);
    return before;
  }
}
