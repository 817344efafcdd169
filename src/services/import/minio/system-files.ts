/** MinIO's own files, which are objects of `.minio.sys`: the settings of buckets, identities, the list of pools. */
import { isUtf8 } from "node:buffer";
import { wholeOf } from "../../remote/portable-version.ts";
import { isEmptySetting } from "../settings.ts";
import { type BucketSettings, Unmovable } from "../source.ts";
import { SYSTEM_BUCKET } from "./drives.ts";
import type { Election } from "./election.ts";
import type { MinioKms } from "./kms.ts";
import { type Packed, Unpacker } from "./message-pack.ts";
import type { ObjectReader } from "./objects.ts";
import type { Walker } from "./walk.ts";

/** Opens what a MinIO from before 2021 sealed under its root credentials. */
export type OpenUnderRoot = (sealed: Uint8Array) => Promise<Buffer>;

/** Each setting's field in `.metadata.bin`, and the file that held it before 2020. */
const SETTING_PLACES: readonly [name: string, field: string, file: string][] = [
  ["versioning", "VersioningConfigXML", "versioning.xml"],
  ["object-lock", "ObjectLockConfigXML", "object-lock.xml"],
  ["tagging", "TaggingConfigXML", "tagging.xml"],
  ["encryption", "EncryptionConfigXML", "bucket-encryption.xml"],
  ["policy", "PolicyConfigJSON", "policy.json"],
  ["lifecycle", "LifecycleConfigXML", "lifecycle.xml"],
  ["quota", "QuotaConfigJSON", "quota.json"],
  ["notification", "NotificationConfigXML", "notification.xml"],
  ["replication", "ReplicationConfigXML", "replication.xml"],
];
const FORMAT_BYTES = 4;

export class SystemFiles {
  constructor(
    private readonly walker: Walker,
    private readonly objects: ObjectReader,
    private readonly kms: MinioKms,
    private readonly openUnderRoot: OpenUnderRoot | undefined,
  ) {}

  /** Undefined when there is no such file. */
  async read(path: string, found?: Election): Promise<Buffer | undefined> {
    const { versions, doubt, blindSet } = found ?? (await this.walker.find(SYSTEM_BUCKET, path));
    if (doubt) throw new Unmovable(doubt);
    if (blindSet && versions.length === 0) throw new Unmovable(`${blindSet.name} has too few drives to tell.`);
    const description = versions[0] ? this.objects.describe(SYSTEM_BUCKET, path, versions[0]) : "marker";
    return description === "marker" ? undefined : Buffer.from(await wholeOf(description.read()));
  }

  /** With a KMS, MinIO seals these. */
  async readJson(path: string, found?: Election): Promise<Packed | undefined> {
    const stored = await this.read(path, found);
    if (!stored) return undefined;
    const plain = isUtf8(stored) && stored[0] !== 1 ? stored : this.kms.openDocument(path, stored);
    const opened = plain ?? (await this.openUnderRoot?.(stored).catch(() => undefined));
    if (!opened) {
      throw new Unmovable(
        "It is sealed under MinIO's root credentials. Give them as SOURCE_ACCESS_KEY and SOURCE_SECRET_KEY.",
      );
    }
    try {
      return JSON.parse(opened.toString());
    } catch {
      // The parser's message would quote the secret.
      throw new Unmovable("It is not JSON.");
    }
  }

  async readPacked(path: string): Promise<Packed | undefined> {
    const stored = await this.read(path);
    return stored && new Unpacker(stored.subarray(FORMAT_BYTES)).nextMap();
  }

  async bucketSettings(bucket: string): Promise<BucketSettings> {
    const packed = await this.readPacked(`buckets/${bucket}/.metadata.bin`);
    const settings: BucketSettings = new Map();
    for (const [name, field, file] of SETTING_PLACES) {
      const text = (packed ? packed[field] : await this.read(`buckets/${bucket}/${file}`))?.toString() ?? "";
      if (!isEmptySetting(name, text)) settings.set(name, text);
    }
    return settings;
  }
}
