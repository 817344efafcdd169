import type { Reply } from "../../http/reply.ts";
import type { RequestHeaders } from "../../iam/signed-request.ts";
import type { ObjectInfo } from "../../set/objects.ts";
import { confirmAccess } from "../access/gate.ts";
import { countArgument, pageSizeArgument } from "../arguments.ts";
import { invalidArgument } from "../errors.ts";
import { announce } from "../objects/announce.ts";
import { checksumField, checksumFields } from "../objects/checksums.ts";
import { isNotModified } from "../objects/conditions.ts";
import { unlockForReading } from "../objects/encryption.ts";
import { versionHeaders } from "../objects/object-headers.ts";
import type { S3Context, S3Request } from "../operation.ts";
import { each, field, group, root, xmlReply } from "../xml/output.ts";

interface PartPage {
  after: number;
  limit: number;
}

/** Here, unlike anywhere else in S3, the ETag has no quotes and a composite checksum no `-N`. */
const ATTRIBUTES: Readonly<Record<string, (object: ObjectInfo, page: PartPage) => string>> = {
  ETag: ({ etag }) => field("ETag", etag),
  Checksum: ({ checksum }) =>
    checksum ? group("Checksum", checksumFields({ ...checksum, value: checksum.value.replace(/-\d+$/, "") })) : "",
  ObjectParts: objectParts,
  StorageClass: ({ storageClass, tier }) => field("StorageClass", tier ?? storageClass),
  ObjectSize: ({ size }) => field("ObjectSize", size),
};

export async function getObjectAttributes(request: S3Request, context: S3Context): Promise<Reply> {
  const { bucket, key, version, headers } = request;
  const unlock = unlockForReading(request, context);
  const wanted = parseWanted(headers);
  const page = {
    after: countArgument(headers, "x-amz-part-number-marker") ?? 0,
    limit: pageSizeArgument(headers, "x-amz-max-parts"),
  };

  const object = await context.store.headObject(bucket, key, version);
  confirmAccess(request, object);
  unlock(object.encryption);

  const replyHeaders = {
    ...versionHeaders(request, object),
    "Last-Modified": new Date(object.modifiedAt).toUTCString(),
  };
  if (isNotModified(headers, object)) return { status: 304, headers: replyHeaders };
  void announce(request, context, "s3:ObjectAccessed:Attributes", object);
  const fields = each(Object.entries(ATTRIBUTES), ([name, render]) =>
    wanted.includes(name) ? render(object, page) : "",
  );
  return xmlReply(root("GetObjectAttributesResponse", fields), replyHeaders);
}

function parseWanted(headers: RequestHeaders): string[] {
  const header = headers.get("x-amz-object-attributes") ?? "";
  const wanted = header.split(",").map((name) => name.trim());
  if (wanted.every((name) => Object.hasOwn(ATTRIBUTES, name))) return wanted;
  const names = Object.keys(ATTRIBUTES).join(", ");
  throw invalidArgument("x-amz-object-attributes", header, `x-amz-object-attributes must list some of ${names}.`);
}

/** Parts are numbered as `partNumber` counts them on a read. */
function objectParts({ parts, checksum }: ObjectInfo, { after, limit }: PartPage): string {
  if (!parts) return "";
  const shown = parts.slice(after, after + limit).map((part, index) => ({ ...part, number: after + index + 1 }));
  return group(
    "ObjectParts",
    field("PartsCount", parts.length),
    field("PartNumberMarker", after),
    field("NextPartNumberMarker", after + shown.length),
    field("MaxParts", limit),
    field("IsTruncated", after + limit < parts.length),
    each(shown, (part) =>
      group(
        "Part",
        field("PartNumber", part.number),
        field("Size", part.size),
        checksumField(checksum?.algorithm, part.checksum),
      ),
    ),
  );
}
