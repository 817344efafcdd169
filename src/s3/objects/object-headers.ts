/** The headers that every reply about one object has. */
import type { ReplyHeaders } from "../../http/reply.ts";
import type { ObjectSummary, Written } from "../../set/objects.ts";
import { versioningOf } from "../../store/buckets.ts";
import { NULL_VERSION_ID } from "../names.ts";
import type { S3Request } from "../operation.ts";
import { addEncryptionHeaders } from "./encryption.ts";
import { addExpirationHeader } from "./lifecycle-headers.ts";

/** As on AWS, the null version is named only in a bucket that has had versioning. */
export function versionIdIn(
  { bucketInfo }: Pick<S3Request, "bucketInfo">,
  object: Pick<ObjectSummary, "versionId">,
): string | undefined {
  return object.versionId ?? (bucketInfo && versioningOf(bucketInfo.settings) && NULL_VERSION_ID);
}

export function versionHeaders(request: S3Request, object: Pick<ObjectSummary, "versionId">): ReplyHeaders {
  const versionId = versionIdIn(request, object);
  return versionId ? { "x-amz-version-id": versionId } : {};
}

/** For an object that was just written, or that is being read. */
export function objectHeaders(
  request: S3Request,
  object: Omit<Written, "stamp">,
  occasion: "write" | "read",
): ReplyHeaders {
  const isNamed = occasion === "read" || object.versionId !== undefined;
  const headers = addExpirationHeader(isNamed ? versionHeaders(request, object) : {}, request, object);
  return addEncryptionHeaders(headers, request, object.encryption);
}
