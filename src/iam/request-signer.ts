import { UNSIGNED_PAYLOAD } from "./payload.ts";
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

interface Moment {
  timestamp: string;
  credential: string;
  signatureOf(request: UnsignedRequest, contentSha256: string): string;
}

function namesOf(headers: UnsignedRequest["headers"]): string[] {
  return Object.keys(headers).sort();
}

/** Signs requests that we send, with SigV4. */
export class RequestSigner {
  readonly #signingKeys = new SigningKeys();

  constructor(
    private readonly credentials: { accessKey: string; secretKey: string },
    private readonly region: string,
  ) {}

  /** Returns the headers to send. */
  sign(request: UnsignedRequest, contentSha256: string, now: number): Record<string, string> {
    const { timestamp, credential, signatureOf } = this.#at(now);
    const headers = { ...request.headers, "x-amz-content-sha256": contentSha256, "x-amz-date": timestamp };
    const signature = signatureOf({ ...request, headers }, contentSha256);
    const parts = `Credential=${Buffer.from(credential).toString("latin1")}, SignedHeaders=${namesOf(headers).join(";")}`;
    return { ...headers, authorization: `${SIGV4_ALGORITHM} ${parts}, Signature=${signature}` };
  }

  /** Returns the query of a URL that works for so long. */
  presign(request: UnsignedRequest, seconds: number, now: number): string {
    const { timestamp, credential, signatureOf } = this.#at(now);
    const query = new URLSearchParams([
      ...request.query,
      ["X-Amz-Algorithm", SIGV4_ALGORITHM],
      ["X-Amz-Credential", credential],
      ["X-Amz-Date", timestamp],
      ["X-Amz-Expires", String(seconds)],
      ["X-Amz-SignedHeaders", namesOf(request.headers).join(";")],
    ]);
    return `${canonicalQuery(query)}&X-Amz-Signature=${signatureOf({ ...request, query }, UNSIGNED_PAYLOAD)}`;
  }

  #at(now: number): Moment {
    const { accessKey, secretKey } = this.credentials;
    const timestamp = new Date(now).toISOString().replace(/[-:]|\.\d+/g, "");
    const scope = `${timestamp.slice(0, 8)}/${this.region}/s3/aws4_request`;
    const credential = `${accessKey}/${scope}`;
    const signer = new Signer(this.#signingKeys.get(credential, scope, secretKey), timestamp, scope);
    const signatureOf = ({ method, path, query, headers }: UnsignedRequest, contentSha256: string): string => {
      const names = namesOf(headers);
      const lines = canonicalHeaders(new Map(Object.entries(headers)), names);
      const canonical = [method, path, canonicalQuery(query), lines, names.join(";"), contentSha256].join("\n");
      return signer.sign(signer.stringToSign(SIGV4_ALGORITHM, sha256(canonical)));
    };
    return { timestamp, credential, signatureOf };
  }
}
