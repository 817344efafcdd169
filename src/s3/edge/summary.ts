import type { Description } from "../../services/cache/protocol.ts";
import type { ObjectSummary, StorageClass } from "../../set/objects.ts";
import { unquoteEtag } from "../objects/etags.ts";

/** A cached object as conditions and listings take it. */
export function summaryOf(key: string, { etag, size, modifiedAt, headers }: Description): ObjectSummary {
  // Another store may have classes that Bunker has not.
  const storageClass = (/^\w+$/.exec(headers["x-amz-storage-class"] ?? "")?.[0] ?? "STANDARD") as StorageClass;
  return { key, size, modifiedAt, etag: unquoteEtag(etag), storageClass };
}
