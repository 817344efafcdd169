import { encryptPayload, PayloadDecrypter } from "../../src/admin/payload.ts";
import { uriEncode, uriEncodePath } from "../../src/iam/uri-encode.ts";
import { type Keys, sha256, signV4 } from "../iam/sign.ts";

export interface AdminCall {
  query?: Record<string, string | number | boolean | string[]>;
  /** Anything but text and bytes goes as JSON. */
  body?: unknown;
  encrypt?: boolean;
  anonymous?: boolean;
  headers?: Record<string, string>;
  signal?: AbortSignal;
}

/** Speaks the admin API as `mc` does. Paths are those after `/minio/admin/v3`. */
export class AdminClient {
  constructor(private readonly server: Keys & { endpoint: string; sessionToken?: string; ca?: string }) {}

  async send(method: string, path: string, { query = {}, body = "", ...call }: AdminCall = {}) {
    const { endpoint, secretKey, sessionToken, ca } = this.server;
    const plain = Buffer.from(typeof body === "string" || body instanceof Uint8Array ? body : JSON.stringify(body));
    const bytes = call.encrypt ? await encryptPayload(secretKey, plain) : plain;
    const pairs = Object.entries(query).flatMap(([name, values]) =>
      [values].flat().map((value) => `${name}=${uriEncode(String(value))}`),
    );
    const target = `/minio/admin/v3${uriEncodePath(path)}?${pairs.join("&")}`;
    const headers = {
      host: new URL(endpoint).host,
      "x-amz-content-sha256": sha256(bytes),
      ...(sessionToken && { "x-amz-security-token": sessionToken }),
      ...call.headers,
    };
    return fetch(endpoint + target, {
      method,
      headers: call.anonymous ? headers : signV4(this.server, { method, target, headers }).headers,
      body: bytes.length > 0 ? bytes : undefined,
      signal: call.signal,
      ...(ca && { tls: { ca } }),
    });
  }

  /** The reply's bytes, decrypted if they were encrypted. A refusal throws. */
  async bytes(method: string, path: string, call?: AdminCall) {
    const response = await this.send(method, path, call);
    const bytes = Buffer.from(await response.arrayBuffer());
    if (!response.ok) throw new Error(`${method} ${path}: ${response.status} ${bytes}`);
    const isEncrypted = response.headers.get("content-type") === "application/octet-stream";
    return isEncrypted ? new PayloadDecrypter().decrypt(this.server.secretKey, bytes) : bytes;
  }

  async text(method: string, path: string, call?: AdminCall) {
    return (await this.bytes(method, path, call)).toString();
  }

  async json(method: string, path: string, call?: AdminCall) {
    const text = await this.text(method, path, call);
    return text ? JSON.parse(text) : undefined;
  }

  /** The status, with the code and message of a refusal. */
  async refusal(method: string, path: string, call?: AdminCall) {
    const response = await this.send(method, path, call);
    const text = await response.text();
    return { status: response.status, ...(!response.ok && JSON.parse(text)) };
  }
}
