import type { Query } from "./api.ts";
import { type Place, s3 } from "./s3.ts";
import { element, textOf, type Xml } from "./xml.ts";

const MAX_PARTS = 10_000;

export interface Multipart {
  size: number;
  /** It grows for an object that would have too many. */
  partBytes: number;
  headers: Record<string, string>;
  conditions?: Record<string, string>;
  /** Resolves to the part's ETag. */
  sendPart(query: Query, start: number, end: number): Promise<string>;
}

/** An upload that fails leaves no parts behind. */
export async function writeInParts({ bucket, key }: Place, upload: Multipart): Promise<void> {
  const { size, headers, conditions, sendPart } = upload;
  const partBytes = Math.max(upload.partBytes, Math.ceil(size / MAX_PARTS));
  const uploadId = textOf(await s3("POST", { bucket, key, uploads: "" }, { headers }), "UploadId");
  const query = { bucket, key, uploadId };
  try {
    const parts: Xml[] = [];
    for (let start = 0; start < size; start += partBytes) {
      const partNumber = parts.length + 1;
      const etag = await sendPart({ ...query, partNumber }, start, Math.min(start + partBytes, size));
      parts.push(element("Part", [element("PartNumber", partNumber), element("ETag", etag)]));
    }
    await s3("POST", query, { xml: element("CompleteMultipartUpload", parts), headers: conditions });
  } catch (error) {
    await Promise.allSettled([s3("DELETE", query)]);
    throw error;
  }
}
