import type { BunkerError } from "../../common/errors.ts";
import { mapLimited } from "../../common/lists.ts";
import type { Reply } from "../../http/reply.ts";
import { type Access, authorize } from "../../iam/authorize.ts";
import type { WriteConditions } from "../../set/objects.ts";
import { authorizeEtagCondition } from "../admission.ts";
import { parseWriteConditions } from "../conditions.ts";
import { isS3Error, notImplemented, S3Error } from "../errors.ts";
import { unquoteEtag } from "../etags.ts";
import { needsTags, withTags } from "../gate.ts";
import { MAX_DELETE_KEYS } from "../limits.ts";
import { checkKey, NULL_VERSION } from "../names.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { parseXmlBody, readWhole } from "../xml-body.ts";
import { malformedXml, parseXml, type XmlElement } from "../xml-input.ts";
import { each, field, group, root, xmlReply } from "../xml-output.ts";

const CHECKS_AT_ONCE = 32;

interface Deletion {
  key: string;
  versionId: string | undefined;
  conditions: WriteConditions | undefined;
  error?: BunkerError;
}

export async function deleteObject({ bucket, key, headers }: S3Request, { store }: S3Context): Promise<Reply> {
  await store.deleteObject(bucket, key, parseWriteConditions(headers));

  return { status: 204, headers: {} };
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
  const deletions = await mapLimited(objects, CHECKS_AT_ONCE, (object) => parseDeletion(request, object, context));

  const allowed = deletions.filter(({ error }) => error === undefined);
  const entries = allowed.map(({ key, conditions }) => ({ key, conditions }));
  // With nothing allowed, the store's answer would only tell whether the bucket exists.
  const errors = entries.length > 0 ? await store.deleteObjects(request.bucket, entries) : [];
  for (const [index, deletion] of allowed.entries()) deletion.error = errors[index];

  const reported = isQuiet ? deletions.filter(({ error }) => error !== undefined) : deletions;
  return xmlReply(root("DeleteResult", each(reported, outcome)));
}

/** A key that may not be deleted fails alone. */
async function parseDeletion(request: S3Request, object: XmlElement, context: S3Context): Promise<Deletion> {
  const key = object.required("Key").text;
  if (key === "") throw malformedXml("a Key is empty");
  const versionId = object.value("VersionId") || undefined;
  const etag = object.value("ETag");
  const deletion = { key, versionId, conditions: etag === undefined ? undefined : { ifMatch: [unquoteEtag(etag)] } };
  try {
    const { caller } = request;
    const action = versionId === undefined ? "s3:DeleteObject" : "s3:DeleteObjectVersion";
    let access: Access = { ...request.access, action, key: checkKey(key), facts: { "s3:versionid": versionId } };
    if (needsTags(caller, access)) access = await withTags(access, context);
    authorize(caller, access);
    authorizeEtagCondition(caller, access, etag);
    if (versionId !== undefined && versionId !== NULL_VERSION) {
      throw new S3Error("NoSuchVersion", "The specified version does not exist.");
    }
    if (object.optional("Size") || object.optional("LastModifiedTime"))
      throw notImplemented("conditions on size or time");
    return deletion;
  } catch (error) {
    if (!isS3Error(error)) throw error;
    return { ...deletion, error };
  }
}

function outcome({ key, versionId, error }: Deletion): string {
  const object = field("Key", key) + field("VersionId", versionId);
  if (error === undefined) return group("Deleted", object);
  return group(
    "Error",
    object,
    field("Code", isS3Error(error) ? error.code : "InternalError"),
    field("Message", error.message),
  );
}
