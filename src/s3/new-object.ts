/** What every way of writing an object shares. */
import type { Attributes } from "../set/objects.ts";
import { parseStorageClass, parseStoredHeaders } from "./attributes.ts";
import { encryptionOfNewObject } from "./encryption.ts";
import { defaultRetentionOf, lockOfNewObject } from "./object-lock.ts";
import type { S3Context, S3Request } from "./operation.ts";
import { parseTags } from "./tags.ts";

/** What the request asks for, with the bucket's default encryption. Its default retention waits for the completion. */
export function attributesOfUpload(request: S3Request, context: S3Context): Attributes {
  const { headers } = request;
  const attributes: Attributes = {
    storageClass: parseStorageClass(headers),
    headers: parseStoredHeaders(headers),
    tags: parseTags(headers),
    ...lockOfNewObject(request),
  };
  const encryption = encryptionOfNewObject(request, context);
  if (encryption) attributes.encryption = encryption;
  return attributes;
}

/** What the request asks for, with the bucket's defaults. */
export function attributesOfObject(request: S3Request, context: S3Context): Attributes {
  const attributes = attributesOfUpload(request, context);
  const retention = attributes.retention ?? defaultRetentionOf(request.bucketInfo, request.caller.time);
  return retention ? { ...attributes, retention } : attributes;
}
