/**
 * The authenticated stream that admin clients speak. Each fragment is sealed under its number, and the last is marked,
 * so that none can be moved, dropped or cut off unnoticed.
 */
import { createCipheriv, createDecipheriv } from "node:crypto";
import { chacha20poly1305 } from "@noble/ciphers/chacha.js";

const FRAGMENT_BYTES = 16_384;
const TAG_BYTES = 16;
const LAST = 0x80;
export const STREAM_NONCE_BYTES = 8;

export interface Aead {
  seal(nonce: Uint8Array, associated: Uint8Array, plain: Uint8Array): Uint8Array;
  /** Throws unless the tag matches. */
  open(nonce: Uint8Array, associated: Uint8Array, sealed: Uint8Array): Uint8Array;
}

export function aesGcm(key: Uint8Array): Aead {
  return {
    seal(nonce: Uint8Array, associated: Uint8Array, plain: Uint8Array): Uint8Array {
      const cipher = createCipheriv("aes-256-gcm", key, nonce).setAAD(associated);
      return Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
    },
    open(nonce: Uint8Array, associated: Uint8Array, sealed: Uint8Array): Uint8Array {
      const decipher = createDecipheriv("aes-256-gcm", key, nonce, { authTagLength: TAG_BYTES });
      decipher.setAAD(associated).setAuthTag(sealed.subarray(-TAG_BYTES));
      return Buffer.concat([decipher.update(sealed.subarray(0, -TAG_BYTES)), decipher.final()]);
    },
  };
}

export function chaCha20Poly1305(key: Uint8Array): Aead {
  return {
    seal: (nonce, associated, plain) => chacha20poly1305(key, nonce, associated).encrypt(plain),
    open: (nonce, associated, sealed) => chacha20poly1305(key, nonce, associated).decrypt(sealed),
  };
}

/** One stream, in one direction. */
class Fragments {
  readonly #binding: Uint8Array;
  #number = 0;

  constructor(
    private readonly aead: Aead,
    private readonly nonce: Uint8Array,
  ) {
    this.#binding = aead.seal(this.#nextNonce(), new Uint8Array(), new Uint8Array());
  }

  #nextNonce(): Buffer {
    const nonce = Buffer.concat([this.nonce], STREAM_NONCE_BYTES + 4);
    nonce.writeUInt32LE(this.#number++, STREAM_NONCE_BYTES);
    return nonce;
  }

  /** Unless `bytes` end the stream, they are a whole number of fragments. */
  apply(direction: keyof Aead, bytes: Uint8Array, isEnd: boolean): Buffer {
    const step = direction === "seal" ? FRAGMENT_BYTES : FRAGMENT_BYTES + TAG_BYTES;
    const pieces: Uint8Array[] = [];
    for (let at = 0; at < bytes.length || (isEnd && at === 0); at += step) {
      const flag = isEnd && at + step >= bytes.length ? LAST : 0;
      const associated = Buffer.concat([Uint8Array.of(flag), this.#binding]);
      pieces.push(this.aead[direction](this.#nextNonce(), associated, bytes.subarray(at, at + step)));
    }
    return Buffer.concat(pieces);
  }
}

export function sealFragments(aead: Aead, nonce: Uint8Array, plain: Uint8Array): Buffer {
  return new Fragments(aead, nonce).apply("seal", plain, true);
}

export function openFragments(aead: Aead, nonce: Uint8Array, sealed: Uint8Array): Buffer {
  return new Fragments(aead, nonce).apply("open", sealed, true);
}

export async function* sealStream(
  aead: Aead,
  nonce: Uint8Array,
  chunks: AsyncIterable<Uint8Array>,
): AsyncGenerator<Buffer> {
  const fragments = new Fragments(aead, nonce);
  let held = Buffer.alloc(0);
  for await (const chunk of chunks) {
    held = Buffer.concat([held, chunk]);
    // A fragment waits until a byte follows it, for it might be the last.
    const ready = Math.floor((held.length - 1) / FRAGMENT_BYTES) * FRAGMENT_BYTES;
    if (ready <= 0) continue;
    yield fragments.apply("seal", held.subarray(0, ready), false);
    held = held.subarray(ready);
  }
  yield fragments.apply("seal", held, true);
}
