/** Signed requests to Bunker's own API, for commands. Every failure is a `SetupError` that names its cause. */
import { hash } from "node:crypto";
import { rootCertificates } from "node:tls";
import { errorMessage, ignore, SetupError } from "../common/errors.ts";
import { loadTrustedCertificates } from "../http/certificates.ts";
import { EMPTY_SHA256 } from "../iam/chunk-verifier.ts";
import { Signer, SigningKeys } from "../iam/signer.ts";
import { SIGV4_ALGORITHM } from "../iam/sigv4-claim.ts";
import { uriEncode } from "../iam/uri-encode.ts";
import type { Credentials } from "../node/settings.ts";
import type { ClientSettings } from "./client-settings.ts";

const SIGNED_HEADERS = "host;x-amz-date";
const TIMEOUT_MS = 70_000;
const WRONG_CREDENTIALS = ["InvalidAccessKeyId", "SignatureDoesNotMatch"];

/** Those that are undefined are left out. */
export type Parameters = Record<string, string | number | undefined>;

function canonicalQuery(parameters: Parameters): string {
  return Object.keys(parameters)
    .sort()
    .flatMap((name) => (parameters[name] === undefined ? [] : `${uriEncode(name)}=${uriEncode(`${parameters[name]}`)}`))
    .join("&");
}

/** Bunker's own routes take a signature for any region. */
function signGet(url: URL, { accessKey, secretKey }: Credentials): Record<string, string> {
  const timestamp = new Date().toISOString().replace(/[-:]|\.\d+/g, "");
  const scope = `${timestamp.slice(0, 8)}/us-east-1/s3/aws4_request`;
  const signer = new Signer(new SigningKeys().get(accessKey, scope, secretKey), timestamp, scope);
  const headers = `host:${url.host}\nx-amz-date:${timestamp}\n`;
  const request = ["GET", url.pathname, url.search.slice(1), headers, SIGNED_HEADERS, EMPTY_SHA256].join("\n");
  const signature = signer.sign(signer.stringToSign(SIGV4_ALGORITHM, hash("sha256", request)));
  const credential = `${Buffer.from(accessKey).toString("latin1")}/${scope}`;
  return {
    "x-amz-date": timestamp,
    authorization: `${SIGV4_ALGORITHM} Credential=${credential}, SignedHeaders=${SIGNED_HEADERS}, Signature=${signature}`,
  };
}

export class Client {
  constructor(private readonly settings: ClientSettings) {}

  async getJson<Reply>(path: string, parameters: Parameters): Promise<Reply> {
    const { endpoint, credentials } = this.settings;
    const url = new URL(`${path}?${canonicalQuery(parameters)}`, endpoint);
    for (const keys of credentials) {
      const response = await this.#get(url, keys);
      const body = (await response.json().catch(ignore)) as { Code?: string; Message?: string } | undefined;
      if (!body || (!response.ok && body.Code === undefined)) {
        throw new SetupError(`${endpoint.origin} answered ${response.status}, and not as Bunker does.`);
      }
      if (response.ok) return body as Reply;
      if (!WRONG_CREDENTIALS.includes(body.Code ?? "")) throw new SetupError(`${body.Message} (${body.Code})`);
    }
    throw new SetupError(
      `${endpoint.origin} refused the credentials. Check BUNKER_ROOT_USER and BUNKER_ROOT_PASSWORD.`,
    );
  }

  async #get(url: URL, credentials: Credentials): Promise<Response> {
    const { certsDir } = this.settings;
    const own = url.protocol === "https:" && certsDir ? loadTrustedCertificates(certsDir) : [];
    try {
      return await fetch(url, {
        headers: signGet(url, credentials),
        redirect: "manual",
        signal: AbortSignal.timeout(TIMEOUT_MS),
        ...(own.length > 0 && { tls: { ca: [...own, ...rootCertificates] } }),
      });
    } catch (error) {
      throw new SetupError(`Cannot reach ${url.origin} (${errorMessage(error)}). See --endpoint and --certs-dir.`);
    }
  }
}
