/**
 * Identity records as fields. Each attached policy and each membership is one of its own, so that attaching a policy at
 * one site does not undo the disabling of the user at another.
 */
import { digest, type IdentityRecord } from "../../iam/directory/model.ts";
import type { Secrets } from "../../iam/directory/secrets.ts";
import type { Content } from "./kind.ts";

export const POLICY_FIELD = "policy:";
export const GROUP_FIELD = "group:";
const SECRET_FIELD = "secret";

/** Root is somebody else at every site, so its keys and sessions stay local. */
export function isShared(record: IdentityRecord): boolean {
  return !("owner" in record && record.owner.type === "root");
}

function identityOf(record: IdentityRecord): string {
  if ("id" in record) return record.id;
  if (record.type === "policy") return String(record.createdAt);
  if (record.type === "ldapMapping") return record.isGroup ? "group" : "user";
  const { owner } = record;
  return digest(owner.type === "root" ? "" : `${owner.type}:${owner.name}`);
}

export function contentOf(record: IdentityRecord, secrets: Secrets): Content {
  const fields = Object.entries(record).flatMap(([field, value]): [string, unknown][] => {
    if (field === "name" || field === "updatedAt" || value === undefined) return [];
    if (field === "policies") return value.map((policy: string) => [POLICY_FIELD + policy, true]);
    if (record.type === "ldapMapping") return [];
    if (field === "groups" && record.type === "user") return record.groups.map((of) => [GROUP_FIELD + of.name, of.id]);
    if (field === SECRET_FIELD) return [[field, { id: value.id, value: secrets.open(record.name, value) }]];
    return [[field, value]];
  });
  const values = Object.fromEntries(fields.map(([field, value]) => [field, JSON.stringify(value)]));
  return { name: record.name, identity: identityOf(record), values };
}

export function typeOf({ values }: Content): IdentityRecord["type"] {
  return values.type === undefined ? "ldapMapping" : JSON.parse(values.type);
}

/** A secret's id is new whenever its value is, and gives nothing away. */
export function hashOfField(field: string, value: string): string {
  return digest(field === SECRET_FIELD ? JSON.parse(value).id : value);
}

/** With its secret still plain. A mapping with no policies is no record. */
export function recordOf({ name, identity, values }: Content, updatedAt: number): IdentityRecord | undefined {
  const fields = Object.entries(values).map(([field, value]): [string, unknown] => [field, JSON.parse(value)]);
  const under = (prefix: string): [string, unknown][] =>
    fields.flatMap(([field, value]) => (field.startsWith(prefix) ? [[field.slice(prefix.length), value]] : []));
  const policies = under(POLICY_FIELD)
    .map(([policy]) => policy)
    .sort();
  const record = { ...Object.fromEntries(fields.filter(([field]) => !field.includes(":"))), name } as IdentityRecord;
  switch (record.type) {
    case "user": {
      const groups = under(GROUP_FIELD).map(([group, id]) => ({ name: group, id: String(id) }));
      return { ...record, policies, groups, updatedAt };
    }
    case "group":
      return { ...record, policies, updatedAt };
    case "accessKey":
    case "policy":
      return { ...record, updatedAt };
    case "session":
    case "ldapPerson":
      return record;
    default:
      if (policies.length === 0) return undefined;
      return { type: "ldapMapping", name, isGroup: identity === "group", policies, updatedAt };
  }
}
