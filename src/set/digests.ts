import { type ChecksumAlgorithm, createHasher, type Hasher } from "../codec/checksums.ts";
import type { Codec } from "../codec/codec.ts";
import type { LaneHasher } from "../codec/md5-lanes.ts";
import { StoreError } from "./errors.ts";
import type { Checksum, Encryption, ExpectedDigests } from "./objects.ts";

export interface WantedDigests {
  sha256: boolean;
  checksumAlgorithm?: ChecksumAlgorithm;
}

export interface Digests {
  /** Hex. */
  md5: string;
  /** Hex. */
  sha256?: string;
  checksum?: Checksum;
}

/** Every digest that a body needs, in one pass. */
export class BodyHasher {
  readonly #md5: Bun.CryptoHasher | LaneHasher;
  readonly #sha256: Hasher | undefined;
  readonly #checksum: Hasher | undefined;
  readonly #algorithm: ChecksumAlgorithm | undefined;

  constructor(codec: Codec, { sha256, checksumAlgorithm }: WantedDigests, md5?: LaneHasher) {
    this.#md5 = md5 ?? new Bun.CryptoHasher("md5");
    this.#algorithm = checksumAlgorithm;
    this.#checksum = checksumAlgorithm && createHasher(checksumAlgorithm, codec);
    if (sha256) this.#sha256 = checksumAlgorithm === "SHA256" ? this.#checksum : createHasher("SHA256", codec);
  }

  /** With a `LaneHasher` there is a result to wait for. */
  update(bytes: Uint8Array): unknown {
    this.#checksum?.update(bytes);
    if (this.#sha256 !== this.#checksum) this.#sha256?.update(bytes);
    return this.#md5.update(bytes);
  }

  finish(): Digests {
    const algorithm = this.#algorithm;
    const value = this.#checksum?.digest().toString("base64");
    return {
      md5: this.#md5.digest().toHex(),
      sha256: this.#sha256?.digest().toString("hex"),
      checksum: algorithm && value ? { algorithm, type: "FULL_OBJECT", value } : undefined,
    };
  }
}

/** Where the client holds the key or names it, S3 does not give away the MD5 of the content. */
export function etagOf(md5: string, encryption: Encryption | undefined, key: Uint8Array | undefined): string {
  if (!key || encryption?.kind === "SSE-S3") return md5;
  return new Bun.CryptoHasher("sha256", key).update(md5).digest("hex").slice(0, md5.length);
}

export function checkDigests(actual: Digests, expected: ExpectedDigests): void {
  if (expected.sha256 !== undefined && expected.sha256 !== actual.sha256) {
    throw new StoreError(
      "XAmzContentSHA256Mismatch",
      "The provided 'x-amz-content-sha256' header does not match what was computed.",
      { ClientComputedContentSHA256: expected.sha256, S3ComputedContentSHA256: actual.sha256 ?? "" },
    );
  }
  if (expected.md5 !== undefined && expected.md5 !== actual.md5) {
    throw new StoreError("BadDigest", "The Content-MD5 you specified did not match what we received.");
  }
  if (expected.checksum !== undefined && expected.checksum !== actual.checksum?.value) {
    throw badChecksum(actual.checksum?.algorithm);
  }
}

export function badChecksum(algorithm = "checksum"): StoreError {
  return new StoreError("BadDigest", `The ${algorithm} you specified did not match the calculated checksum.`);
}
