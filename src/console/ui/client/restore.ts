import { STORED_PREFIX } from "../../protocol.ts";
import type { Query } from "./api.ts";
import { writeInParts } from "./multipart.ts";
import { getTags, headObject, type Place, s3 } from "./s3.ts";
import { textOf } from "./xml.ts";

const GIB = 2 ** 30;
const MAX_COPY_BYTES = 5 * GIB;

/** Copies a version over its key. A copy takes no encryption from its source, so that is asked for again. */
export async function restoreVersion(version: Place): Promise<void> {
  const { bucket, key, versionId } = version;
  const stored = await headObject(version);
  const startingWith = (...starts: string[]): Record<string, string> =>
    Object.fromEntries([...stored].filter(([name]) => starts.some((start) => name.startsWith(start))));
  const kept = startingWith("x-amz-server-side-encryption", "x-amz-website-redirect-location");
  const source = { "x-amz-copy-source": `${bucket}/${encodeURIComponent(key)}?versionId=${versionId}` };
  const size = Number(stored.get("content-length"));
  if (size <= MAX_COPY_BYTES) return void (await s3("PUT", { bucket, key }, { headers: { ...kept, ...source } }));

  const headers = { ...kept, ...startingWith(STORED_PREFIX, "x-amz-meta-") };
  if (stored.has("x-amz-tagging-count")) headers["x-amz-tagging"] = String(new URLSearchParams(await getTags(version)));
  const sendPart = async (query: Query, start: number, end: number): Promise<string> => {
    const range = { "x-amz-copy-source-range": `bytes=${start}-${end - 1}` };
    return textOf(await s3("PUT", query, { headers: { ...source, ...range } }), "ETag");
  };
  await writeInParts(version, { size, partBytes: GIB, headers, sendPart });
}
