import type { Routes } from "../operation.ts";
import { deleteBucketPolicy, getBucketPolicy, putBucketPolicy } from "../operations/bucket-policy.ts";

// biome-ignore format: a table reads best with one row per line
export const ACCESS_ROUTES: Routes = {
  "PUT bucket?policy":    { api: "PutBucketPolicy",    action: "s3:PutBucketPolicy",    run: putBucketPolicy },
  "GET bucket?policy":    { api: "GetBucketPolicy",    action: "s3:GetBucketPolicy",    run: getBucketPolicy },
  "DELETE bucket?policy": { api: "DeleteBucketPolicy", action: "s3:DeleteBucketPolicy", run: deleteBucketPolicy },
};
