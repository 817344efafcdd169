/** What an import needs of the store that it reads. */
import { BunkerError } from "../../common/errors.ts";
import type { Attributes, Checksum, PartSummary } from "../../set/objects.ts";
import type { PortableVersion } from "../remote/portable-version.ts";

export const NULL_ID = "null";
export const SERVER_CONFIGURATION =
  "It is not moved, and neither are temporary credentials. Set up event targets, tiers, LDAP and OpenID in Bunker, and run again for what needs them.";

/** The message is a sentence that says why something cannot be moved. */
export class Unmovable extends BunkerError<"Unmovable"> {
  constructor(message: string) {
    super("Unmovable", message);
  }

  static customerKey(): Unmovable {
    return new Unmovable("It is encrypted with a client's key (SSE-C). Copy it with a client that has the key.");
  }
}

export interface Description extends Pick<Attributes, "storageClass" | "headers" | "tags" | "retention" | "legalHold"> {
  etag: string;
  checksum?: Checksum | undefined;
  encryption?: PortableVersion["encryption"];
  /** A sentence for each thing about it that stays behind. */
  omissions: string[];
  /** Undefined unless it is multipart and the source can tell its parts. */
  parts(): Promise<PartSummary[] | undefined>;
  /** All of the plaintext. A chunk is valid until the next is asked for. */
  read(): AsyncIterable<Uint8Array>;
}

export interface SourceVersion {
  key: string;
  /** A UUID, or `NULL_ID`. */
  id: string;
  microseconds: number;
  /** Among versions of the key with the same time, the highest is the newest. */
  order: number;
  size: number;
  isLatest: boolean;
  /** Resolves to `gone` when it was deleted since it was listed. */
  describe(): Promise<Description | "marker" | "gone">;
}

/** By the name of S3's sub-resource, or `quota`. An error stands for a setting that could not be read. */
export type BucketSettings = Map<string, string | Error>;

/** The files of MinIO's export of identities, by name, each with its entries by name. */
export type Identities = Map<string, Record<string, unknown>>;

/** What a source cannot hand over, it reports itself. */
export interface Source {
  /** Its policies were written for MinIO, which reads some of them differently. */
  readonly isMinio: boolean;
  buckets(): Promise<string[]>;
  settings(bucket: string): Promise<BucketSettings>;
  /** The versions of a key come together, the latest first. */
  versions(bucket: string): AsyncIterable<SourceVersion>;
  /** The size of each version, as cheaply as can be, for showing progress. */
  sizes(bucket: string): AsyncIterable<number>;
  identities(): Promise<Identities | undefined>;
  /** `areAll` says whether the source has no other buckets. */
  reportUploads(buckets: string[], areAll: boolean): Promise<void>;
  /** Notes what it can never hand over. */
  reportLimits(): void;
  /** Those of a key's versions that it does not have. Only a source that can be sure has this. */
  lacking?(bucket: string, key: string, ids: string[]): Promise<Set<string>>;
}
