import { defineBucketSetting } from "../store/bucket-setting.ts";
import type { BucketSettings } from "../store/object-store.ts";
import { DEPLOYMENT } from "./ownership.ts";

/** The tenant who made it. It never changes. */
export const BUCKET_OWNER = defineBucketSetting<string>("owner");

/** Buckets of one name at two sites exchange objects only if this is the same. */
export function bucketOwnerOf(settings: BucketSettings | undefined): string {
  return BUCKET_OWNER.of(settings) ?? DEPLOYMENT;
}
