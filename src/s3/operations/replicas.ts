/** Taking versions that were first written elsewhere, from replication or an import. Each request can be repeated. */
import { encryptedBytes } from "../../codec/cipher.ts";
import { NULL_VERSION } from "../../drive/slot.ts";
import { isAlias, versionIdOf } from "../../drive/version-ids.ts";
import type { Reply } from "../../http/reply.ts";
import type { EventName } from "../../services/events/names.ts";
import type { Manifest } from "../../services/remote/replica-protocol.ts";
import type { Origin, Written } from "../../set/objects.ts";
import type { Body } from "../../store/object-store.ts";
import { noSuchVersion } from "../../store/objects.ts";
import {
  accessToVersion,
  amendmentOfReplica,
  attributesOfReplica,
  defaultRetentionOfReplica,
  demand,
  stateOf,
} from "../access/replica-access.ts";
import { parsePartNumber, uploadIdArgument } from "../arguments.ts";
import { parseBody } from "../body.ts";
import { MAX_PUT_BYTES } from "../limits.ts";
import { formatVersionId } from "../names.ts";
import { announce, announceDeletion } from "../objects/announce.ts";
import { unlockForWriting } from "../objects/encryption.ts";
import { quoteEtag } from "../objects/etags.ts";
import { bypassesGovernance } from "../objects/object-lock.ts";
import { parseManifest } from "../objects/replica-input.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { parseXmlBody, readWhole } from "../xml/body.ts";
import { parseXml } from "../xml/input.ts";
import { field, root, xmlReply } from "../xml/output.ts";
import { parseParts } from "./complete-multipart-upload.ts";
import { parseUploadChecksum } from "./multipart-uploads.ts";

function bodyOf(request: S3Request, { sealedKey, partChecksum }: Manifest, context: S3Context): Body {
  const body = parseBody(request, { maxBytes: encryptedBytes(MAX_PUT_BYTES), code: "EntityTooLarge" });
  return sealedKey
    ? { ...body, asStored: { checksum: partChecksum } }
    : { ...body, unlock: unlockForWriting(request, context) };
}

/** Two imports may see the time of one version to different precision, so an alias that is here keeps its stamp. */
async function originOf({ bucket, key }: S3Request, manifest: Manifest, { store }: S3Context): Promise<Origin> {
  const { version, modifiedAt, etag, checksum, amended } = manifest;
  const known = isAlias(version) ? await store.findByOrigin(bucket, key, manifest) : undefined;
  return { stamp: known?.stamp ?? manifest.stamp, version, modifiedAt, etag, checksum, amended };
}

/** False when the version is not here. */
async function catchUp(request: S3Request, manifest: Manifest, context: S3Context): Promise<boolean> {
  const { bucket, key } = request;
  const known = await context.store.findByOrigin(bucket, key, manifest);
  if (!known) return false;
  const amendment = amendmentOfReplica(request, manifest, await accessToVersion(request, known.version, context));
  if (manifest.amended)
    await context.store.amendObject(bucket, key, known.version, { ...amendment, rank: versionIdOf(known.stamp) });
  return true;
}

async function acknowledge(
  request: S3Request,
  manifest: Manifest,
  context: S3Context,
  event: EventName,
  object: Written,
): Promise<Reply> {
  if (!object.wasPresent) await announce(request, context, event, object);
  else if (manifest.amended) await catchUp(request, manifest, context);
  return {
    status: 200,
    headers: { ETag: quoteEtag(object.etag), "x-amz-version-id": formatVersionId(object.versionId) },
  };
}

export async function putReplica(request: S3Request, context: S3Context): Promise<Reply> {
  const manifest = parseManifest(request);
  const attributes = { ...attributesOfReplica(request, manifest, context), replication: stateOf(manifest) };
  attributes.retention ??= defaultRetentionOfReplica(request, manifest);
  const body = bodyOf(request, manifest, context);
  const origin = await originOf(request, manifest, context);

  const object = await context.store.putObject(request.bucket, request.key, body, attributes, undefined, origin);

  return acknowledge(request, manifest, context, "s3:ObjectCreated:Put", { ...object, headers: attributes.headers });
}

export async function createReplicaUpload(request: S3Request, context: S3Context): Promise<Reply> {
  const { bucket, key, headers } = request;
  const attributes = attributesOfReplica(request, parseManifest(request), context);

  const { uploadId } = await context.store.createUpload(bucket, key, attributes, parseUploadChecksum(headers));

  return xmlReply(root("InitiateMultipartUploadResult", field("UploadId", uploadId)));
}

export async function uploadReplicaPart(request: S3Request, context: S3Context): Promise<Reply> {
  const { bucket, key, query } = request;
  demand(request, request.access, "s3:ReplicateObject");
  const number = parsePartNumber(query.get("partNumber") ?? "");
  const body = bodyOf(request, parseManifest(request), context);

  const part = await context.store.uploadPart(bucket, key, uploadIdArgument(query), number, body);

  return { status: 200, headers: { ETag: quoteEtag(part.etag) } };
}

export async function completeReplicaUpload(request: S3Request, context: S3Context): Promise<Reply> {
  const { bucket, key, query } = request;
  const manifest = parseManifest(request);
  const parts = parseParts(parseXml(await readWhole(parseXmlBody(request), context.codec), "CompleteMultipartUpload"));
  demand(request, request.access, "s3:ReplicateObject");
  const defaultRetention = defaultRetentionOfReplica(request, manifest);
  const origin = await originOf(request, manifest, context);
  const completion = { parts, origin, defaultRetention, replication: stateOf(manifest) };

  const object = await context.store.completeUpload(bucket, key, uploadIdArgument(query), completion);

  return acknowledge(request, manifest, context, "s3:ObjectCreated:CompleteMultipartUpload", object);
}

/** Brings a version's tags and lock up to date, or says that it is not here. */
export async function updateReplica(request: S3Request, context: S3Context): Promise<Reply> {
  const manifest = parseManifest(request);

  if (!(await catchUp(request, manifest, context))) throw noSuchVersion(request.key, manifest.version);

  return { status: 204, headers: {} };
}

/** With `versionId` it removes the manifest's version. Without, the manifest is that of a delete marker. */
export async function deleteReplica(request: S3Request, context: S3Context): Promise<Reply> {
  const { bucket, key } = request;
  const { store } = context;
  const manifest = parseManifest(request);
  if (request.version === undefined) {
    demand(request, request.access, "s3:DeleteObject");
    const origin = await originOf(request, manifest, context);
    const marker = await store.deleteObject(bucket, { key, origin, replication: stateOf(manifest) });
    if (!marker.wasPresent) await announceDeletion(request, context, request, marker);
    return { status: 204, headers: {} };
  }

  const known = await store.findByOrigin(bucket, key, manifest);
  const access = await accessToVersion(request, known?.version ?? NULL_VERSION, context);
  demand(request, access, "s3:ReplicateDelete");
  demand(request, access, "s3:DeleteObjectVersion");
  if (known) {
    const deletion = {
      key,
      version: known.version,
      rank: versionIdOf(known.stamp),
      replication: stateOf(manifest),
      bypassGovernance: bypassesGovernance(request, access),
    };
    await announceDeletion(request, context, deletion, await store.deleteObject(bucket, deletion));
  }
  return { status: 204, headers: {} };
}
