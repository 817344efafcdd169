/** The settings of a bucket, and how to ask a running store for one. */
import { Refused } from "../remote/errors.ts";
import { adminCall, type Call, type Endpoint, isRefusal } from "./endpoint.ts";
import { elementsIn, parseElement } from "./xml.ts";

/** In the order in which they are put in place: none may make the target refuse a later one. */
export const SETTINGS = [
  "versioning",
  "object-lock",
  "tagging",
  "encryption",
  "cors",
  "website",
  "ownershipControls",
  "policy",
  "publicAccessBlock",
  "lifecycle",
  "quota",
  "notification",
] as const;

/** They name places outside the bucket, which the target would begin to write to or cannot know. */
export const LEFT_BEHIND: ReadonlyMap<string, string> = new Map([
  [
    "replication",
    "Replication is not carried over, or both stores would write to its targets. Add the rules again after the switch.",
  ],
  ["logging", "Bunker has no bucket logging."],
  ["acl", "Its ACL grants access to others, whom the target does not know."],
]);

/** Stores answer for these even when nothing is set. */
export function isEmptySetting(name: string, text: string): boolean {
  if (text.trim() === "") return true;
  if (name === "policy") return false;
  if (name === "quota") {
    const { size, quota } = JSON.parse(text);
    return !size && !quota;
  }
  const root = parseElement(text);
  if (name === "tagging") return elementsIn(elementsIn(root, "TagSet")[0], "Tag").length === 0;
  if (name === "acl") return !grantsToOthers(root);
  if (name === "logging") return elementsIn(root, "LoggingEnabled").length === 0;
  return root.children.every((child) => typeof child === "string");
}

export function grantsToOthers(acl: Bun.XML.Node): boolean {
  const idOf = (holder: Bun.XML.Node | undefined): string => String(elementsIn(holder, "ID")[0]?.children ?? "");
  const owner = idOf(elementsIn(acl, "Owner")[0]);
  const grantees = elementsIn(elementsIn(acl, "AccessControlList")[0], "Grant").flatMap((one) =>
    elementsIn(one, "Grantee"),
  );
  return grantees.some((grantee) => idOf(grantee) !== owner || elementsIn(grantee, "URI").length > 0);
}

/** Undefined when it is not set, or the store has no such thing. */
export async function readSetting(store: Endpoint, bucket: string, name: string): Promise<string | undefined> {
  const call: Call =
    name === "quota"
      ? adminCall("GET", "get-bucket-quota", { bucket })
      : { method: "GET", bucket, query: { [name]: "" } };
  try {
    const text = (await store.call(call)).bytes.toString();
    // A store that does not know a sub-resource may take the request for a listing.
    return text.includes("<ListBucketResult") || isEmptySetting(name, text) ? undefined : text;
  } catch (error) {
    if (isRefusal(error, 404, 405, 501) && error.remoteCode !== "NoSuchBucket") return undefined;
    if (error instanceof Refused && error.remoteCode === "NotImplemented") return undefined;
    throw error;
  }
}

/** Undefined takes the setting away. */
export async function writeSetting(
  store: Endpoint,
  bucket: string,
  name: string,
  text: string | undefined,
): Promise<void> {
  const query = { [name]: "" };
  if (name === "quota") await store.call({ ...adminCall("PUT", "set-bucket-quota", { bucket }), body: text ?? "{}" });
  else if (name === "notification")
    await store.call({ method: "PUT", bucket, query, body: text ?? "<NotificationConfiguration/>" });
  else await store.call({ method: text === undefined ? "DELETE" : "PUT", bucket, query, body: text });
}
