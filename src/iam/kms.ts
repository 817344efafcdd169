/** A key of `KMS_SECRET_KEY` or of a client, and the sealing of small values under it: secrets, or the keys of objects. */
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from "node:crypto";
import { AuthError } from "./errors.ts";

const KEY_BYTES = 32;
const SALT_BYTES = 24;
const TAG_BYTES = 16;
/** Every value has a key of its own, derived with a random salt, so the nonce need not vary. */
const NONCE = new Uint8Array(12);

export interface Sealed {
  /** The name of the key. */
  key: string;
  /** Base64 of the salt, the AES-256-GCM ciphertext and its tag. */
  data: string;
}

export class KmsKey {
  readonly #bytes: Uint8Array;

  constructor(
    readonly name: string,
    bytes: Uint8Array,
  ) {
    this.#bytes = bytes;
  }

  /** Undefined unless the text is a name, a colon and 32 bytes in base64. */
  static parse(text: string): KmsKey | undefined {
    const [, name, base64] = /^([^:\s]+):\s*([\w+/-]{43}=?)$/.exec(text) ?? [];
    return name && base64 ? new KmsKey(name, Buffer.from(base64, "base64")) : undefined;
  }

  /** `context` says what the value is for. It opens only with the same one, so it cannot be moved elsewhere. */
  seal(plain: Uint8Array, context: string): Sealed {
    const salt = randomBytes(SALT_BYTES);
    const cipher = createCipheriv("aes-256-gcm", this.#derive(salt), NONCE).setAAD(Buffer.from(context));
    const data = Buffer.concat([salt, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
    return { key: this.name, data: data.toString("base64") };
  }

  /** Undefined when another key sealed it, or for another context. The name plays no part, so a key can be renamed. */
  open({ data }: Sealed, context: string): Buffer | undefined {
    const bytes = Buffer.from(data, "base64");
    const decipher = createDecipheriv("aes-256-gcm", this.#derive(bytes.subarray(0, SALT_BYTES)), NONCE);
    try {
      decipher.setAAD(Buffer.from(context)).setAuthTag(bytes.subarray(-TAG_BYTES));
      return Buffer.concat([decipher.update(bytes.subarray(SALT_BYTES, -TAG_BYTES)), decipher.final()]);
    } catch {
      return undefined;
    }
  }

  #derive(salt: Uint8Array): Buffer {
    return Buffer.from(hkdfSync("sha256", this.#bytes, salt, "bunker seal 1", KEY_BYTES));
  }
}

/** What an object's key is bound to. Not the bucket's name, so that a replica in another bucket opens too. */
export function sealContext(objectKey: string, { kind, context = "" }: { kind: string; context?: string }): string {
  return JSON.stringify(["object", kind, objectKey, context]);
}

/** Tries each key in turn. Undefined when none of them sealed the object's key. */
export function openWithAny(
  keys: readonly KmsKey[],
  objectKey: string,
  encryption: { kind: string; context?: string; keyName?: string; sealedKey: string },
): Buffer | undefined {
  const sealed = { key: encryption.keyName ?? "", data: encryption.sealedKey };
  const context = sealContext(objectKey, encryption);
  for (const key of keys) {
    const opened = key.open(sealed, context);
    if (opened) return opened;
  }
  return undefined;
}

export function wrongKmsKey(key: KmsKey | undefined, sealed: Sealed): AuthError {
  const cause = key ? "BUNKER_KMS_SECRET_KEY holds another key" : "BUNKER_KMS_SECRET_KEY is not set";
  const message = `Secrets are encrypted with the KMS key "${sealed.key}", but ${cause}.`;
  return new AuthError("ServiceUnavailable", message, { KmsKeyName: sealed.key });
}

export function isWrongKmsKey(error: unknown): error is AuthError {
  return error instanceof AuthError && "KmsKeyName" in error.details;
}

export function unseal(key: KmsKey | undefined, sealed: Sealed, context: string): Buffer {
  const plain = key?.open(sealed, context);
  if (!plain) throw wrongKmsKey(key, sealed);
  return plain;
}
