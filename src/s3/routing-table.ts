/** Every S3 operation: how it is told from the others, and the action that its caller must be allowed. */
import type { RequestHeaders } from "../iam/signed-request.ts";
import { notImplemented, S3Error } from "./errors.ts";
import type { Operation, Permission } from "./operation.ts";
import { deleteBucketPolicy, getBucketPolicy, putBucketPolicy } from "./operations/bucket-policy.ts";
import {
  createBucket,
  deleteBucket,
  getBucketLocation,
  getBucketVersioning,
  headBucket,
} from "./operations/buckets.ts";
import { completeMultipartUpload } from "./operations/complete-multipart-upload.ts";
import { copyObject } from "./operations/copy-object.ts";
import { deleteObject, deleteObjects } from "./operations/delete-objects.ts";
import { getObject, headObject } from "./operations/get-object.ts";
import { getObjectAttributes } from "./operations/get-object-attributes.ts";
import { getObjectTagging } from "./operations/get-object-tagging.ts";
import { listBuckets } from "./operations/list-buckets.ts";
import { listMultipartUploads } from "./operations/list-multipart-uploads.ts";
import { listObjects, listObjectsV2, listObjectVersions } from "./operations/list-objects.ts";
import { listParts } from "./operations/list-parts.ts";
import { abortMultipartUpload, createMultipartUpload } from "./operations/multipart-uploads.ts";
import { putObject } from "./operations/put-object.ts";
import { uploadPart, uploadPartCopy } from "./operations/upload-part.ts";
import type { Address } from "./router.ts";
import { findSubresources } from "./subresources.ts";

export interface Route extends Permission {
  /** AWS's name for the operation. */
  api: string;
  run: Operation;
  /** Clients send it before they know the region, so it may be signed for any. */
  anyRegion?: true;
  /** It takes time in proportion to an object that the client is not sending, so its reply may need a heartbeat. */
  slow?: true;
}

/** By method, target, sub-resource, and whether there is an `x-amz-copy-source`. */
// biome-ignore format: a table reads best with one row per line
export const ROUTES: ReadonlyMap<string, Route> = new Map<string, Route>([
  ["GET service",              { api: "ListBuckets",             action: "s3:ListAllMyBuckets",           run: listBuckets, anyRegion: true, authorizesEach: "bucket" }],

  ["PUT bucket",               { api: "CreateBucket",            action: "s3:CreateBucket",               run: createBucket, anyRegion: true }],
  ["HEAD bucket",              { api: "HeadBucket",              action: "s3:ListBucket",                 run: headBucket }],
  ["DELETE bucket",            { api: "DeleteBucket",            action: "s3:DeleteBucket",               run: deleteBucket }],
  ["GET bucket?location",      { api: "GetBucketLocation",       action: "s3:GetBucketLocation",          run: getBucketLocation, anyRegion: true }],
  ["GET bucket?versioning",    { api: "GetBucketVersioning",     action: "s3:GetBucketVersioning",        run: getBucketVersioning }],
  ["GET bucket",               { api: "ListObjects",             action: "s3:ListBucket",                 run: listObjects }],
  ["GET bucket?list-type",     { api: "ListObjectsV2",           action: "s3:ListBucket",                 run: listObjectsV2 }],
  ["GET bucket?versions",      { api: "ListObjectVersions",      action: "s3:ListBucketVersions",         run: listObjectVersions }],
  ["GET bucket?uploads",       { api: "ListMultipartUploads",    action: "s3:ListBucketMultipartUploads", run: listMultipartUploads }],
  ["POST bucket?delete",       { api: "DeleteObjects",           action: "s3:DeleteObject",               run: deleteObjects, authorizesEach: "key" }],
  ["PUT bucket?policy",        { api: "PutBucketPolicy",         action: "s3:PutBucketPolicy",            run: putBucketPolicy }],
  ["GET bucket?policy",        { api: "GetBucketPolicy",         action: "s3:GetBucketPolicy",            run: getBucketPolicy }],
  ["DELETE bucket?policy",     { api: "DeleteBucketPolicy",      action: "s3:DeleteBucketPolicy",         run: deleteBucketPolicy }],

  ["PUT object",               { api: "PutObject",               action: "s3:PutObject",                  run: putObject }],
  ["PUT object copy",          { api: "CopyObject",              action: "s3:PutObject",                  run: copyObject, slow: true }],
  ["GET object",               { api: "GetObject",               action: "s3:GetObject",                  run: getObject, versionAction: "s3:GetObjectVersion" }],
  ["HEAD object",              { api: "HeadObject",              action: "s3:GetObject",                  run: headObject, versionAction: "s3:GetObjectVersion" }],
  ["DELETE object",            { api: "DeleteObject",            action: "s3:DeleteObject",               run: deleteObject, versionAction: "s3:DeleteObjectVersion" }],
  ["GET object?attributes",    { api: "GetObjectAttributes",     action: "s3:GetObject",                  run: getObjectAttributes, versionAction: "s3:GetObjectVersion" }],
  ["GET object?tagging",       { api: "GetObjectTagging",        action: "s3:GetObjectTagging",           run: getObjectTagging, versionAction: "s3:GetObjectVersionTagging" }],

  ["POST object?uploads",      { api: "CreateMultipartUpload",   action: "s3:PutObject",                  run: createMultipartUpload }],
  ["PUT object?uploadId",      { api: "UploadPart",              action: "s3:PutObject",                  run: uploadPart }],
  ["PUT object?uploadId copy", { api: "UploadPartCopy",          action: "s3:PutObject",                  run: uploadPartCopy, slow: true }],
  ["GET object?uploadId",      { api: "ListParts",               action: "s3:ListMultipartUploadParts",   run: listParts }],
  ["POST object?uploadId",     { api: "CompleteMultipartUpload", action: "s3:PutObject",                  run: completeMultipartUpload }],
  ["DELETE object?uploadId",   { api: "AbortMultipartUpload",    action: "s3:AbortMultipartUpload",       run: abortMultipartUpload }],
]);

/** A request must match a row exactly. Nothing falls back to a plainer operation, which could overwrite or delete. */
export function identify(
  method: string,
  target: Address["target"],
  query: URLSearchParams,
  headers: RequestHeaders,
): Route {
  const subresources = findSubresources(method, query);
  const isCopy = method === "PUT" && headers.has("x-amz-copy-source");
  const route = ROUTES.get(`${method} ${target}${subresources}${isCopy ? " copy" : ""}`);
  if (route) return route;

  if (subresources !== "") throw notImplemented(`${method} ${subresources} on the ${target}`);
  if (method === "OPTIONS") throw notImplemented("CORS");
  if (method === "POST" && target === "bucket") throw notImplemented("POST uploads");
  throw new S3Error("MethodNotAllowed", "The specified method is not allowed against this resource.", {
    Method: method,
    ResourceType: target.toUpperCase(),
  });
}
