/** The keys of encrypted objects, from their records and the keys that the operator gives. */
import { BunkerError } from "../../common/errors.ts";
import type { Encryption } from "../../drive/record.ts";
import { type KmsKey, openWithAny } from "../../iam/kms.ts";

/** The message is a sentence that says which key is missing. */
export class MissingKey extends BunkerError<"MissingKey"> {
  constructor({ kind, keyName }: Encryption, keysGiven: number) {
    const needed = kind === "SSE-C" ? "a client's key" : `the key ${JSON.stringify(keyName)}`;
    const cause = keysGiven === 0 ? "is not set" : "does not hold that key";
    super("MissingKey", `It is encrypted by ${kind} under ${needed}, and BUNKER_KMS_SECRET_KEY ${cause}.`);
  }
}

/** A seal does not depend on its key's name, so a client's key that is given among the others opens SSE-C too. */
export function openObjectKey(kmsKeys: readonly KmsKey[], objectKey: string, encryption: Encryption): Uint8Array {
  const opened = openWithAny(kmsKeys, objectKey, encryption);
  if (opened) return opened;
  throw new MissingKey(encryption, kmsKeys.length);
}
