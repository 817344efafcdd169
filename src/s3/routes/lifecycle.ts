import type { Routes } from "../operation.ts";
import { deleteBucketLifecycle, getBucketLifecycle, putBucketLifecycle } from "../operations/bucket-lifecycle.ts";
import { restoreObject } from "../operations/restore-object.ts";

// biome-ignore format: a table reads best with one row per line
export const LIFECYCLE_ROUTES: Routes = {
  "PUT bucket?lifecycle":    { api: "PutBucketLifecycle",    action: "s3:PutLifecycleConfiguration", run: putBucketLifecycle },
  "GET bucket?lifecycle":    { api: "GetBucketLifecycle",    action: "s3:GetLifecycleConfiguration", run: getBucketLifecycle },
  "DELETE bucket?lifecycle": { api: "DeleteBucketLifecycle", action: "s3:PutLifecycleConfiguration", run: deleteBucketLifecycle },
  "POST object?restore":     { api: "RestoreObject",         action: "s3:RestoreObject",             run: restoreObject, versionAction: "s3:RestoreObject" },
};
