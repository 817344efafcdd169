import type { Routes } from "../operation.ts";
import { deleteBucketEncryption, getBucketEncryption, putBucketEncryption } from "../operations/bucket-encryption.ts";
import { createBucket, deleteBucket, getBucketLocation, headBucket } from "../operations/buckets.ts";
import { listBuckets } from "../operations/list-buckets.ts";
import { listMultipartUploads } from "../operations/list-multipart-uploads.ts";
import { listObjects, listObjectsV2, listObjectVersions, withDetails } from "../operations/list-objects.ts";
import { getObjectLockConfiguration, putObjectLockConfiguration } from "../operations/object-lock.ts";
import { deleteBucketTagging, getBucketTagging, putBucketTagging } from "../operations/tagging.ts";
import { getBucketVersioning, putBucketVersioning } from "../operations/versioning.ts";

// biome-ignore format: a table reads best with one row per line
export const BUCKET_ROUTES: Routes = {
  "GET service":              { api: "ListBuckets",                action: "s3:ListAllMyBuckets",                 run: listBuckets, anyRegion: true, authorizes: "each bucket" },
  "PUT bucket":               { api: "CreateBucket",               action: "s3:CreateBucket",                     run: createBucket, anyRegion: true },
  "HEAD bucket":              { api: "HeadBucket",                 action: "s3:ListBucket",                       run: headBucket },
  "DELETE bucket":            { api: "DeleteBucket",               action: "s3:DeleteBucket",                     run: deleteBucket },
  "GET bucket?location":      { api: "GetBucketLocation",          action: "s3:GetBucketLocation",                run: getBucketLocation, anyRegion: true },

  "GET bucket":               { api: "ListObjects",                action: "s3:ListBucket",                       run: withDetails(listObjects) },
  "GET bucket?list-type":     { api: "ListObjectsV2",              action: "s3:ListBucket",                       run: withDetails(listObjectsV2) },
  "GET bucket?versions":      { api: "ListObjectVersions",         action: "s3:ListBucketVersions",               run: listObjectVersions },
  "GET bucket?uploads":       { api: "ListMultipartUploads",       action: "s3:ListBucketMultipartUploads",       run: listMultipartUploads },

  "PUT bucket?versioning":    { api: "PutBucketVersioning",        action: "s3:PutBucketVersioning",              run: putBucketVersioning },
  "GET bucket?versioning":    { api: "GetBucketVersioning",        action: "s3:GetBucketVersioning",              run: getBucketVersioning },
  "PUT bucket?object-lock":   { api: "PutObjectLockConfiguration", action: "s3:PutBucketObjectLockConfiguration", run: putObjectLockConfiguration },
  "GET bucket?object-lock":   { api: "GetObjectLockConfiguration", action: "s3:GetBucketObjectLockConfiguration", run: getObjectLockConfiguration },
  "PUT bucket?tagging":       { api: "PutBucketTagging",           action: "s3:PutBucketTagging",                 run: putBucketTagging },
  "GET bucket?tagging":       { api: "GetBucketTagging",           action: "s3:GetBucketTagging",                 run: getBucketTagging },
  "DELETE bucket?tagging":    { api: "DeleteBucketTagging",        action: "s3:PutBucketTagging",                 run: deleteBucketTagging },
  "PUT bucket?encryption":    { api: "PutBucketEncryption",        action: "s3:PutEncryptionConfiguration",       run: putBucketEncryption },
  "GET bucket?encryption":    { api: "GetBucketEncryption",        action: "s3:GetEncryptionConfiguration",       run: getBucketEncryption },
  "DELETE bucket?encryption": { api: "DeleteBucketEncryption",     action: "s3:PutEncryptionConfiguration",       run: deleteBucketEncryption },
};
