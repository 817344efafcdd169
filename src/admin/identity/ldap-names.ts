/** From what an operator types for an LDAP user or group to the normalized DN. */
import type { Directory } from "../../iam/directory/directory.ts";
import { ownerOfPerson } from "../../iam/directory/ldap-people.ts";
import type { Owner } from "../../iam/keyring.ts";
import { normalizeDn } from "../../iam/providers/dn.ts";
import type { LdapDirectory } from "../../iam/providers/ldap.ts";
import { AdminError } from "../errors.ts";

export function ldapOf({ providers }: Directory): LdapDirectory {
  if (providers.ldap) return providers.ldap;
  throw new AdminError("XMinioLDAPNotEnabled", "No LDAP directory is configured.");
}

export function notInLdap(name: string, isGroup: boolean): AdminError {
  const message = `The LDAP directory has no ${isGroup ? "group" : "user"} ${JSON.stringify(name)} under its bases.`;
  return new AdminError(isGroup ? "XMinioAdminNoSuchGroup" : "XMinioAdminNoSuchUser", message);
}

/** A DN is taken as it is, since one that has left the directory must still be reachable. A login is looked up. */
export async function dnOf(directory: Directory, name: string, isGroup: boolean): Promise<string> {
  const dn = normalizeDn(name) ?? (isGroup ? undefined : (await ldapOf(directory).findUser(name))?.dn);
  if (dn === undefined) throw notInLdap(name, isGroup);
  return dn;
}

/** Undefined for somebody who has never had a key. */
export async function ldapOwner(directory: Directory, name: string): Promise<Owner | undefined> {
  const person = await directory.ldapPeople.find(await dnOf(directory, name, false));
  return person && ownerOfPerson(person);
}
