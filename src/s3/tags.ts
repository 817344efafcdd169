import { decodeHeaderValue } from "../http/headers.ts";
import type { RequestHeaders } from "../iam/signed-request.ts";
import type { Attributes } from "../set/objects.ts";
import { S3Error } from "./errors.ts";
import { MAX_TAG_KEY_LENGTH, MAX_TAG_VALUE_LENGTH, MAX_TAGS } from "./limits.ts";

/** Reads `x-amz-tagging`, which is encoded like a query. The tags come back sorted by key. */
export function parseTags(headers: RequestHeaders): Attributes["tags"] {
  const header = headers.get("x-amz-tagging");
  if (!header) return undefined;
  const pairs = new URLSearchParams(`?${decodeHeaderValue(header)}`);
  if (pairs.size > MAX_TAGS) throw invalidTag(`An object may have at most ${MAX_TAGS} tags.`);
  for (const [key, value] of pairs) {
    if (key === "" || key.length > MAX_TAG_KEY_LENGTH) {
      throw invalidTag(`A tag's key must have 1 to ${MAX_TAG_KEY_LENGTH} characters.`);
    }
    if (value.length > MAX_TAG_VALUE_LENGTH) {
      throw invalidTag(`A tag's value may have at most ${MAX_TAG_VALUE_LENGTH} characters.`);
    }
    if (/[\p{Cc}\ufffe\uffff]/u.test(key + value)) throw invalidTag("A tag cannot hold control characters.");
    if (pairs.getAll(key).length > 1) throw invalidTag("Two tags cannot have the same key.");
  }
  pairs.sort();
  return [...pairs];
}

function invalidTag(message: string): S3Error {
  return new S3Error("InvalidTag", message);
}
