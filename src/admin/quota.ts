/** `mc quota`. */
import { notImplemented } from "../s3/errors.ts";
import { checkBucketName } from "../s3/names.ts";
import { QUOTA_SETTING, quotaOf } from "../services/quota.ts";
import type { ObjectStore } from "../store/object-store.ts";
import { type AdminRoute, adminRoute, parseJsonObject } from "./api.ts";
import { invalidAdminArgument } from "./errors.ts";

/** Zero for none. Older clients say `quota` and newer ones `size`. */
function parseQuota({ size, quota, quotatype, rate, requests }: Record<string, unknown>): number {
  if (rate || requests) throw notImplemented("limits on a bucket's bandwidth or requests");
  const bytes = size || quota || 0;
  if (typeof bytes !== "number" || !Number.isInteger(bytes) || bytes < 0 || bytes >= 2 ** 63) {
    throw invalidAdminArgument("A quota is a whole number of bytes.");
  }
  if (bytes > 0 && (quotatype ?? "hard") !== "hard") throw invalidAdminArgument('The only quotatype is "hard".');
  return bytes;
}

export function quotaRoutes(store: ObjectStore): AdminRoute[] {
  return [
    adminRoute({
      method: "PUT",
      path: "/set-bucket-quota",
      action: "admin:SetBucketQuota",
      async handle({ required, body }) {
        const bucket = checkBucketName(required("bucket"));
        const bytes = parseQuota(parseJsonObject(await body()));
        await store.updateBucket(bucket, () => ({ [QUOTA_SETTING]: bytes === 0 ? undefined : String(bytes) }));
      },
    }),
    adminRoute({
      method: "GET",
      path: "/get-bucket-quota",
      action: "admin:GetBucketQuota",
      async handle({ required, json }) {
        const bytes = quotaOf(await store.headBucket(checkBucketName(required("bucket"))));
        return json(bytes === undefined ? { quota: 0, size: 0 } : { quota: bytes, size: bytes, quotatype: "hard" });
      },
    }),
  ];
}
