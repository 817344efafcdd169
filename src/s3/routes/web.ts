import type { Routes } from "../operation.ts";
import { deleteBucketCors, getBucketCors, putBucketCors } from "../operations/bucket-cors.ts";
import { deleteBucketWebsite, getBucketWebsite, putBucketWebsite } from "../operations/bucket-website.ts";

// biome-ignore format: a table reads best with one row per line
export const WEB_ROUTES: Routes = {
  "PUT bucket?cors":       { api: "PutBucketCors",       action: "s3:PutBucketCORS",       run: putBucketCors },
  "GET bucket?cors":       { api: "GetBucketCors",       action: "s3:GetBucketCORS",       run: getBucketCors },
  "DELETE bucket?cors":    { api: "DeleteBucketCors",    action: "s3:PutBucketCORS",       run: deleteBucketCors },

  "PUT bucket?website":    { api: "PutBucketWebsite",    action: "s3:PutBucketWebsite",    run: putBucketWebsite },
  "GET bucket?website":    { api: "GetBucketWebsite",    action: "s3:GetBucketWebsite",    run: getBucketWebsite },
  "DELETE bucket?website": { api: "DeleteBucketWebsite", action: "s3:DeleteBucketWebsite", run: deleteBucketWebsite },
};
