/** Opens what MinIO sealed under the key of `MINIO_KMS_SECRET_KEY`: the keys of objects, and its stored identities. */
import { createHash, createHmac } from "node:crypto";
import { posix } from "node:path";
import { hchacha } from "@noble/ciphers/chacha.js";
import { aesGcm, chaCha20Poly1305, openFragments } from "../../../codec/fragments.ts";
import { ignore } from "../../../common/errors.ts";
import { compareKeys } from "../../../common/key-order.ts";
import { Unmovable } from "../source.ts";
import { decryptValue } from "./dare.ts";
import { SYSTEM_BUCKET } from "./drives.ts";
import { INTERNAL } from "./xl-meta.ts";

export interface ObjectKey {
  kind: "SSE-S3" | "SSE-KMS";
  bytes: Buffer;
  /** The name of the KMS key. */
  keyName: string;
  /** The client's, as JSON in base64. */
  context: string | undefined;
}

type Context = Record<string, string>;

const SSE = `${INTERNAL}server-side-encryption-`;
const SEAL_ALGORITHM = "DAREv2-HMAC-SHA256";
const CHACHA = "ChaCha20Poly1305";
const IV_BYTES = 16;
const NONCE_BYTES = 12;
const DOCUMENT_HEADER_BYTES = 5;

const fromBase64 = (text: string | undefined): Buffer => Buffer.from(text ?? "", "base64");

export function hmac(key: Uint8Array, ...pieces: (string | Uint8Array)[]): Buffer {
  return pieces.reduce((mac, piece) => mac.update(piece), createHmac("sha256", key)).digest();
}

/** Sorted JSON, escaped as Go escapes it for HTML, except that it has no `\b` and `\f`. */
function associatedData(context: Context): Buffer {
  const escaped = (character: string): string => {
    const json = JSON.stringify(character).slice(1, -1);
    return /[<>&\u2028\u2029\b\f]/.test(character)
      ? `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`
      : json;
  };
  const quote = (text: string): string => `"${Array.from(text, escaped).join("")}"`;
  const entries = Object.entries(context).sort(([a], [b]) => compareKeys(a, b));
  return Buffer.from(`{${entries.map(([name, value]) => `${quote(name)}:${quote(value)}`).join()}}`);
}

/** Until 2024 a sealed data key was JSON, and could be of either cipher. */
function parseSealed(sealed: Buffer): { isChaCha: boolean; bytes: Buffer; iv: Buffer; nonce: Buffer } {
  try {
    const { aead, bytes, iv, nonce } = JSON.parse(sealed.toString());
    return { isChaCha: aead === CHACHA, bytes: fromBase64(bytes), iv: fromBase64(iv), nonce: fromBase64(nonce) };
  } catch {
    const end = sealed.length - IV_BYTES - NONCE_BYTES;
    const [bytes, iv] = [sealed.subarray(0, end), sealed.subarray(end, -NONCE_BYTES)];
    return { isChaCha: false, bytes, iv, nonce: sealed.subarray(-NONCE_BYTES) };
  }
}

function hChaCha20(key: Uint8Array, iv: Uint8Array): Uint8Array {
  const words = (bytes: Uint8Array): Uint32Array => new Uint32Array(Uint8Array.from(bytes).buffer);
  const derived = new Uint32Array(8);
  hchacha(words(Buffer.from("expand 32-byte k")), words(key), words(iv), derived);
  return new Uint8Array(derived.buffer);
}

/** Go's `path.Join`, which also drops a slash at the end. */
function joinPath(bucket: string, key: string): string {
  return posix.join(bucket, key).replace(/\/$/, "");
}

export class MinioKms {
  /** Names play no part: each key is tried. */
  constructor(private readonly keys: readonly Uint8Array[]) {}

  /** Undefined for a version that is not encrypted. */
  objectKey(bucket: string, key: string, metadata: ReadonlyMap<string, string>): ObjectKey | undefined {
    if (metadata.has(`${SSE}sealed-key`)) throw Unmovable.customerKey();
    const ofKms = metadata.get(`${SSE}kms-sealed-key`);
    const sealed = ofKms ?? metadata.get(`${SSE}s3-sealed-key`);
    if (sealed === undefined) return undefined;

    const kind = ofKms === undefined ? "SSE-S3" : "SSE-KMS";
    const path = joinPath(bucket, key);
    const keyName = metadata.get(`${SSE}s3-kms-key-id`) ?? "";
    const context = ofKms === undefined ? undefined : metadata.get(`${SSE}context`);
    const bound = { [bucket]: path, ...(context && JSON.parse(fromBase64(context).toString())) };
    const dataKey = this.#open(fromBase64(metadata.get(`${SSE}s3-kms-sealed-key`)), [bound], keyName);
    const iv = fromBase64(metadata.get(`${SSE}iv`));
    const sealingKey =
      metadata.get(`${SSE}seal-algorithm`) === SEAL_ALGORITHM
        ? hmac(dataKey, iv, kind, SEAL_ALGORITHM, path)
        : createHash("sha256").update(dataKey).update(iv).digest();
    const bytes = decryptValue(sealingKey, fromBase64(sealed));
    if (!bytes) throw new Unmovable("Its own key does not open, although the KMS key is the right one.");
    return { kind, bytes, keyName, context };
  }

  /** Undefined unless the file has the form of one that a KMS sealed. */
  openDocument(path: string, stored: Buffer): Buffer | undefined {
    if (stored[0] !== 1 || stored[DOCUMENT_HEADER_BYTES] !== "{".charCodeAt(0)) return undefined;
    const end = DOCUMENT_HEADER_BYTES + stored.readUInt32LE(1);
    if (end > stored.length) return undefined;
    const { keyid, kmskey, algorithm, nonce } = JSON.parse(stored.toString("utf8", DOCUMENT_HEADER_BYTES, end));
    const contexts = [joinPath(SYSTEM_BUCKET, path), path].map((name) => ({ [SYSTEM_BUCKET]: name }));
    const key = this.#open(fromBase64(kmskey), contexts, keyid);
    return openFragments(
      /chacha/i.test(algorithm) ? chaCha20Poly1305(key) : aesGcm(key),
      fromBase64(nonce),
      stored.subarray(end),
    );
  }

  #open(sealed: Buffer, contexts: Context[], keyName: string): Uint8Array {
    const { isChaCha, bytes, iv, nonce } = parseSealed(sealed);
    for (const key of this.keys) {
      for (const context of contexts) {
        try {
          const aead = isChaCha ? chaCha20Poly1305(hChaCha20(key, iv)) : aesGcm(hmac(key, iv));
          return aead.open(nonce, associatedData(context), bytes);
        } catch {
          ignore();
        }
      }
    }
    const cause = this.keys.length === 0 ? "MINIO_KMS_SECRET_KEY is not set" : "MINIO_KMS_SECRET_KEY holds another";
    throw new Unmovable(
      `It is encrypted with the KMS key ${JSON.stringify(keyName)}, but ${cause}. For a key in KES, use \`bunker import s3\`.`,
    );
  }
}
