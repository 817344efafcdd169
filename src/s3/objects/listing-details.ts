/** What a listing shows only on request. Pages do not carry it, so each entry costs as much as a HEAD. */
import { mapLimited } from "../../common/lists.ts";
import { NULL_VERSION } from "../../drive/slot.ts";
import { isAllowed } from "../../iam/authorize.ts";
import { SIGV4_ALGORITHM } from "../../iam/sigv4-claim.ts";
import { restoreOf } from "../../services/tiering/restorer.ts";
import type { ObjectInfo, ObjectSummary } from "../../set/objects.ts";
import { accessToObject, unlessAbsent } from "../access/gate.ts";
import { choiceArgument } from "../arguments.ts";
import { S3Error } from "../errors.ts";
import type { Permission, S3Context, S3Request } from "../operation.ts";
import { field, group, timeField } from "../xml/output.ts";
import { DEFAULT_CONTENT_TYPE, METADATA_PREFIX } from "./attributes.ts";
import { addEncryptionHeaders } from "./encryption.ts";

const READS_AT_ONCE = 32;

const READ = { action: "s3:GetObject", versionAction: "s3:GetObjectVersion" } as const;
const READ_TAGS = { action: "s3:GetObjectTagging", versionAction: "s3:GetObjectVersionTagging" } as const;

/** Names become elements, and one that XML cannot spell would make the whole page unreadable. */
const ELEMENT_NAME = /^[a-z][\w.-]*$/i;
const OUTSIDE_XML = /[^\t\n\r -\ufffd]/g;

type Entry = ObjectSummary & { isLatest?: boolean };

/** More elements for some entries of a page. */
export type Details = ReadonlyMap<ObjectSummary, string>;

/** MinIO's extension, which the first version of ListObjects does not have. */
export function wantsMetadata({ query }: Pick<S3Request, "query">): boolean {
  return query.get("metadata") === "true" && (query.has("list-type") || query.has("versions"));
}

/** Undefined for a plain listing. */
export function findDetails(request: S3Request, entries: Entry[], context: S3Context): Promise<Details> | undefined {
  const { bucket, headers, caller, connection } = request;
  const withMetadata = wantsMetadata(request);
  const withRestores = choiceArgument(headers, "x-amz-optional-object-attributes", ["RestoreStatus"]) !== undefined;
  if (!withMetadata && !withRestores) return undefined;
  if (withMetadata && caller.signature?.isPresigned && caller.signature.algorithm !== SIGV4_ALGORITHM) {
    // Whoever holds the link could have added the parameter, which SigV2 does not sign.
    throw new S3Error("AccessDenied", "Access Denied: a SigV2 presigned URL cannot list metadata.");
  }

  const describe = async (entry: Entry): Promise<[Entry, string]> => {
    connection.throwIfClosed();
    const version = entry.isLatest === false ? (entry.versionId ?? NULL_VERSION) : undefined;
    const object = await context.store.headObject(bucket, entry.key, version).catch(unlessAbsent);
    // It was deleted or replaced after the page was read.
    if (object?.etag !== entry.etag || object.modifiedAt !== entry.modifiedAt) return [entry, ""];
    const metadata = withMetadata ? metadataXml(request, object, version, context) : "";
    return [entry, metadata + (withRestores ? restoreXml(object, caller.time) : "")];
  };
  const wanted = entries.filter(({ isDeleteMarker, tier }) => !isDeleteMarker && (withMetadata || tier));
  return mapLimited(wanted, READS_AT_ONCE, describe).then((pairs) => new Map(pairs));
}

/** The caller sees what HeadObject and GetObjectTagging would let them see. `version` names a noncurrent one. */
function metadataXml(request: S3Request, object: ObjectInfo, version: string | undefined, context: S3Context): string {
  const subject = { bucket: request.bucket, bucketInfo: request.bucketInfo, key: object.key, version };
  const may = (permission: Permission): boolean =>
    isAllowed(request.caller, accessToObject(permission, subject, object, context.policies));
  const tags = object.tags?.length && may(READ_TAGS) ? String(new URLSearchParams(object.tags)) : undefined;
  return (may(READ) ? group("UserMetadata", ...headerFields(request, object)) : "") + field("UserTags", tags);
}

/** `mc find` compares names exactly, so they are spelt as MinIO spells them. */
function headerFields(request: S3Request, { headers, storageClass, encryption }: ObjectInfo): string[] {
  const fields: Record<string, string> = { "content-type": DEFAULT_CONTENT_TYPE };
  // A HEAD shows them only to those who have the key.
  for (const [name, value] of Object.entries(encryption?.kind === "SSE-C" ? {} : headers)) {
    fields[name.startsWith(METADATA_PREFIX) ? capitalize(name) : name] = value;
  }
  if (storageClass !== "STANDARD") fields["x-amz-storage-class"] = storageClass;
  for (const [name, value] of Object.entries(addEncryptionHeaders({}, request, encryption))) {
    fields[capitalize(name)] = String(value);
  }
  return Object.entries(fields)
    .filter(([name]) => ELEMENT_NAME.test(name))
    .map(([name, value]) => field(name, value.replace(OUTSIDE_XML, "\ufffd")));
}

function capitalize(name: string): string {
  return name.replace(/(?<=^|-)[a-z]/g, (letter) => letter.toUpperCase());
}

function restoreXml({ transition }: ObjectInfo, now: number): string {
  const restore = transition && restoreOf(transition, now);
  if (!restore) return "";
  const expiry = restore.isReady ? timeField("RestoreExpiryDate", restore.until) : "";
  return group("RestoreStatus", field("IsRestoreInProgress", !restore.isReady), expiry);
}
