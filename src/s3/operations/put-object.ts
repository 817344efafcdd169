import type { Reply } from "../../http/reply.ts";
import { parseAttributes } from "../attributes.ts";
import { parseObjectBody } from "../body.ts";
import { addChecksumHeaders } from "../checksums.ts";
import { parseWriteConditions } from "../conditions.ts";
import { quoteEtag } from "../etags.ts";
import type { S3Context, S3Request } from "../operation.ts";

export async function putObject(request: S3Request, { store }: S3Context): Promise<Reply> {
  const { bucket, key, headers } = request;
  const body = parseObjectBody(request);

  const object = await store.putObject(bucket, key, body, parseAttributes(headers), parseWriteConditions(headers));

  return { status: 200, headers: addChecksumHeaders({ ETag: quoteEtag(object.etag) }, object.checksum) };
}
