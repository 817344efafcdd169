import { NULL_VERSION } from "../drive/slot.ts";
import { isVersionId } from "../drive/version-ids.ts";
import { invalidArgument, S3Error } from "./errors.ts";
import { MAX_KEY_BYTES } from "./limits.ts";

/** Its paths belong to the routes that MinIO's clients call. */
export const RESERVED_BUCKET = "minio";

const BUCKET_NAME = /^[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$/;
const BAD_DOTS = /\.[.-]|-\.|^\d+\.\d+\.\d+\.\d+$/;

export function checkBucketName(bucket: string): string {
  const problem = bucketNameProblem(bucket);
  if (problem === undefined) return bucket;
  throw new S3Error("InvalidBucketName", `The specified bucket is not valid: ${problem}.`, { BucketName: bucket });
}

function bucketNameProblem(bucket: string): string | undefined {
  if (bucket === RESERVED_BUCKET) return "that name is reserved";
  if (!BUCKET_NAME.test(bucket)) {
    return "a name is 3 to 63 lower-case letters, digits, dots and hyphens, with a letter or digit at each end";
  }
  if (BAD_DOTS.test(bucket)) return "a name may not look like an IP address, nor have a dot beside a dot or hyphen";
  return undefined;
}

export function checkKey(key: string): string {
  const size = Buffer.byteLength(key);
  if (size <= MAX_KEY_BYTES) return key;
  throw new S3Error("KeyTooLongError", "Your key is too long.", { Size: size, MaxSizeAllowed: MAX_KEY_BYTES });
}

/** Decodes once and changes nothing else: `+`, `//` and `..` are all part of the name. */
export function decodePath(raw: string): string {
  try {
    return raw.includes("%") ? decodeURIComponent(raw) : raw;
  } catch {
    throw new S3Error("InvalidURI", "Couldn't parse the specified URI: it is not percent-encoded UTF-8.", { URI: raw });
  }
}

/** What clients call the version that is written without versioning. */
export const NULL_VERSION_ID = "null";

/** As the store takes it. */
export function parseVersionId(versionId: string | null | undefined, name = "versionId"): string | undefined {
  if (versionId === null || versionId === undefined) return undefined;
  if (versionId === NULL_VERSION_ID) return NULL_VERSION;
  if (isVersionId(versionId)) return versionId;
  throw invalidArgument(name, versionId, "Invalid version id specified");
}

export function formatVersionId(version: string | undefined): string {
  return version || NULL_VERSION_ID;
}
