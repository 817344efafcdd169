import type { VersionRecord } from "../../drive/record.ts";

export interface Metadata extends Pick<VersionRecord, "size" | "etag" | "storageClass" | "checksum" | "headers"> {
  modifiedAt: string;
  tags?: Record<string, string>;
}

/** What a client could learn of an object, for the manifest and for `inspect --json`. */
export function metadataOf({ size, modifiedAt, etag, storageClass, checksum, headers, tags }: VersionRecord): Metadata {
  const time = new Date(modifiedAt).toISOString();
  return { size, modifiedAt: time, etag, storageClass, checksum, headers, tags: tags && Object.fromEntries(tags) };
}
