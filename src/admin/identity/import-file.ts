/** Reads and checks an export, all of it, before anything is changed. */
import { BunkerError } from "../../common/errors.ts";
import { checkKeyChanges, type KeyChanges } from "../../iam/directory/access-keys.ts";
import { checkAccessKey, checkName, checkSecretKey, policyNames } from "../../iam/directory/names.ts";
import type { HolderName } from "../../iam/directory/policies.ts";
import { parsePolicy } from "../../iam/policy/parse.ts";
import { normalizeDn } from "../../iam/providers/dn.ts";
import { parseJsonObject } from "../api.ts";
import { invalidAdminArgument } from "../errors.ts";
import { unzip } from "../zip.ts";
import { FILES, FOLDER } from "./export.ts";
import { Fields } from "./fields.ts";

const MAX_UNPACKED_BYTES = 256 * 1024 * 1024;

export interface Mapping extends HolderName {
  policies: string[];
}

export interface ImportedKey {
  name: string;
  parent: string;
  groups: string[];
  claims: Fields;
  fields: KeyChanges & { secretKey: string };
}

export interface Imported {
  policies: { name: string; text: string }[];
  users: { name: string; secretKey: string; enabled: boolean }[];
  groups: { name: string; members: string[]; enabled: boolean }[];
  accessKeys: ImportedKey[];
  mappings: Mapping[];
  /** By the name that an OpenID user is known under. */
  openIdPolicies: Map<string, string[]>;
}

function within<Value>(place: string, read: () => Value): Value {
  try {
    return read();
  } catch (error) {
    throw error instanceof BunkerError
      ? invalidAdminArgument(`Nothing was imported. ${place}: ${error.message}`)
      : error;
  }
}

function readKey(name: string, entry: Fields): ImportedKey {
  const fields = {
    secretKey: entry.text("secretKey") ?? "",
    enabled: entry.status("status") ?? true,
    policy: entry.policy("sessionPolicy"),
    expiresAt: entry.time("expiration"),
    label: entry.text("name"),
    description: entry.text("description"),
  };
  checkAccessKey(name);
  checkKeyChanges(fields);
  const claims = new Fields(entry.values.claims ?? {});
  return { name, parent: entry.text("parent") ?? "", groups: entry.list("groups"), claims, fields };
}

/** Spellings of one DN become one mapping if they agree. If not, either choice could give somebody too much. */
function mergeSpellings(mappings: readonly Mapping[]): Mapping[] {
  const merged = new Map<string, Mapping & { spelling: string }>();
  for (const mapping of mappings) {
    const dn = normalizeDn(mapping.name);
    const key = dn ?? `${mapping.isGroup} ${mapping.name}`;
    const earlier = merged.get(key);
    if (earlier && !Bun.deepEquals(earlier.policies, mapping.policies)) {
      const spellings = `${JSON.stringify(earlier.spelling)} and ${JSON.stringify(mapping.name)}`;
      throw invalidAdminArgument(`Nothing was imported. ${spellings} are the same name, but have different policies.`);
    }
    merged.set(key, { ...mapping, name: dn ?? mapping.name, spelling: mapping.name });
  }
  return [...merged.values()];
}

export function readExport(archive: Uint8Array): Imported {
  const isFile = (path: string, file: string): boolean =>
    `/${path.replaceAll("\\", "/")}`.endsWith(`/${FOLDER}${file}`);
  const files = unzip(archive, (path) => Object.values(FILES).some((file) => isFile(path, file)), MAX_UNPACKED_BYTES);
  if (files.size === 0) throw invalidAdminArgument(`The zip file has no ${FOLDER} folder with exported identities.`);

  function entries<Item>(file: string, read: (name: string, entry: Fields) => Item): Item[] {
    const bytes = [...files].find(([path]) => isFile(path, file))?.[1];
    const all = Object.entries(bytes ? within(file, () => parseJsonObject(bytes)) : {});
    return all.map(([name, value]) => within(`${file}, ${JSON.stringify(name)}`, () => read(name, new Fields(value))));
  }
  const mappingsIn = (file: string, isGroup: boolean): Mapping[] =>
    entries(file, (name, entry) => {
      return {
        name,
        isGroup,
        isLdap: normalizeDn(name) !== undefined,
        policies: policyNames(entry.text("policy")).sort(),
      };
    });

  const provided = mappingsIn(FILES.providedUserPolicies, false);
  const own = [...mappingsIn(FILES.userPolicies, false), ...mappingsIn(FILES.groupPolicies, true)];
  return {
    policies: entries(FILES.policies, (name, { values }) => {
      checkName("policy", name);
      return { name, text: parsePolicy(JSON.stringify(values)).text };
    }),
    users: entries(FILES.users, (name, entry) => {
      const secretKey = entry.text("secretKey") ?? "";
      checkAccessKey(name);
      checkSecretKey(secretKey);
      return { name, secretKey, enabled: entry.status("status") ?? true };
    }),
    groups: entries(FILES.groups, (name, entry) => {
      checkName("group", name);
      return { name, members: entry.list("members"), enabled: entry.status("status") ?? true };
    }),
    accessKeys: entries(FILES.accessKeys, readKey),
    mappings: mergeSpellings([...own, ...provided.filter(({ isLdap }) => isLdap)]),
    openIdPolicies: new Map(provided.map(({ name, policies }) => [name, policies])),
  };
}
