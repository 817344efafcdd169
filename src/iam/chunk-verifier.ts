import { hash } from "node:crypto";
import { isSameSignature, signatureMismatch } from "./checks.ts";
import type { Signer } from "./signer.ts";

export const EMPTY_SHA256 = hash("sha256", "");

/** Each signature of a streamed body covers the one before it, so no chunk can be dropped, repeated or moved. */
export class ChunkVerifier {
  private readonly chunkHash = new Bun.CryptoHasher("sha256");

  constructor(
    private readonly signer: Signer,
    private previousSignature: string,
  ) {}

  update(bytes: Uint8Array): void {
    this.chunkHash.update(bytes);
  }

  /** Checks the bytes given since the last chunk. */
  verifyChunk(signature: string): void {
    this.verify("AWS4-HMAC-SHA256-PAYLOAD", `${EMPTY_SHA256}\n${this.chunkHash.digest("hex")}`, signature);
  }

  verifyTrailers(trailers: ReadonlyMap<string, string>, signature: string): void {
    const canonical = Array.from(trailers, ([name, value]) => `${name}:${value}\n`).join("");
    this.verify("AWS4-HMAC-SHA256-TRAILER", hash("sha256", canonical), signature);
  }

  private verify(algorithm: string, digests: string, signature: string): void {
    const stringToSign = this.signer.stringToSign(algorithm, `${this.previousSignature}\n${digests}`);
    if (!isSameSignature(this.signer.sign(stringToSign), signature)) {
      throw signatureMismatch({ StringToSign: stringToSign, SignatureProvided: signature });
    }
    this.previousSignature = signature;
  }
}
