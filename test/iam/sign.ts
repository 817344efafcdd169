/** A plain signer for tests, sharing no code with the server's verifier. */
import { createHash, createHmac } from "node:crypto";

export interface Keys {
  accessKey: string;
  secretKey: string;
}

export interface Unsigned {
  method: string;
  /** The path and query, already encoded as they are to be signed and sent. */
  target: string;
  /** By lower-case name. All of them are signed. */
  headers: Record<string, string | number>;
  region?: string;
  time?: number;
}

type ChunkSigner = (kind: "PAYLOAD" | "TRAILER", bytes: Uint8Array | string) => string;

export const sha256 = (bytes: Uint8Array | string) => createHash("sha256").update(bytes).digest("hex");
const hmac = (key: Buffer | string, text: string) => createHmac("sha256", key).update(text).digest();

export function signV4(keys: Keys, { method, target, region = "us-east-1", time = Date.now(), ...request }: Unsigned) {
  const timestamp = new Date(time).toISOString().replace(/[-:]|\.\d+/g, "");
  const scope = `${timestamp.slice(0, 8)}/${region}/s3/aws4_request`;
  const key = scope.split("/").reduce<Buffer | string>(hmac, `AWS4${keys.secretKey}`);
  const sign = (algorithm: string, ...lines: string[]) =>
    hmac(key, [algorithm, timestamp, scope, ...lines].join("\n")).toString("hex");

  const headers = { "x-amz-date": timestamp, "x-amz-content-sha256": "UNSIGNED-PAYLOAD", ...request.headers };
  const names = Object.keys(headers).sort();
  const [path, query = ""] = target.split("?");
  const pairs = query
    .split("&")
    .filter(Boolean)
    .map((pair) => pair.split("="));
  const canonical = [
    method,
    path,
    pairs
      .sort(([a], [b]) => (a < b ? -1 : Number(a > b)))
      .map(([name, value = ""]) => `${name}=${value}`)
      .join("&"),
    ...names.map((name) => `${name}:${String(headers[name]).replace(/ +/g, " ")}`),
    "",
    names.join(";"),
    headers["x-amz-content-sha256"],
  ];
  let signature = sign("AWS4-HMAC-SHA256", sha256(canonical.join("\n")));
  const authorization = `AWS4-HMAC-SHA256 Credential=${keys.accessKey}/${scope}, SignedHeaders=${names.join(";")}, Signature=${signature}`;

  const signChunk: ChunkSigner = (kind, bytes) => {
    const digests = kind === "PAYLOAD" ? [sha256(""), sha256(bytes)] : [sha256(bytes)];
    signature = sign(`AWS4-HMAC-SHA256-${kind}`, signature, ...digests);
    return signature;
  };
  return { headers: { ...headers, authorization }, signChunk };
}

/** An aws-chunked body. */
export function frame(chunks: (Uint8Array | string)[], trailers: Record<string, string> = {}, signChunk?: ChunkSigner) {
  const header = (chunk: Uint8Array | string) =>
    `${chunk.length.toString(16)}${signChunk ? `;chunk-signature=${signChunk("PAYLOAD", chunk)}` : ""}\r\n`;
  const pieces = [...chunks.flatMap((chunk) => [header(chunk), chunk, "\r\n"]), header("")];
  const lines = Object.entries(trailers).map(([name, value]) => `${name}:${value}`);
  if (signChunk && lines.length > 0)
    lines.push(`x-amz-trailer-signature:${signChunk("TRAILER", `${lines.join("\n")}\n`)}`);
  return Buffer.concat([...pieces, ...lines.map((line) => `${line}\r\n`), "\r\n"].map((piece) => Buffer.from(piece)));
}
