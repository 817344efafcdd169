/**
 * Encrypted content is a run of AES-256-GCM chunks, each (random nonce, ciphertext, tag). A chunk also authenticates
 * its number and that of its part, so it opens nowhere else. Chunks divide an erasure block evenly.
 */
import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import { BunkerError } from "../common/errors.ts";

const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const OVERHEAD_BYTES = NONCE_BYTES + TAG_BYTES;
export const CHUNK_BYTES = 64 * 1024;
export const PLAIN_CHUNK_BYTES = CHUNK_BYTES - OVERHEAD_BYTES;

/** What a run of chunks is encrypted under. `part` is 0 for an object that has no parts. */
export interface RunKey {
  key: Uint8Array;
  part: number;
}

export function encryptedBytes(plain: number): number {
  return plain + Math.ceil(plain / PLAIN_CHUNK_BYTES) * OVERHEAD_BYTES;
}

export function plainBytes(encrypted: number): number {
  return encrypted - Math.ceil(encrypted / CHUNK_BYTES) * OVERHEAD_BYTES;
}

function placeOf(part: number, chunk: number): Buffer {
  const place = Buffer.allocUnsafe(8);
  place.writeUInt32BE(chunk, place.writeUInt32BE(part));
  return place;
}

/** Encrypts the first `length` bytes of a buffer that has room for them to grow. Returns their new length. */
export function encryptInPlace({ key, part }: RunKey, buffer: Uint8Array, length: number, firstChunk = 0): number {
  const count = Math.ceil(length / PLAIN_CHUNK_BYTES);
  const nonces = randomBytes(count * NONCE_BYTES);
  // From the last, so that no chunk grows over one that is still plain.
  for (let chunk = count - 1; chunk >= 0; chunk--) {
    const nonce = nonces.subarray(chunk * NONCE_BYTES, (chunk + 1) * NONCE_BYTES);
    const cipher = createCipheriv("aes-256-gcm", key, nonce).setAAD(placeOf(part, firstChunk + chunk));
    const start = chunk * PLAIN_CHUNK_BYTES;
    const ciphertext = cipher.update(buffer.subarray(start, Math.min(length, start + PLAIN_CHUNK_BYTES)));
    cipher.final();
    const at = chunk * CHUNK_BYTES;
    buffer.set(nonce, at);
    buffer.set(ciphertext, at + NONCE_BYTES);
    buffer.set(cipher.getAuthTag(), at + NONCE_BYTES + ciphertext.length);
  }
  return encryptedBytes(length);
}

/** Replaces whole chunks with their plaintext, which it returns. */
export function decryptInPlace({ key, part }: RunKey, chunks: Uint8Array, firstChunk = 0): Uint8Array {
  for (let chunk = 0; chunk * CHUNK_BYTES < chunks.length; chunk++) {
    const sealed = chunks.subarray(chunk * CHUNK_BYTES, (chunk + 1) * CHUNK_BYTES);
    const decipher = createDecipheriv("aes-256-gcm", key, sealed.subarray(0, NONCE_BYTES));
    decipher.setAAD(placeOf(part, firstChunk + chunk)).setAuthTag(sealed.subarray(-TAG_BYTES));
    const plain = decipher.update(sealed.subarray(NONCE_BYTES, -TAG_BYTES));
    try {
      decipher.final();
    } catch {
      throw new BunkerError("InternalError", "The object's stored bytes fail authentication: they have been altered.");
    }
    chunks.set(plain, chunk * PLAIN_CHUNK_BYTES);
  }
  return chunks.subarray(0, plainBytes(chunks.length));
}
