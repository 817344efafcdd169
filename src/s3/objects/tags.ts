import { decodeHeaderValue } from "../../common/header-text.ts";
import { compareKeys } from "../../common/key-order.ts";
import type { RequestHeaders } from "../../iam/signed-request.ts";
import type { Tags } from "../../set/objects.ts";
import { defineBucketSetting } from "../../store/bucket-setting.ts";
import { S3Error } from "../errors.ts";
import { MAX_TAG_KEY_LENGTH, MAX_TAG_VALUE_LENGTH, MAX_TAGS } from "../limits.ts";
import type { XmlElement } from "../xml/input.ts";
import { field, group } from "../xml/output.ts";

export const BUCKET_TAGS = defineBucketSetting<Tags>("tags");

/** Reads `x-amz-tagging`, which is encoded like a query. */
export function parseTags(headers: RequestHeaders): Tags | undefined {
  const header = headers.get("x-amz-tagging");
  return header ? checkTags([...new URLSearchParams(`?${decodeHeaderValue(header)}`)], MAX_TAGS) : undefined;
}

/** Reads the `Tag` children of an element. */
export function parseTagSet(parent: XmlElement, limit: number): Tags {
  return checkTags(parent.only("Tag").all("Tag").map(parseTag), limit);
}

export function parseTag(tag: XmlElement): Tags[number] {
  return [tag.only("Key", "Value").required("Key").text, tag.optional("Value")?.text ?? ""];
}

export function tagXml([key, value]: Tags[number]): string {
  return group("Tag", field("Key", key), field("Value", value));
}

/** They come back sorted by key. */
export function checkTags(tags: Tags, limit: number): Tags {
  if (tags.length > limit) throw invalidTag(`There may be at most ${limit} tags.`);
  for (const [key, value] of tags) {
    if (key === "" || key.length > MAX_TAG_KEY_LENGTH) {
      throw invalidTag(`A tag's key must have 1 to ${MAX_TAG_KEY_LENGTH} characters.`);
    }
    if (value.length > MAX_TAG_VALUE_LENGTH) {
      throw invalidTag(`A tag's value may have at most ${MAX_TAG_VALUE_LENGTH} characters.`);
    }
    if (/[\p{Cc}\ufffe\uffff]/u.test(key + value)) throw invalidTag("A tag cannot hold control characters.");
  }
  if (new Map(tags).size < tags.length) throw invalidTag("Two tags cannot have the same key.");
  return tags.toSorted(([a], [b]) => compareKeys(a, b));
}

function invalidTag(message: string): S3Error {
  return new S3Error("InvalidTag", message);
}
