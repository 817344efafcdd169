import { parseJsonObject } from "../admin/api.ts";
import { Fields } from "../admin/identity/fields.ts";
import { S3Error } from "../s3/errors.ts";
import type { Exchange } from "../s3/exchange.ts";
import { readBody } from "../s3/own-routes.ts";

/** Within what a request may hold without a budget. */
const MAX_FIELD_BYTES = 16 * 1024;

export function readBytes(exchange: Exchange, maxBytes: number): Promise<Buffer> {
  return readBody(exchange, { payload: { framing: "plain" } }, maxBytes);
}

export async function readFields(exchange: Exchange): Promise<Fields> {
  return new Fields(parseJsonObject(await readBytes(exchange, MAX_FIELD_BYTES)));
}

export function required(value: string | null | undefined, what: string): string {
  if (value) return value;
  throw new S3Error("InvalidRequest", `The ${what} is missing.`);
}
