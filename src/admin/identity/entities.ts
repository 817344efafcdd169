/** Who holds which policies, for `policy entities`. */
import { mapLimited } from "../../common/lists.ts";
import type { Directory } from "../../iam/directory/directory.ts";
import { groupsOf } from "../../iam/directory/groups.ts";
import { isGroup } from "../../iam/directory/policies.ts";
import { timeText } from "./fields.ts";
import { dnOf, ldapOf } from "./ldap-names.ts";

const AT_ONCE = 4;

interface GroupMapping {
  group: string;
  policies: string[];
}

const hasPolicies = ({ policies }: GroupMapping): boolean => policies.length > 0;

async function ofGroup(directory: Directory, isLdap: boolean, name: string): Promise<GroupMapping> {
  if (!isLdap) return { group: name, policies: (await directory.groups.get(name)).policies };
  const dn = await dnOf(directory, name, true);
  return { group: dn, policies: await directory.resolver.ldapPolicies([dn]) };
}

async function ofUser(directory: Directory, name: string): Promise<object> {
  const user = await directory.users.get(name);
  const groups = await groupsOf(directory.context.records, user);
  const memberOfMappings = groups.map(({ name: group, policies }) => ({ group, policies })).filter(hasPolicies);
  return { user: name, policies: user.policies, memberOfMappings };
}

async function ofLdapUser(directory: Directory, name: string): Promise<object> {
  const dn = await dnOf(directory, name, false);
  const login = name.includes("=") ? (await directory.ldapPeople.find(dn))?.login : name;
  const { groups = [] } = (login && (await ldapOf(directory).findUser(login))) || {};
  const mappings = await mapLimited(groups, AT_ONCE, (group) => ofGroup(directory, true, group));
  return {
    user: dn,
    policies: await directory.resolver.ldapPolicies([dn]),
    memberOfMappings: mappings.filter(hasPolicies),
  };
}

async function ofPolicy(directory: Directory, isLdap: boolean, policy: string): Promise<object[]> {
  const holders = (await directory.policies.holders(policy)).filter(({ type }) => (type === "ldapMapping") === isLdap);
  const names = (ofGroups: boolean): string[] =>
    holders.flatMap((holder) => (isGroup(holder) === ofGroups ? holder.name : [])).sort();
  return holders.length > 0 ? [{ policy, users: names(false), groups: names(true) }] : [];
}

/** Asking for nothing is asking for every policy. */
export async function policyEntities(directory: Directory, isLdap: boolean, query: URLSearchParams): Promise<object> {
  const [users, groups, named] = [query.getAll("user"), query.getAll("group"), query.getAll("policy")];
  const isForAll = users.length + groups.length + named.length === 0;
  const policies = isForAll ? (await directory.policies.list()).map(({ name }) => name) : named;
  return {
    timestamp: timeText(directory.context.clock.now()),
    userMappings: await mapLimited(users, AT_ONCE, (user) => (isLdap ? ofLdapUser : ofUser)(directory, user)),
    groupMappings: await mapLimited(groups, AT_ONCE, (group) => ofGroup(directory, isLdap, group)),
    policyMappings: (await mapLimited(policies, AT_ONCE, (policy) => ofPolicy(directory, isLdap, policy))).flat(),
  };
}
