/**
 * How a version travels to a Bunker with its id, time and ETag: S3's own requests, with `?replica` and one more header.
 * A release that does not know the sub-resource refuses them. Both ends of it are part of the released interface.
 */
import type { Attributes, Checksum, Origin } from "../../set/objects.ts";

/** In the reply to GetBucketVersioning. It holds the bucket's id, which tells it from its namesakes. */
export const TAKES_REPLICAS = "x-bunker-replicas";
/** A `Manifest`, as the base64 of its JSON. Its prefix makes it a header that must be signed. */
export const MANIFEST_HEADER = "x-amz-bunker-manifest";

export interface Manifest extends Origin, Pick<Attributes, "retention" | "legalHold" | "acl"> {
  /** It is not sent on, and its status is `REPLICA`. */
  isReplica?: boolean;
  /** The bucket's default retention does not apply. */
  isExact?: boolean;
  /** Of SSE-C content, which then travels as ciphertext. */
  sealedKey?: string;
  /** Of the plaintext of such a part. */
  partChecksum?: Checksum;
}
