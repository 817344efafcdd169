import type { BunkerError } from "../../common/errors.ts";
import type { Reply } from "../../http/reply.ts";
import { authorize } from "../../iam/authorize.ts";
import type { WriteConditions } from "../../set/objects.ts";
import { parseWriteConditions } from "../conditions.ts";
import { isS3Error, notImplemented, S3Error } from "../errors.ts";
import { unquoteEtag } from "../etags.ts";
import { MAX_DELETE_KEYS } from "../limits.ts";
import { checkKey, NULL_VERSION } from "../names.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { parseXmlBody, readWhole } from "../xml-body.ts";
import { malformedXml, parseXml, type XmlElement } from "../xml-input.ts";
import { each, field, group, root, xmlReply } from "../xml-output.ts";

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

export async function deleteObjects(request: S3Request, { store, codec }: S3Context): Promise<Reply> {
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
  const deletions = objects.map((object) => parseDeletion(request, object));

  const allowed = deletions.filter(({ error }) => error === undefined);
  const errors = await store.deleteObjects(
    request.bucket,
    allowed.map(({ key, conditions }) => ({ key, conditions })),
  );
  for (const [index, deletion] of allowed.entries()) deletion.error = errors[index];

  const reported = isQuiet ? deletions.filter(({ error }) => error !== undefined) : deletions;
  return xmlReply(root("DeleteResult", each(reported, outcome)));
}

/** A key that may not be deleted fails alone. */
function parseDeletion({ bucket, caller }: S3Request, object: XmlElement): Deletion {
  const key = object.required("Key").text;
  if (key === "") throw malformedXml("a Key is empty");
  const versionId = object.value("VersionId") || undefined;
  const etag = object.value("ETag");
  const deletion = { key, versionId, conditions: etag === undefined ? undefined : { ifMatch: [unquoteEtag(etag)] } };
  try {
    authorize(caller, { action: "s3:DeleteObject", bucket, key: checkKey(key) });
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
