/** The admin API's encrypted bodies: a salt, an id that picks key derivation and cipher, a nonce, then fragments. */
import { argon2, pbkdf2, randomBytes } from "node:crypto";
import { promisify } from "node:util";
import { aesGcm, chaCha20Poly1305, openFragments, STREAM_NONCE_BYTES, sealFragments } from "../codec/fragments.ts";
import { ignore } from "../common/errors.ts";
import { S3Error } from "../s3/errors.ts";
import { AdminError } from "./errors.ts";

const SALT_BYTES = 32;
const HEADER_BYTES = SALT_BYTES + 1 + STREAM_NONCE_BYTES;
const KEY_BYTES = 32;
const ID = { argon2Aes: 0, argon2ChaCha: 1, pbkdf2Aes: 2 } as const;
const ARGON2 = { passes: 1, memory: 65_536, parallelism: 4, tagLength: KEY_BYTES };
const PBKDF2_ROUNDS = 8192;
const MAX_WAITING = 32;

function quickKey(password: string, salt: Uint8Array): Promise<Buffer> {
  return promisify(pbkdf2)(password, salt, PBKDF2_ROUNDS, KEY_BYTES, "sha256");
}

/** With the cheapest of the three derivations, which every client can read. */
export async function encryptPayload(password: string, plain: Uint8Array): Promise<Buffer> {
  const [salt, nonce] = [randomBytes(SALT_BYTES), randomBytes(STREAM_NONCE_BYTES)];
  const sealed = sealFragments(aesGcm(await quickKey(password, salt)), nonce, plain);
  return Buffer.concat([salt, Uint8Array.of(ID.pbkdf2Aes), nonce, sealed]);
}

function unreadable(cause: string): AdminError {
  return new AdminError("XMinioAdminConfigBadJSON", `The body must be encrypted with your secret key, but ${cause}.`);
}

/** Argon2 takes 64 MiB and a core for a while, so keys are derived off the main thread, one at a time. */
export class PayloadDecrypter {
  #turn: Promise<void> = Promise.resolve();
  #waiting = 0;

  async decrypt(password: string, payload: Uint8Array): Promise<Buffer> {
    if (payload.length <= HEADER_BYTES) throw unreadable("it is too short for that");
    const id = payload[SALT_BYTES];
    if (!Object.values(ID).some((known) => known === id)) throw unreadable("it names no known cipher");
    const salt = payload.subarray(0, SALT_BYTES);
    const key = await (id === ID.pbkdf2Aes ? quickKey(password, salt) : this.#slowKey(password, salt));
    const aead = id === ID.argon2ChaCha ? chaCha20Poly1305(key) : aesGcm(key);
    try {
      return openFragments(aead, payload.subarray(SALT_BYTES + 1, HEADER_BYTES), payload.subarray(HEADER_BYTES));
    } catch {
      throw unreadable("it does not decrypt with that");
    }
  }

  async #slowKey(message: string, nonce: Uint8Array): Promise<Buffer> {
    if (this.#waiting >= MAX_WAITING) throw new S3Error("SlowDown", "Too many encrypted requests are waiting.");
    this.#waiting++;
    const key = this.#turn.then(() => promisify(argon2)("argon2id", { message, nonce, ...ARGON2 }));
    this.#turn = key.then(ignore, ignore);
    try {
      return await key;
    } finally {
      this.#waiting--;
    }
  }
}
