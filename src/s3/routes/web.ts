import type { Routes } from "../operation.ts";
import { deleteBucketCors, getBucketCors, putBucketCors } from "../operations/bucket-cors.ts";

// biome-ignore format: a table reads best with one row per line
export const WEB_ROUTES: Routes = {
  "PUT bucket?cors":       { api: "PutBucketCors",       action: "s3:PutBucketCORS",       run: putBucketCors },
  "GET bucket?cors":       { api: "GetBucketCors",       action: "s3:GetBucketCORS",       run: getBucketCors },
  "DELETE bucket?cors":    { api: "DeleteBucketCors",    action: "s3:PutBucketCORS",       run: deleteBucketCors },
};
