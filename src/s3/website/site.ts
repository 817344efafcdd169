/**
 * Which bucket a website's host name belongs to. `project.docs` can be a bucket of that name, or the folder
 * `project/` of the bucket `docs`. The older of the two has the name, whether it is a website or not, so that nobody
 * can take over a site by creating or configuring the other.
 */
import { noSuchBucket } from "../../store/buckets.ts";
import type { BucketInfo } from "../../store/object-store.ts";
import { findBucket } from "../access/gate.ts";
import { isS3Error } from "../errors.ts";
import { checkBucketName } from "../names.ts";
import type { S3Context } from "../operation.ts";

export interface Site {
  bucketInfo: BucketInfo;
  /** Stands before every key that the site serves. Empty, or one folder with its slash. */
  prefix: string;
}

/** `name` is the host without the website domain. */
export async function findSite(name: string, context: S3Context): Promise<Site> {
  const [, folder, parentName = ""] = /^([\w-]{1,63})\.(.+)$/.exec(name) ?? [];
  const [whole, parent] = await Promise.all([findNamed(name, context), findNamed(parentName, context)]);
  if (parent && !(whole && whole.createdAt < parent.createdAt)) return { bucketInfo: parent, prefix: `${folder}/` };
  if (whole) return { bucketInfo: whole, prefix: "" };
  throw noSuchBucket(name);
}

async function findNamed(name: string, context: S3Context): Promise<BucketInfo | undefined> {
  try {
    return name === "" ? undefined : await findBucket(checkBucketName(name), context);
  } catch (error) {
    if (isS3Error(error) && error.code === "InvalidBucketName") return undefined;
    throw error;
  }
}
