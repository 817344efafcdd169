import { Signer, SigningKeys } from "./signer.ts";
import { canonicalHeaders, canonicalQuery, sha256 } from "./sigv4.ts";
import { SIGV4_ALGORITHM } from "./sigv4-claim.ts";

export interface UnsignedRequest {
  method: string;
  /** As it will be on the request line. */
  path: string;
  query: URLSearchParams;
  /** By lower-case name, one character per byte, `host` among them. All are signed. */
  headers: Readonly<Record<string, string>>;
}

/** Signs requests that we send, with SigV4. */
export class RequestSigner {
  readonly #signingKeys = new SigningKeys();

  constructor(
    private readonly credentials: { accessKey: string; secretKey: string },
    private readonly region: string,
  ) {}

  /** Returns the headers to send. */
  sign({ method, path, query, headers }: UnsignedRequest, contentSha256: string, now: number): Record<string, string> {
    const { accessKey, secretKey } = this.credentials;
    const timestamp = new Date(now).toISOString().replace(/[-:]|\.\d+/g, "");
    const scope = `${timestamp.slice(0, 8)}/${this.region}/s3/aws4_request`;
    const credential = `${Buffer.from(accessKey).toString("latin1")}/${scope}`;
    const signer = new Signer(this.#signingKeys.get(credential, scope, secretKey), timestamp, scope);

    const signed = { ...headers, "x-amz-content-sha256": contentSha256, "x-amz-date": timestamp };
    const names = Object.keys(signed).sort();
    const list = names.join(";");
    const lines = canonicalHeaders(new Map(Object.entries(signed)), names);
    const canonical = [method, path, canonicalQuery(query), lines, list, contentSha256].join("\n");
    const signature = signer.sign(signer.stringToSign(SIGV4_ALGORITHM, sha256(canonical)));
    const authorization = `${SIGV4_ALGORITHM} Credential=${credential}, SignedHeaders=${list}, Signature=${signature}`;
    return { ...signed, authorization };
  }
}
