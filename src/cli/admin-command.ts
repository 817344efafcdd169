/** What the commands under `bunker admin` are made of. */

import { ADMIN_PATH } from "../admin/api.ts";
import { encryptPayload, PayloadDecrypter } from "../admin/payload.ts";
import type { Client, Parameters } from "./client.ts";
import { printable } from "./format.ts";
import type { Option, OptionTable } from "./option.ts";

export interface AdminCall {
  query?: Parameters;
  /** Anything but text goes as JSON. */
  body?: string | object;
  encrypt?: true;
}

/** Paths are those after `ADMIN_PATH`. */
export class AdminApi {
  constructor(readonly client: Client) {}

  /** The reply's bytes are decrypted if they were encrypted. */
  async send(
    method: string,
    path: string,
    { query, body = "", encrypt }: AdminCall = {},
  ): Promise<{ bytes: Buffer; response: Response }> {
    const plain = Buffer.from(typeof body === "string" ? body : JSON.stringify(body));
    const { response, secretKey } = await this.client.send({
      method,
      path: ADMIN_PATH + path,
      parameters: query,
      body: (password) => (encrypt ? encryptPayload(password, plain) : plain),
    });
    if (!response.headers.has("x-amz-request-id")) throw this.client.notBunker(response);
    const bytes = Buffer.from(await response.arrayBuffer());
    const isEncrypted = response.headers.get("content-type") === "application/octet-stream";
    return { bytes: isEncrypted ? await new PayloadDecrypter().decrypt(secretKey, bytes) : bytes, response };
  }

  async json<Reply>(method: string, path: string, call?: AdminCall): Promise<Reply> {
    return JSON.parse((await this.send(method, path, call)).bytes.toString());
  }
}

export interface Invocation {
  api: AdminApi;
  /** As many as the usage allows. */
  args: string[];
  flag<Value>(option: Option<Value>): Value | undefined;
  isJson: boolean;
}

export interface Outcome {
  text: string;
  /** What `--json` prints instead. */
  value: unknown;
  exitCode?: number;
}

export interface AdminCommand {
  /** Its arguments. Those in brackets may be left out, and one that ends in dots repeated. */
  usage: string;
  summary: string;
  options?: OptionTable;
  run(invocation: Invocation): Promise<Outcome>;
}

/** By their words, such as `user add`. */
export type AdminCommands = Readonly<Record<string, AdminCommand>>;

export function done(text: string, details: object = {}): Outcome {
  return { text: printable(text), value: { status: "success", ...details } };
}

export function table(heading: string[], rows: (string | undefined)[][]): string {
  const lines = [heading, ...rows].map((cells) => cells.map((cell) => printable(cell || "-")));
  const widths = heading.map((_, column) =>
    lines.reduce((widest, cells) => Math.max(widest, cells[column]?.length ?? 0), 0),
  );
  return lines
    .map((cells) =>
      cells
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join("  ")
        .trimEnd(),
    )
    .join("\n");
}

export function splitTarget(target: string): { bucket: string; rest: string } {
  const [, bucket = "", rest = ""] = /^(?:s3:\/\/|\/)?([^/]*)\/?(.*)$/s.exec(target) ?? [];
  return { bucket, rest };
}
