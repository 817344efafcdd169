import type { Reply } from "../../http/reply.ts";
import type { EventName } from "../../services/events/names.ts";
import { parseObjectBody } from "../body.ts";
import { announce } from "../objects/announce.ts";
import { addChecksumHeaders } from "../objects/checksums.ts";
import { parseWriteConditions } from "../objects/conditions.ts";
import { unlockForWriting } from "../objects/encryption.ts";
import { quoteEtag } from "../objects/etags.ts";
import { attributesOfObject } from "../objects/new-object.ts";
import { objectHeaders } from "../objects/object-headers.ts";
import type { S3Context, S3Request } from "../operation.ts";

export async function putObject(
  request: S3Request,
  context: S3Context,
  event: EventName = "s3:ObjectCreated:Put",
): Promise<Reply> {
  const { bucket, key, headers } = request;
  const body = parseObjectBody(request);
  const attributes = attributesOfObject(request, context);
  if (attributes.encryption) body.unlock = unlockForWriting(request, context);

  const object = await context.store.putObject(bucket, key, body, attributes, parseWriteConditions(headers));
  object.headers = attributes.headers;
  await announce(request, context, event, object);

  const reply = objectHeaders(request, object, "write");
  reply.ETag = quoteEtag(object.etag);
  return { status: 200, headers: addChecksumHeaders(reply, object.checksum) };
}
