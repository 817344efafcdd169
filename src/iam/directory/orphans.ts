import type { AccessKey, Session } from "./model.ts";
import type { Records } from "./records.ts";

/** Whether its owner is not on record. Somebody else of the same name does not count. */
export async function isOrphan({ owner }: AccessKey | Session, records: Records): Promise<boolean> {
  if (owner.type !== "user" && owner.type !== "ldap") return false;
  const record = await records.get(owner.type === "user" ? "keys" : "ldap-people", owner.name);
  return !(record && "id" in record && record.id === owner.id);
}
