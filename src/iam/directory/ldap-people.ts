/** A copy of what the LDAP directory says of those who have keys, so that no request waits for the directory. */
import type { Owner } from "../keyring.ts";
import type { LdapDirectory, LdapEntry } from "../providers/ldap.ts";
import { type LdapPerson, newId } from "./model.ts";
import type { Records } from "./records.ts";

export function ownerOfPerson({ name, id }: LdapPerson): Owner {
  return { type: "ldap", name, id };
}

function updated(current: LdapPerson | undefined, { dn, login, groups, entryId }: LdapEntry): LdapPerson {
  const isAnother = current?.entryId !== undefined && entryId !== undefined && current.entryId !== entryId;
  const id = current && !isAnother ? current.id : newId();
  const known = entryId ?? current?.entryId;
  const person: LdapPerson = { type: "ldapPerson", name: dn, id, login, groups, isPresent: true, entryId: known };
  return current && Bun.deepEquals(current, person) ? current : person;
}

export class LdapPeople {
  constructor(private readonly records: Records) {}

  find(dn: string): Promise<LdapPerson | undefined> {
    return this.records.get("ldap-people", dn);
  }

  async remember(entry: LdapEntry): Promise<Owner> {
    const known = await this.find(entry.dn);
    let person = updated(known, entry);
    if (person === known) return ownerOfPerson(person);
    await this.records.update("ldap-people", entry.dn, (current) => {
      person = updated(current, entry);
      return person;
    });
    return ownerOfPerson(person);
  }

  /** The keys of somebody who is no longer found stop working, but are kept: a wrong filter must destroy nothing. */
  async refresh(directory: LdapDirectory, stopping: AbortSignal): Promise<void> {
    for (const { name, login, isPresent } of await this.records.all("ldap-people")) {
      if (stopping.aborted) return;
      const entry = await directory.findUser(login);
      if (entry?.dn === name) await this.remember(entry);
      else if (isPresent) await this.records.update("ldap-people", name, (now) => now && { ...now, isPresent: false });
    }
  }
}
