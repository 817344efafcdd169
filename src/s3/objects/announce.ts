/** How an operation tells of what it did, once that is committed and before it answers. */
import { decodeHeaderValue } from "../../common/header-text.ts";
import type { EventName } from "../../services/events/names.ts";
import type { EventObject } from "../../services/events/record.ts";
import type { Deleted } from "../../set/objects.ts";
import type { S3Context, S3Request } from "../operation.ts";

/** Clients choose these, and a queue that is bounded in events must be bounded in bytes. */
const MAX_HEADER_LENGTH = 512;

/** Await it after a write: its event is then on a disk. A read's need not be. Without `object` it is about the bucket. */
export function announce(
  { bucket, bucketInfo, caller, headers, connection }: S3Request,
  { events }: S3Context,
  event: EventName,
  object?: EventObject,
): Promise<void> | undefined {
  if (!events?.isHeard(bucketInfo?.settings)) return undefined;
  // The cut may split a character, and databases reject JSON with half of one.
  const header = (name: string): string =>
    decodeHeaderValue(headers.get(name) ?? "")
      .slice(0, MAX_HEADER_LENGTH)
      .toWellFormed();
  const { RequestId: requestId, HostId: hostId } = connection.origin;
  const cause = {
    principal: caller.user ?? "",
    address: caller.request.clientAddress ?? "",
    userAgent: header("user-agent"),
    range: header("range") || undefined,
    requestId,
    hostId,
  };
  return events.announce({ event, bucket, object: object ?? { key: "" }, cause }, bucketInfo?.settings);
}

/** `version` is the one that was asked to go. Removing a delete marker by its id creates none. */
export function announceDeletion(
  request: S3Request,
  context: S3Context,
  { key, version }: { key: string; version?: string },
  { versionId, isDeleteMarker, stamp }: Deleted,
): Promise<void> | undefined {
  const isHidden = isDeleteMarker && version === undefined;
  const event = isHidden ? "s3:ObjectRemoved:DeleteMarkerCreated" : "s3:ObjectRemoved:Delete";
  return announce(request, context, event, { key, versionId, stamp });
}
