import type { Routes } from "../operation.ts";
import { getBucketAcl, getObjectAcl, putBucketAcl, putObjectAcl } from "../operations/acls.ts";
import { deleteBucketPolicy, getBucketPolicy, putBucketPolicy } from "../operations/bucket-policy.ts";
import {
  deleteBucketOwnershipControls,
  getBucketOwnershipControls,
  putBucketOwnershipControls,
} from "../operations/ownership-controls.ts";
import {
  deletePublicAccessBlock,
  getBucketPolicyStatus,
  getPublicAccessBlock,
  putPublicAccessBlock,
} from "../operations/public-access.ts";

// biome-ignore format: a table reads best with one row per line
export const ACCESS_ROUTES: Routes = {
  "PUT bucket?policy":               { api: "PutBucketPolicy",               action: "s3:PutBucketPolicy",            run: putBucketPolicy },
  "GET bucket?policy":               { api: "GetBucketPolicy",               action: "s3:GetBucketPolicy",            run: getBucketPolicy },
  "DELETE bucket?policy":            { api: "DeleteBucketPolicy",            action: "s3:DeleteBucketPolicy",         run: deleteBucketPolicy },
  "GET bucket?policyStatus":         { api: "GetBucketPolicyStatus",         action: "s3:GetBucketPolicyStatus",      run: getBucketPolicyStatus },

  "PUT bucket?acl":                  { api: "PutBucketAcl",                  action: "s3:PutBucketAcl",               run: putBucketAcl },
  "GET bucket?acl":                  { api: "GetBucketAcl",                  action: "s3:GetBucketAcl",               run: getBucketAcl },
  "PUT object?acl":                  { api: "PutObjectAcl",                  action: "s3:PutObjectAcl",               run: putObjectAcl, versionAction: "s3:PutObjectVersionAcl" },
  "GET object?acl":                  { api: "GetObjectAcl",                  action: "s3:GetObjectAcl",               run: getObjectAcl, versionAction: "s3:GetObjectVersionAcl" },

  "PUT bucket?ownershipControls":    { api: "PutBucketOwnershipControls",    action: "s3:PutBucketOwnershipControls", run: putBucketOwnershipControls },
  "GET bucket?ownershipControls":    { api: "GetBucketOwnershipControls",    action: "s3:GetBucketOwnershipControls", run: getBucketOwnershipControls },
  "DELETE bucket?ownershipControls": { api: "DeleteBucketOwnershipControls", action: "s3:PutBucketOwnershipControls", run: deleteBucketOwnershipControls },
  "PUT bucket?publicAccessBlock":    { api: "PutPublicAccessBlock",          action: "s3:PutBucketPublicAccessBlock", run: putPublicAccessBlock },
  "GET bucket?publicAccessBlock":    { api: "GetPublicAccessBlock",          action: "s3:GetBucketPublicAccessBlock", run: getPublicAccessBlock },
  "DELETE bucket?publicAccessBlock": { api: "DeletePublicAccessBlock",       action: "s3:PutBucketPublicAccessBlock", run: deletePublicAccessBlock },
};
