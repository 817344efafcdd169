import { BunkerError } from "../../common/errors.ts";
import { mapLimited } from "../../common/lists.ts";
import type { Reply } from "../../http/reply.ts";
import { authorize } from "../../iam/authorize.ts";
import type { Deleted, WriteConditions } from "../../set/objects.ts";
import type { Deletion } from "../../store/object-store.ts";
import { authorizeEtagCondition } from "../access/admission.ts";
import { accessTo } from "../access/gate.ts";
import { isForcedDelete } from "../arguments.ts";
import { isS3Error, notImplemented, S3Error } from "../errors.ts";
import { MAX_DELETE_KEYS } from "../limits.ts";
import { checkKey, formatVersionId, parseVersionId } from "../names.ts";
import { announceDeletion } from "../objects/announce.ts";
import { parseConditionTime, parseDeleteConditions } from "../objects/conditions.ts";
import { unquoteEtag } from "../objects/etags.ts";
import { bypassesGovernance } from "../objects/object-lock.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { parseXmlBody, readWhole } from "../xml/body.ts";
import { malformedXml, parseXml, type XmlElement } from "../xml/input.ts";
import { each, field, group, root, xmlReply } from "../xml/output.ts";

const CHECKS_AT_ONCE = 32;

const DELETE = { action: "s3:DeleteObject", versionAction: "s3:DeleteObjectVersion" } as const;

interface Entry {
  key: string;
  /** As it was given. */
  versionId: string | undefined;
  deletion?: Deletion;
  outcome?: Deleted | BunkerError;
}

export async function deleteObject(request: S3Request, context: S3Context): Promise<Reply> {
  const { bucket, key, version, headers, access } = request;
  if (isForcedDelete(headers)) throw notImplemented("deleting a prefix by force");
  const conditions = parseDeleteConditions(headers);
  const bypassGovernance = bypassesGovernance(request, access);

  const deleted = await context.store.deleteObject(bucket, { key, version, conditions, bypassGovernance });
  await announceDeletion(request, context, request, deleted);

  const { versionId, isDeleteMarker } = deleted;
  const reply: Reply = { status: 204, headers: {} };
  if (isDeleteMarker) reply.headers["x-amz-delete-marker"] = "true";
  if (isDeleteMarker || version !== undefined) reply.headers["x-amz-version-id"] = formatVersionId(versionId);
  return reply;
}

export async function deleteObjects(request: S3Request, context: S3Context): Promise<Reply> {
  const { store, codec } = context;
  const body = parseXmlBody(request);
  if (body.expected.md5 === undefined && body.checksumAlgorithm === undefined) {
    throw new S3Error("InvalidRequest", "Missing required header for this request: Content-MD5 or x-amz-checksum-*");
  }
  const document = parseXml(await readWhole(body, codec), "Delete");
  const isQuiet = /^(true|1)$/i.test(document.value("Quiet") ?? "");
  const objects = document.all("Object");
  if (objects.length === 0 || objects.length > MAX_DELETE_KEYS) {
    throw malformedXml(`Delete must hold 1 to ${MAX_DELETE_KEYS} Object elements`);
  }
  const entries = await mapLimited(objects, CHECKS_AT_ONCE, (object) => parseEntry(request, object, context));

  const deletions = entries.flatMap(({ deletion }) => deletion ?? []);
  // With nothing allowed, the store's answer would only tell whether the bucket exists.
  const outcomes = deletions.length > 0 ? await store.deleteObjects(request.bucket, deletions) : [];
  for (const [at, entry] of entries.filter(({ deletion }) => deletion).entries()) entry.outcome = outcomes[at];
  await Promise.all(
    entries.flatMap(({ deletion, outcome }) =>
      deletion && outcome && !(outcome instanceof BunkerError)
        ? (announceDeletion(request, context, deletion, outcome) ?? [])
        : [],
    ),
  );

  const reported = isQuiet ? entries.filter(({ outcome }) => outcome instanceof BunkerError) : entries;
  return xmlReply(root("DeleteResult", each(reported, outcomeXml)));
}

/** A key that may not be deleted fails alone. */
async function parseEntry(request: S3Request, object: XmlElement, context: S3Context): Promise<Entry> {
  const { caller, bucket, bucketInfo } = request;
  const key = object.required("Key").text;
  if (key === "") throw malformedXml("a Key is empty");
  const versionId = object.value("VersionId") || undefined;
  try {
    const version = parseVersion(versionId);
    const access = await accessTo(caller, DELETE, { bucket, bucketInfo, key: checkKey(key), version }, context);
    authorize(caller, access);
    authorizeEtagCondition(caller, access, object.value("ETag"));
    const bypassGovernance = bypassesGovernance(request, access);
    return { key, versionId, deletion: { key, version, conditions: parseConditions(object), bypassGovernance } };
  } catch (error) {
    if (!isS3Error(error)) throw error;
    return { key, versionId, outcome: error };
  }
}

/** Here S3 calls an id that is not valid a missing version. */
function parseVersion(versionId: string | undefined): string | undefined {
  try {
    return parseVersionId(versionId);
  } catch {
    throw new S3Error("NoSuchVersion", "The specified version does not exist.");
  }
}

function parseConditions(object: XmlElement): WriteConditions | undefined {
  const etag = object.value("ETag");
  const ifSize = object.integer("Size");
  const ifModifiedAt = parseConditionTime(object.value("LastModifiedTime"));
  if ((etag ?? ifSize ?? ifModifiedAt) === undefined) return undefined;
  return { ifMatch: etag === undefined ? undefined : [unquoteEtag(etag)], ifSize, ifModifiedAt };
}

function outcomeXml({ key, versionId, outcome }: Entry): string {
  const object = field("Key", key) + field("VersionId", versionId);
  if (outcome instanceof BunkerError) {
    const code = isS3Error(outcome) ? outcome.code : "InternalError";
    return group("Error", object, field("Code", code), field("Message", outcome.message));
  }
  if (!outcome?.isDeleteMarker) return group("Deleted", object);
  const markerId = field("DeleteMarkerVersionId", formatVersionId(outcome.versionId));
  return group("Deleted", object, field("DeleteMarker", true), markerId);
}
