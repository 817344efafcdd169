import type { Routes } from "../operation.ts";
import { completeMultipartUpload } from "../operations/complete-multipart-upload.ts";
import { copyObject } from "../operations/copy-object.ts";
import { deleteObject, deleteObjects } from "../operations/delete-objects.ts";
import { getObject, headObject } from "../operations/get-object.ts";
import { getObjectAttributes } from "../operations/get-object-attributes.ts";
import { listParts } from "../operations/list-parts.ts";
import { abortMultipartUpload, createMultipartUpload } from "../operations/multipart-uploads.ts";
import {
  getObjectLegalHold,
  getObjectRetention,
  putObjectLegalHold,
  putObjectRetention,
} from "../operations/object-lock.ts";
import { putObject } from "../operations/put-object.ts";
import { deleteObjectTagging, getObjectTagging, putObjectTagging } from "../operations/tagging.ts";
import { uploadPart, uploadPartCopy } from "../operations/upload-part.ts";

// biome-ignore format: a table reads best with one row per line
export const OBJECT_ROUTES: Routes = {
  "PUT object":               { api: "PutObject",               action: "s3:PutObject",                run: putObject },
  "PUT object copy":          { api: "CopyObject",              action: "s3:PutObject",                run: copyObject, slow: true },
  "GET object":               { api: "GetObject",               action: "s3:GetObject",                run: getObject, versionAction: "s3:GetObjectVersion" },
  "HEAD object":              { api: "HeadObject",              action: "s3:GetObject",                run: headObject, versionAction: "s3:GetObjectVersion" },
  "GET object?attributes":    { api: "GetObjectAttributes",     action: "s3:GetObject",                run: getObjectAttributes, versionAction: "s3:GetObjectVersion" },
  "DELETE object":            { api: "DeleteObject",            action: "s3:DeleteObject",             run: deleteObject, versionAction: "s3:DeleteObjectVersion" },
  "POST bucket?delete":       { api: "DeleteObjects",           action: "s3:DeleteObject",             run: deleteObjects, authorizes: "each key" },

  "PUT object?tagging":       { api: "PutObjectTagging",        action: "s3:PutObjectTagging",         run: putObjectTagging, versionAction: "s3:PutObjectVersionTagging", authorizes: "by its body" },
  "GET object?tagging":       { api: "GetObjectTagging",        action: "s3:GetObjectTagging",         run: getObjectTagging, versionAction: "s3:GetObjectVersionTagging" },
  "DELETE object?tagging":    { api: "DeleteObjectTagging",     action: "s3:DeleteObjectTagging",      run: deleteObjectTagging, versionAction: "s3:DeleteObjectVersionTagging" },
  "PUT object?retention":     { api: "PutObjectRetention",      action: "s3:PutObjectRetention",       run: putObjectRetention, versionAction: "s3:PutObjectRetention", authorizes: "by its body" },
  "GET object?retention":     { api: "GetObjectRetention",      action: "s3:GetObjectRetention",       run: getObjectRetention, versionAction: "s3:GetObjectRetention" },
  "PUT object?legal-hold":    { api: "PutObjectLegalHold",      action: "s3:PutObjectLegalHold",       run: putObjectLegalHold, versionAction: "s3:PutObjectLegalHold", authorizes: "by its body" },
  "GET object?legal-hold":    { api: "GetObjectLegalHold",      action: "s3:GetObjectLegalHold",       run: getObjectLegalHold, versionAction: "s3:GetObjectLegalHold" },

  "POST object?uploads":      { api: "CreateMultipartUpload",   action: "s3:PutObject",                run: createMultipartUpload },
  "PUT object?uploadId":      { api: "UploadPart",              action: "s3:PutObject",                run: uploadPart },
  "PUT object?uploadId copy": { api: "UploadPartCopy",          action: "s3:PutObject",                run: uploadPartCopy, slow: true },
  "GET object?uploadId":      { api: "ListParts",               action: "s3:ListMultipartUploadParts", run: listParts },
  "POST object?uploadId":     { api: "CompleteMultipartUpload", action: "s3:PutObject",                run: completeMultipartUpload },
  "DELETE object?uploadId":   { api: "AbortMultipartUpload",    action: "s3:AbortMultipartUpload",     run: abortMultipartUpload },
};
