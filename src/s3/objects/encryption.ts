/**
 * Server-side encryption as requests and replies state it. Every object has a random key of its own, which is stored
 * sealed under the client's key or a KMS key, and bound to the object's name. The client's key is never stored.
 */
import { hash, randomBytes } from "node:crypto";
import { encodeHeaderValue } from "../../common/header-text.ts";
import type { ReplyHeaders } from "../../http/reply.ts";
import type { Access } from "../../iam/authorize.ts";
import { KmsKey, openWithAny, sealContext } from "../../iam/kms.ts";
import type { RequestHeaders } from "../../iam/signed-request.ts";
import type { Encryption } from "../../set/objects.ts";
import { defineBucketSetting } from "../../store/bucket-setting.ts";
import type { Unlock } from "../../store/object-store.ts";
import { invalidArgument, S3Error } from "../errors.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { decodeDigest } from "./checksums.ts";

const KEY_BYTES = 32;
const MAX_CONTEXT_BYTES = 2048;
const SSE = "x-amz-server-side-encryption";
const KEY_ID = `${SSE}-aws-kms-key-id`;
const CONTEXT = `${SSE}-context`;
const CUSTOMER = `${SSE}-customer-`;
const SOURCE_CUSTOMER = "x-amz-copy-source-server-side-encryption-customer-";
/** AWS's ARN of a key or an alias, and MinIO's shorter one. */
const KEY_ID_PREFIX = /^(arn:aws:kms:([\w-]{0,64}:\w{0,64}:)?)?((key|alias)\/)?/;

export const ALGORITHMS = ["AES256", "aws:kms"] as const;

/** Encryption under a KMS key. */
export interface ServerEncryption {
  algorithm: (typeof ALGORITHMS)[number];
  keyId?: string;
}

export interface BucketEncryption {
  byDefault?: ServerEncryption;
  /** It saves AWS calls to its KMS, and changes nothing here. It is kept so that it reads back. */
  bucketKeyEnabled?: boolean;
  blocked?: "SSE-C" | "NONE";
}

export const BUCKET_ENCRYPTION = defineBucketSetting<BucketEncryption>("encryption");

/** The first key is the default. */
export function findKmsKey({ kmsKeys = [] }: S3Context, keyId: string | undefined): KmsKey {
  if (kmsKeys.length === 0) {
    throw new S3Error("NotImplemented", "Server-side encryption needs a key, and BUNKER_KMS_SECRET_KEY is not set.");
  }
  const key = keyId === undefined ? kmsKeys[0] : kmsKeys.find((candidate) => isNamed(candidate, keyId));
  if (!key) throw new S3Error("KMS.NotFoundException", `BUNKER_KMS_SECRET_KEY has no key named "${keyId}".`);
  return key;
}

function isNamed({ name }: KmsKey, keyId: string | undefined): boolean {
  return name === keyId || name === keyId?.replace(KEY_ID_PREFIX, "");
}

/** The value never goes into an error. */
function parseCustomerKey({ headers, caller }: S3Request, prefix: string): KmsKey | undefined {
  const [algorithm, text, md5] = ["algorithm", "key", "key-md5"].map((name) => headers.get(prefix + name));
  if (algorithm === undefined && text === undefined && md5 === undefined) return undefined;
  const invalid = (name: string, message: string): S3Error =>
    new S3Error("InvalidArgument", message, { ArgumentName: prefix + name });
  if (!caller.request.isSecure) throw invalid("key", "Customer provided keys must be sent over a secure connection.");
  if (!algorithm) throw invalid("algorithm", "A customer provided key must come with its algorithm.");
  if (algorithm !== "AES256") throw new S3Error("InvalidEncryptionAlgorithmError", "The only algorithm is AES256.");
  const bytes = decodeDigest(text ?? "", KEY_BYTES);
  if (!bytes) throw invalid("key", "A customer provided key must be 32 bytes in base64.");
  if (md5 !== hash("md5", bytes, "base64"))
    throw invalid("key-md5", "The MD5 of the key is missing, or does not match.");
  return new KmsKey("", bytes);
}

function parseServerEncryption(headers: RequestHeaders): ServerEncryption | undefined {
  const [text, keyId] = [headers.get(SSE), headers.get(KEY_ID) || undefined];
  const algorithm = ALGORITHMS.find((known) => known === text);
  if (text && !algorithm) throw invalidArgument(SSE, text, `${SSE} must be AES256 or aws:kms.`);
  const stray = [KEY_ID, CONTEXT].find((name) => algorithm !== "aws:kms" && headers.get(name));
  if (stray) throw invalidArgument(SSE, text ?? "", `${stray} needs ${SSE} to be aws:kms.`);
  return algorithm && { algorithm, keyId };
}

function parseContext(headers: RequestHeaders): string | undefined {
  const text = headers.get(CONTEXT) || undefined;
  if (text === undefined) return undefined;
  if (
    text.length <= MAX_CONTEXT_BYTES &&
    /^[\w+/=-]+$/.test(text) &&
    /^\s*\{.*\}\s*$/s.test(Buffer.from(text, "base64").toString())
  )
    return text;
  throw invalidArgument(
    CONTEXT,
    "",
    `${CONTEXT} must be a JSON object in base64, of ${MAX_CONTEXT_BYTES} bytes at most.`,
  );
}

function sealNewKey(under: KmsKey, objectKey: string, encryption: Omit<Encryption, "sealedKey">): Encryption {
  return { ...encryption, sealedKey: under.seal(randomBytes(KEY_BYTES), sealContext(objectKey, encryption)).data };
}

/** By the request's headers, else by the bucket's default, else by the server's. */
export function encryptionOfNewObject(request: S3Request, context: S3Context): Encryption | undefined {
  const { headers, key, bucketInfo } = request;
  const ofBucket = BUCKET_ENCRYPTION.of(bucketInfo?.settings);
  const customerKey = parseCustomerKey(request, CUSTOMER);
  const asked = parseServerEncryption(headers);
  if (customerKey) {
    if (asked) throw invalidArgument(SSE, asked.algorithm, "A customer provided key excludes other encryption.");
    if (ofBucket?.blocked === "SSE-C") throw new S3Error("AccessDenied", "Access Denied: the bucket blocks SSE-C.");
    return sealNewKey(customerKey, key, { kind: "SSE-C" });
  }
  const wanted = asked ?? ofBucket?.byDefault ?? (context.autoEncryption ? { algorithm: "aws:kms" } : undefined);
  if (!wanted) return undefined;
  const isKms = wanted.algorithm === "aws:kms";
  const keyId = isKms ? (wanted.keyId ?? ofBucket?.byDefault?.keyId) : undefined;
  const kmsKey = findKmsKey(context, keyId);
  const kind = isKms ? "SSE-KMS" : "SSE-S3";
  return sealNewKey(kmsKey, key, { kind, keyName: keyId ?? kmsKey.name, context: parseContext(headers) });
}

function openUnderKms(objectKey: string, encryption: Encryption, { kmsKeys = [] }: S3Context): Uint8Array {
  const { keyName = "" } = encryption;
  // Names play no part in the seal, so a key that was renamed is found too.
  const namedFirst = kmsKeys.toSorted((a, b) => Number(isNamed(b, keyName)) - Number(isNamed(a, keyName)));
  const opened = openWithAny(namedFirst, objectKey, encryption);
  if (opened) return opened;
  const cause =
    kmsKeys.length === 0 ? "BUNKER_KMS_SECRET_KEY is not set" : "BUNKER_KMS_SECRET_KEY does not hold that key";
  throw new S3Error("KMS.NotFoundException", `The object is encrypted under the KMS key "${keyName}", but ${cause}.`);
}

function unlocker(
  objectKey: string,
  customerKey: KmsKey | undefined,
  context: S3Context,
  wrongKey: () => S3Error,
): Unlock {
  return (encryption) => {
    if (encryption?.kind !== "SSE-C") {
      if (customerKey)
        throw new S3Error("InvalidRequest", "The encryption parameters are not applicable to this object.");
      return encryption && openUnderKms(objectKey, encryption, context);
    }
    if (!customerKey) {
      throw new S3Error(
        "InvalidRequest",
        "The object is encrypted under a customer provided key, which must be provided.",
      );
    }
    const opened = customerKey.open({ key: "", data: encryption.sealedKey }, sealContext(objectKey, encryption));
    if (!opened) throw wrongKey();
    return opened;
  };
}

function notTheKey(): S3Error {
  return new S3Error("AccessDenied", "Access Denied: the customer provided key is not the one that the object has.");
}

export function unlockForWriting(request: S3Request, context: S3Context): Unlock {
  const wrongKey = (): S3Error =>
    new S3Error("InvalidRequest", "The customer provided key is not the one that the upload began with.");
  return unlocker(request.key, parseCustomerKey(request, CUSTOMER), context, wrongKey);
}

export function unlockForReading(request: S3Request, context: S3Context): Unlock {
  const asked = request.headers.get(SSE);
  if (asked !== undefined) throw invalidArgument(SSE, asked, `${SSE} is not supported for this operation.`);
  return unlocker(request.key, parseCustomerKey(request, CUSTOMER), context, notTheKey);
}

export function unlockCopySource(request: S3Request, sourceKey: string, context: S3Context): Unlock {
  return unlocker(sourceKey, parseCustomerKey(request, SOURCE_CUSTOMER), context, notTheKey);
}

/** The condition keys of a request that would have asked for it. */
export function encryptionFacts(encryption: Encryption | undefined): Access["facts"] {
  const kind = encryption?.kind;
  return {
    [`s3:${SSE}`]: kind && { "SSE-S3": "AES256", "SSE-KMS": "aws:kms", "SSE-C": undefined }[kind],
    [`s3:${KEY_ID}`]: kind === "SSE-KMS" ? encryption?.keyName : undefined,
    [`s3:${CUSTOMER}algorithm`]: kind === "SSE-C" ? "AES256" : undefined,
  };
}

export function addEncryptionHeaders(
  reply: ReplyHeaders,
  request: S3Request,
  encryption: Encryption | undefined,
): ReplyHeaders {
  if (!encryption) return reply;
  const { kind, keyName, context } = encryption;
  const md5 = request.headers.get(`${CUSTOMER}key-md5`);
  if (kind === "SSE-C") {
    reply[`${CUSTOMER}algorithm`] = "AES256";
    if (md5 && decodeDigest(md5, 16)) reply[`${CUSTOMER}key-MD5`] = md5;
  } else reply[SSE] = kind === "SSE-KMS" ? "aws:kms" : "AES256";
  if (kind === "SSE-KMS" && keyName) reply[KEY_ID] = encodeHeaderValue(keyName);
  if (context) reply[CONTEXT] = context;
  return reply;
}
