/** Signed requests to Bunker's own API, for commands. Every failure is a `SetupError` that names its cause. */
import { hash } from "node:crypto";
import { rootCertificates } from "node:tls";
import { errorMessage, ignore, SetupError } from "../common/errors.ts";
import { loadTrustedCertificates } from "../http/certificates.ts";
import { RequestSigner } from "../iam/request-signer.ts";
import { uriEncode, uriEncodePath } from "../iam/uri-encode.ts";
import type { Credentials } from "../node/settings.ts";
import type { ClientSettings } from "./client-settings.ts";

const TIMEOUT_MS = 70_000;
const WRONG_CREDENTIALS = ["InvalidAccessKeyId", "SignatureDoesNotMatch"];

/** Those that are undefined are left out. */
export type Parameters = Record<string, string | number | undefined>;

export interface Outgoing {
  method: string;
  /** Not yet encoded. */
  path: string;
  parameters?: Parameters;
  /** It may depend on the secret key, and several may be tried. */
  body?(secretKey: string): Promise<Uint8Array> | Uint8Array;
}

export interface Accepted {
  response: Response;
  /** The one that the server took. */
  secretKey: string;
}

export class Refusal extends SetupError {
  constructor(
    readonly serverCode: string,
    message: string | undefined,
  ) {
    super(`${message} (${serverCode})`);
  }
}

type ErrorBody = Record<"Code" | "Message" | "BucketName", string>;

/** The name shows the mistake of somebody who puts an alias first, as for `mc`. */
function explain({ Code, Message, BucketName }: Partial<ErrorBody>): string | undefined {
  return Code === "NoSuchBucket" && BucketName ? `The bucket ${JSON.stringify(BucketName)} does not exist.` : Message;
}

function canonicalQuery(parameters: Parameters): string {
  return Object.keys(parameters)
    .sort()
    .flatMap((name) => (parameters[name] === undefined ? [] : `${uriEncode(name)}=${uriEncode(`${parameters[name]}`)}`))
    .join("&");
}

/** Bunker's own routes take a signature for any region. */
function sign(method: string, url: URL, body: Uint8Array, credentials: Credentials): Record<string, string> {
  const request = { method, path: url.pathname, query: url.searchParams, headers: { host: url.host } };
  return new RequestSigner(credentials, "us-east-1").sign(request, hash("sha256", body), Date.now());
}

export class Client {
  constructor(private readonly settings: ClientSettings) {}

  async getJson<Reply>(path: string, parameters: Parameters): Promise<Reply> {
    const { response } = await this.send({ method: "GET", path, parameters });
    const body = await response.json().catch(ignore);
    if (!body) throw this.notBunker(response);
    return body as Reply;
  }

  notBunker({ status }: Response): SetupError {
    return new SetupError(`${this.settings.endpoint.origin} answered ${status}, and not as Bunker does.`);
  }

  async send({ method, path, parameters = {}, body }: Outgoing): Promise<Accepted> {
    const { endpoint, credentials } = this.settings;
    // With its slashes escaped, a URL leaves a `..` in the path alone.
    const encoded = uriEncodePath(path).replace(/\/(?=\.\.?(\/|$))/g, "%2F");
    const url = new URL(`${encoded}?${canonicalQuery(parameters)}`, endpoint);
    for (const keys of credentials) {
      const response = await this.#fetch(method, url, (await body?.(keys.secretKey)) ?? new Uint8Array(), keys);
      if (response.ok) return { response, secretKey: keys.secretKey };
      const refusal = (await response.json().catch(ignore)) as Partial<ErrorBody> | undefined;
      if (refusal?.Code === undefined) throw this.notBunker(response);
      if (!WRONG_CREDENTIALS.includes(refusal.Code)) throw new Refusal(refusal.Code, explain(refusal));
    }
    throw new SetupError(
      `${endpoint.origin} refused the credentials. Check BUNKER_ROOT_USER and BUNKER_ROOT_PASSWORD.`,
    );
  }

  async #fetch(method: string, url: URL, body: Uint8Array, credentials: Credentials): Promise<Response> {
    const { certsDir } = this.settings;
    const own = url.protocol === "https:" && certsDir ? loadTrustedCertificates(certsDir) : [];
    try {
      return await fetch(url, {
        method,
        headers: sign(method, url, body, credentials),
        body: body.length > 0 ? body : undefined,
        redirect: "manual",
        signal: AbortSignal.timeout(TIMEOUT_MS),
        ...(own.length > 0 && { tls: { ca: [...own, ...rootCertificates] } }),
      });
    } catch (error) {
      throw new SetupError(`Cannot reach ${url.origin} (${errorMessage(error)}). See --endpoint and --certs-dir.`);
    }
  }
}
