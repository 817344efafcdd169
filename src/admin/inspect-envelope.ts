/** The two ways in which `mc support inspect` takes its zip. */
import { constants, createPublicKey, type KeyObject, publicEncrypt, randomBytes } from "node:crypto";
import { pack } from "msgpackr";
import { aesGcm, STREAM_NONCE_BYTES, sealStream } from "../codec/fragments.ts";
import { invalidAdminArgument } from "./errors.ts";

export const KEY_BYTES = 32;
/** A key seals one stream only, so the nonce need not vary. */
export const ZERO_NONCE = new Uint8Array(STREAM_NONCE_BYTES);
const MIN_RSA_BITS = 2048;
const BLOCK = { wrappedKey: 2, sealedStream: 3, data: 5, endOfStream: 6, end: 7 } as const;
const NO_CHECKSUM = 0;

/** Byte 1, the key itself, and the sealed zip. The client keeps the two apart. */
export async function* withPlainKey(zip: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const key = randomBytes(KEY_BYTES);
  yield Buffer.concat([Uint8Array.of(1), key]);
  yield* sealStream(aesGcm(key), ZERO_NONCE, zip);
}

/** The base64 of an RSA public key, in PEM or in PKCS #1's DER. */
export function parsePublicKey(base64: string): KeyObject {
  const key = Buffer.from(base64, "base64");
  const refusal = invalidAdminArgument(`public-key must be an RSA public key of at least ${MIN_RSA_BITS} bits.`);
  let parsed: KeyObject;
  try {
    parsed = createPublicKey(key.includes("-----BEGIN") ? key : { key, format: "der", type: "pkcs1" });
  } catch {
    throw refusal;
  }
  if (parsed.asymmetricKeyType !== "rsa" || (parsed.asymmetricKeyDetails?.modulusLength ?? 0) < MIN_RSA_BITS)
    throw refusal;
  return parsed;
}

function block(id: number, ...fields: (Uint8Array | string | number)[]): Buffer {
  const content = Buffer.concat(fields.map((field) => pack(field)));
  return Buffer.concat([pack(id), pack(content.length), content]);
}

/** Version 2.1 of a container of MessagePack blocks, which only the holder of the private key can open. */
export async function* withWrappedKey(
  zip: AsyncIterable<Uint8Array>,
  publicKey: KeyObject,
): AsyncGenerator<Uint8Array> {
  const key = randomBytes(KEY_BYTES);
  const wrapped = publicEncrypt({ key: publicKey, padding: constants.RSA_PKCS1_OAEP_PADDING, oaepHash: "sha512" }, key);
  const nothing = Buffer.alloc(0);
  yield Buffer.concat([
    Uint8Array.of(2, 1),
    block(BLOCK.wrappedKey, publicKey.export({ format: "der", type: "pkcs1" }), wrapped),
    block(BLOCK.sealedStream, "inspect.zip", nothing, NO_CHECKSUM, Buffer.from(ZERO_NONCE)),
  ]);
  for await (const sealed of sealStream(aesGcm(key), ZERO_NONCE, zip)) yield block(BLOCK.data, sealed);
  yield Buffer.concat([block(BLOCK.endOfStream, nothing), block(BLOCK.end)]);
}
