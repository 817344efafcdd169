/** What a site holds, read from the documents themselves, for comparing it with others. It has no secrets. */

import { mapLimited } from "../../common/lists.ts";
import { BUCKET_DOCUMENTS } from "../../store/buckets.ts";
import type { Documents } from "../../store/documents.ts";
import { typeOf } from "./identity-fields.ts";
import { hashesOf } from "./kind.ts";
import { AT_ONCE, type Ledger } from "./ledger.ts";
import type { Sighting } from "./state.ts";

export interface Holding extends Sighting {
  type: "bucket" | "user" | "accessKey" | "group" | "policy";
}

/** By path. */
export type Inventory = Record<string, Holding>;

const PREFIXES = [BUCKET_DOCUMENTS, "iam/keys/", "iam/groups/", "iam/policies/"];

export async function takeInventory(documents: Pick<Documents, "names">, ledger: Ledger): Promise<Inventory> {
  const inventory: Inventory = {};
  for (const kind of ledger.kinds.filter(({ prefix }) => PREFIXES.includes(prefix))) {
    await mapLimited(await documents.names(kind.prefix), AT_ONCE, async (name) => {
      const content = await kind.read(kind.prefix + name);
      if (!content) return;
      const { identity, values } = content;
      const type = kind.prefix === BUCKET_DOCUMENTS ? "bucket" : (typeOf(content) as Holding["type"]);
      inventory[kind.prefix + name] = { type, name, identity, hashes: hashesOf(kind, values) };
    });
  }
  return inventory;
}
