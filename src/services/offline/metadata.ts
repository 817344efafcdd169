import type { Encryption, Retention, VersionRecord } from "../../drive/record.ts";
import { remoteNameOf } from "../tiering/settings.ts";

type AsStored = Pick<VersionRecord, "size" | "etag" | "storageClass" | "checksum" | "headers" | "legalHold">;

export interface RemoteMetadata {
  tier: string;
  /** Its name after the tier's prefix. */
  object: string;
  version?: string;
  url?: string;
}

export interface Metadata extends AsStored {
  modifiedAt: string;
  tags?: Record<string, string>;
  retention?: { mode: Retention["mode"]; until: string };
  encryption?: Omit<Encryption, "sealedKey">;
  remote?: RemoteMetadata;
}

/** What a client could learn of an object, for the manifest and for `inspect --json`. */
export function metadataOf(record: VersionRecord): Metadata {
  const { size, modifiedAt, etag, storageClass, checksum, headers, tags, retention, legalHold, encryption } = record;
  const { transition } = record;
  return {
    size,
    modifiedAt: new Date(modifiedAt).toISOString(),
    etag,
    storageClass,
    checksum,
    headers,
    tags: tags && Object.fromEntries(tags),
    retention: retention && { mode: retention.mode, until: new Date(retention.until).toISOString() },
    legalHold,
    encryption: encryption && { kind: encryption.kind, keyName: encryption.keyName, context: encryption.context },
    remote: transition && {
      tier: transition.tier,
      object: remoteNameOf({ prefix: "" }, transition.id),
      version: transition.version,
    },
  };
}
