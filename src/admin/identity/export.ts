/**
 * All identities as a zip in MinIO's layout, so that either server can import the other's. Sessions are left out, and so
 * are the keys of linked sites, whose secrets work at those sites too.
 */
import { mapLimited } from "../../common/lists.ts";
import type { Directory } from "../../iam/directory/directory.ts";
import type { AccessKey, PolicyHolder } from "../../iam/directory/model.ts";
import { isGroup } from "../../iam/directory/policies.ts";
import { AT_ONCE } from "../../iam/directory/records.ts";
import { isSiteKey, type Owner } from "../../iam/keyring.ts";
import type { ZipEntry } from "../zip.ts";
import { statusOf, timeText } from "./fields.ts";
import { policyDocuments } from "./policies.ts";

export const FOLDER = "iam-assets/";
export const FILES = {
  policies: "policies.json",
  users: "users.json",
  groups: "groups.json",
  accessKeys: "svcaccts.json",
  userPolicies: "user_mappings.json",
  groupPolicies: "group_mappings.json",
  providedUserPolicies: "stsuser_mappings.json",
} as const;

/** Marks root's keys, which then find their owner in a deployment whose root has another name. */
export const ROOT_CLAIM = "bunkerRoot";

function byName<Item extends { name: string }>(items: readonly Item[], describe: (item: Item) => object): object {
  return Object.fromEntries(items.map((item) => [item.name, describe(item)]));
}

function mappings(holders: readonly PolicyHolder[]): object {
  const holding = holders.filter(({ policies }) => policies.length > 0);
  return byName(holding, ({ policies, updatedAt }) => ({
    version: 1,
    policy: policies.join(","),
    updatedAt: timeText(updatedAt),
  }));
}

async function describeOwner(directory: Directory, owner: Owner): Promise<{ groups?: string[]; claims: object }> {
  if (owner.type === "ldap") {
    const person = await directory.ldapPeople.find(owner.name);
    return { groups: person?.groups, claims: { ldapUser: owner.name, ldapUsername: person?.login } };
  }
  if (owner.type !== "openid") return { claims: owner.type === "root" ? { [ROOT_CLAIM]: true } : {} };
  const provider = directory.providers.openId.find((one) => one.vouchesFor(owner));
  const claims = Object.entries(owner.claims).map(([name, values]) => [name, values.length === 1 ? values[0] : values]);
  const roleArn = provider?.roleArn("");
  const grant = roleArn ? { roleArn } : { [provider?.settings.claimName ?? "policy"]: owner.policies.join(",") };
  return { claims: { ...Object.fromEntries(claims), ...grant } };
}

async function describeKey(directory: Directory, key: AccessKey): Promise<[string, object][]> {
  const { owner } = key;
  // Importing these would bring back a key that has stopped working with its provider.
  const isDisowned = owner.type === "openid" && !(await directory.resolver.rightsOf(owner));
  if (isDisowned || (await directory.isOrphan(key))) return [];
  const described = {
    parent: directory.nameOf(key.owner),
    accessKey: key.name,
    secretKey: directory.context.secrets.open(key.name, key.secret),
    ...(await describeOwner(directory, owner)),
    sessionPolicy: JSON.parse(key.policy ?? "null"),
    status: key.enabled ? "on" : "off",
    name: key.label,
    description: key.description,
    expiration: timeText(key.expiresAt),
  };
  return [[key.name, described]];
}

/** Everything is read first, so that a failure is an error and not half a zip. */
export async function exportIdentities(directory: Directory): Promise<ZipEntry[]> {
  const { records, secrets } = directory.context;
  const [keys, groups, ldap] = [
    await records.all("keys"),
    await records.all("groups"),
    await records.all("ldap-mappings"),
  ];
  const users = keys.filter((key) => key.type === "user");
  const accessKeys = keys.filter((key) => key.type === "accessKey").filter(({ name }) => !isSiteKey(name));
  const memberships = users.flatMap((user) => user.groups.map(({ id }) => ({ id, member: user.name })));
  const members = Map.groupBy(memberships, ({ id }) => id);

  const contents: Record<keyof typeof FILES, object> = {
    policies: await policyDocuments(directory),
    users: byName(users, (user) => ({ secretKey: secrets.open(user.name, user.secret), status: statusOf(user) })),
    groups: byName(groups, (group) => ({
      version: 1,
      status: statusOf(group),
      members: members.get(group.id)?.map(({ member }) => member) ?? [],
      updatedAt: timeText(group.updatedAt),
    })),
    accessKeys: Object.fromEntries(
      (await mapLimited(accessKeys, AT_ONCE, (key) => describeKey(directory, key))).flat(),
    ),
    userPolicies: mappings(users),
    groupPolicies: mappings([...groups, ...ldap.filter(isGroup)]),
    providedUserPolicies: mappings(ldap.filter((mapping) => !isGroup(mapping))),
  };
  return Object.entries(FILES).map(([part, file]) => ({
    name: FOLDER + file,
    content: JSON.stringify(contents[part as keyof typeof FILES]),
  }));
}
