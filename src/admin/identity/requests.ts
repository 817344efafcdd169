import type { Identity } from "../../iam/keyring.ts";
import { type AdminRequest, parseJsonObject } from "../api.ts";
import { Fields } from "./fields.ts";

export async function encryptedFields(request: AdminRequest): Promise<Fields> {
  return new Fields(parseJsonObject(await request.decryptedBody()));
}

export function identityOf({ caller }: AdminRequest): Identity {
  if (!caller.identity) throw new TypeError("An anonymous request reached an admin route.");
  return caller.identity;
}
