/** Whose keys a request is about. A caller who may not ask learns nothing, not even whether that user exists. */
import type { Access } from "../../iam/authorize.ts";
import type { Directory } from "../../iam/directory/directory.ts";
import { ownerOf } from "../../iam/directory/users.ts";
import type { Identity, Owner } from "../../iam/keyring.ts";
import { foldName, normalizeDn } from "../../iam/providers/dn.ts";
import { authorizeFor } from "../../iam/self-service.ts";
import type { AdminRequest } from "../api.ts";
import { ldapOwner } from "./ldap-names.ts";
import { identityOf } from "./requests.ts";

function isSelf({ accessKey, user, login }: Identity, name: string): boolean {
  if (login !== undefined && (foldName(name) === login || normalizeDn(name) === user)) return true;
  return name === "" || name === accessKey || name === user;
}

/** The caller's own owner when the name is theirs, or empty. Otherwise undefined, once they are allowed others. */
export function authorizeAbout(request: AdminRequest, name: string, access: Access): Owner | undefined {
  const identity = identityOf(request);
  const own = isSelf(identity, name) ? identity.owner : undefined;
  authorizeFor(request.caller, own, access);
  return own;
}

/** Clients send LDAP names to the plain routes too, so a name that is no user's here may be the directory's. */
export async function isLdapName(directory: Directory, name: string): Promise<boolean> {
  if (!directory.providers.ldap || name === directory.context.root()?.accessKey) return name.includes("=");
  return !(await directory.users.find(name));
}

export async function builtInOwner(directory: Directory, name: string): Promise<Owner> {
  return name === directory.context.root()?.accessKey ? { type: "root" } : ownerOf(await directory.users.get(name));
}

/** Undefined for an LDAP user who has never had a key. */
export async function findOwner(directory: Directory, name: string, isLdap: boolean): Promise<Owner | undefined> {
  return isLdap || (await isLdapName(directory, name)) ? ldapOwner(directory, name) : builtInOwner(directory, name);
}
