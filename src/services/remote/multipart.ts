/** A multipart upload to another store, which is aborted unless it completes. */
import type { ChecksumAlgorithm } from "../../codec/checksums.ts";
import { ignore } from "../../common/errors.ts";
import { Refused, type RemoteHeaders } from "./errors.ts";
import type { RemoteRequest, RemoteStore } from "./remote-store.ts";
import { textOf } from "./reply-body.ts";

export interface OutgoingPart {
  number: number;
  checksum?: { algorithm: ChecksumAlgorithm; value: string };
  /** Called when its turn comes. */
  prepare(): Promise<Pick<RemoteRequest, "headers" | "body">>;
}

export interface OutgoingUpload {
  bucket: string;
  key: string;
  /** Added to the requests that build the object. */
  query?: Record<string, string>;
  headers: RemoteHeaders;
  parts: OutgoingPart[];
  completionHeaders?: RemoteHeaders;
  /** It is completed only if the ETags of its parts make this one. */
  etag?: string | undefined;
}

/** Returns the headers of the completion's reply. */
export async function uploadInParts(remote: RemoteStore, upload: OutgoingUpload): Promise<RemoteHeaders> {
  const { bucket, key, headers } = upload;
  const to = (query: Record<string, string>): Omit<RemoteRequest, "method"> => ({
    bucket,
    key,
    query: new URLSearchParams({ ...upload.query, ...query }),
  });
  const created = await remote.send({ method: "POST", ...to({ uploads: "" }), headers });
  const text = await textOf(created);
  const uploadId = /<UploadId>([^<]+)<\/UploadId>/.exec(text)?.[1];
  if (!uploadId) throw new Refused(502, created.headers, Buffer.from(text));
  try {
    let xml = "";
    const md5 = new Bun.CryptoHasher("md5");
    for (const { number, checksum, prepare } of upload.parts) {
      const reply = await remote.send({
        method: "PUT",
        ...to({ uploadId, partNumber: String(number) }),
        ...(await prepare()),
      });
      await textOf(reply);
      md5.update(Buffer.from(reply.headers.etag?.replaceAll('"', "") ?? "", "hex"));
      const claim = checksum ? `<Checksum${checksum.algorithm}>${checksum.value}</Checksum${checksum.algorithm}>` : "";
      xml += `<Part><PartNumber>${number}</PartNumber><ETag>${Bun.escapeHTML(reply.headers.etag ?? "")}</ETag>${claim}</Part>`;
    }
    if (upload.etag !== undefined && upload.etag !== `${md5.digest("hex")}-${upload.parts.length}`) {
      throw new Refused(400, { "x-minio-error-code": "BadDigest" }, Buffer.alloc(0));
    }
    const body = Buffer.from(`<CompleteMultipartUpload>${xml}</CompleteMultipartUpload>`);
    const reply = await remote.send({
      method: "POST",
      ...to({ uploadId }),
      headers: upload.completionHeaders,
      body,
      isSlow: true,
    });
    const result = await textOf(reply);
    // S3 sends its 200 before it knows.
    if (result.includes("<Error>")) throw new Refused(500, reply.headers, Buffer.from(result));
    return reply.headers;
  } catch (error) {
    await remote
      .send({ method: "DELETE", bucket, key, query: new URLSearchParams({ uploadId }) })
      .then(textOf, ignore)
      .catch(ignore);
    throw error;
  }
}
