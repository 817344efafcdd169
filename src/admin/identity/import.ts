/**
 * Applies an export. It adds and replaces, and removes nothing, so running it again after a failure is safe.
 * An entry that has no place here, such as the key of a user who does not exist, is reported and passed over.
 */
import { BunkerError } from "../../common/errors.ts";
import { mapLimited } from "../../common/lists.ts";
import type { Log } from "../../common/log.ts";
import type { Directory } from "../../iam/directory/directory.ts";
import { ownerOfPerson } from "../../iam/directory/ldap-people.ts";
import { AT_ONCE } from "../../iam/directory/records.ts";
import { ownerOf } from "../../iam/directory/users.ts";
import type { Identity, Owner } from "../../iam/keyring.ts";
import { foldName, normalizeDn } from "../../iam/providers/dn.ts";
import { gainOf } from "../../iam/self-service.ts";
import { invalidAdminArgument, isAdminErrorCode } from "../errors.ts";
import { ROOT_CLAIM } from "./export.ts";
import type { Imported, ImportedKey, Mapping } from "./import-file.ts";

export interface ImportResult {
  added: Record<string, unknown[]>;
  /** Clients cannot decode an `error`, so the reason has another name. */
  failed: Record<string, { name: string; policies?: string[]; cause: string }[]>;
}

async function ownerOfKey(directory: Directory, key: ImportedKey, imported: Imported): Promise<Owner> {
  const { parent, claims } = key;
  if (claims.values[ROOT_CLAIM] === true) return { type: "root" };
  if (parent === directory.context.root()?.accessKey) {
    if (!imported.users.some(({ name }) => name === parent)) return { type: "root" };
    throw invalidAdminArgument("It belongs to an ordinary user, whose name is root's here.");
  }
  const dn = normalizeDn(parent);
  if (dn !== undefined) {
    const known = await directory.ldapPeople.find(dn);
    if (known) return ownerOfPerson(known);
    const login = foldName(claims.text("ldapUsername") ?? "");
    const groups = key.groups.flatMap((group) => normalizeDn(group) ?? []).sort();
    return directory.ldapPeople.remember({ dn, login, groups, entryId: undefined });
  }
  if (!claims.text("iss") || !claims.text("sub")) return ownerOf(await directory.users.get(parent));

  const role = claims.text("roleArn")?.split("/").at(-1);
  const provider = directory.providers.openId.find((one) => one.roleArn("")?.split("/").at(-1) === role);
  if (!provider) throw invalidAdminArgument("Its OpenID provider is not configured.");
  return provider.ownerOf(claims.values, imported.openIdPolicies.get(parent));
}

export async function importIdentities(
  directory: Directory,
  imported: Imported,
  caller: Identity,
  log: Log,
): Promise<ImportResult> {
  const { users, groups, policies, accessKeys } = directory;
  const result: ImportResult = { added: {}, failed: {} };

  async function each<Item extends { name: string; policies?: string[] }>(
    kind: string,
    items: readonly Item[],
    apply: (item: Item) => Promise<void>,
  ): Promise<void> {
    const added: unknown[] = [];
    const failed: ImportResult["failed"][string] = [];
    await mapLimited(items, AT_ONCE, async (item) => {
      const { name, policies: names } = item;
      try {
        await apply(item);
        added.push(names ? { [name]: names } : name);
      } catch (error) {
        if (!(error instanceof BunkerError && isAdminErrorCode(error.code))) throw error;
        log.warn("An identity was not imported", { kind, name, cause: error.message });
        failed.push({ name, policies: names, cause: error.message });
      }
    });
    result.added[kind] = added;
    result.failed[kind] = failed;
  }
  /** The others are attached even when one is missing, as they may hold a Deny. */
  async function attach(mapping: Mapping): Promise<void> {
    const found = await Promise.all(mapping.policies.map((name) => policies.find(name)));
    await policies.replace(
      mapping,
      found.flatMap((policy) => policy?.name ?? []),
    );
    for (const name of mapping.policies) await policies.get(name);
  }
  const mappings = Object.groupBy(imported.mappings, ({ isGroup, isLdap }) =>
    isGroup ? "groupPolicies" : isLdap ? "stsPolicies" : "userPolicies",
  );

  await directory.context.secrets.checkKey();
  await each("policies", imported.policies, ({ name, text }) => policies.put(name, text));
  await each("users", imported.users, ({ name, secretKey, enabled }) => users.put(name, secretKey, enabled));
  await each("groups", imported.groups, async ({ name, members, enabled }) => {
    const found = await mapLimited(members, AT_ONCE, (member) => users.find(member));
    await groups.add(name, []);
    await groups.change(name, () => ({ enabled }));
    await groups.add(
      name,
      found.flatMap((user) => user?.name ?? []),
    );
    for (const member of members.filter((_member, at) => !found[at])) await users.get(member);
  });
  for (const [kind, ofKind] of Object.entries(mappings)) await each(kind, ofKind, attach);
  await each("serviceAccounts", imported.accessKeys, async (key) => {
    const owner = await ownerOfKey(directory, key, imported);
    const replaced = await accessKeys.find(key.name);
    const gain =
      gainOf(caller, owner, key.fields.expiresAt) ?? (replaced && gainOf(caller, replaced.owner, key.fields.expiresAt));
    if (gain) throw invalidAdminArgument(`This caller cannot import it: ${gain}.`);
    await accessKeys.create(key.name, owner, key.fields, true);
  });
  return result;
}
