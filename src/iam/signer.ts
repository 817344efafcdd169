import { createHmac } from "node:crypto";

const MAX_CACHED_KEYS = 1024;

/** Makes SigV4 signatures for one request: its own, and those of its chunks. */
export class Signer {
  constructor(
    private readonly signingKey: Buffer,
    private readonly timestamp: string,
    private readonly scope: string,
  ) {}

  stringToSign(algorithm: string, digests: string): string {
    return `${algorithm}\n${this.timestamp}\n${this.scope}\n${digests}`;
  }

  sign(stringToSign: string): string {
    return createHmac("sha256", this.signingKey).update(stringToSign).digest("hex");
  }
}

/** A signing key costs four HMACs and serves for a day, so the latest are kept. */
export class SigningKeys {
  private readonly keys = new Map<string, { secretKey: string; signingKey: Buffer }>();

  /** `credential` is the access key followed by the scope, `date/region/service/aws4_request`. */
  get(credential: string, scope: string, secretKey: string): Buffer {
    const cached = this.keys.get(credential);
    if (cached?.secretKey === secretKey) return cached.signingKey;

    let signingKey = Buffer.from(`AWS4${secretKey}`);
    for (const part of scope.split("/")) signingKey = createHmac("sha256", signingKey).update(part).digest();
    if (this.keys.size >= MAX_CACHED_KEYS) this.keys.clear();
    this.keys.set(credential, { secretKey, signingKey });
    return signingKey;
  }
}
