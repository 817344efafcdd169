/** Turns a version that the drives agree on into what a client of MinIO would have been given. */
import type { Codec } from "../../../codec/codec.ts";
import { decodeHeaderValue } from "../../../common/header-text.ts";
import { elementAt } from "../../../common/lists.ts";
import { attributesOf } from "../attributes.ts";
import { type Description, Unmovable } from "../source.ts";
import { parseChecksums } from "./checksums.ts";
import { decrypt, decryptedSize, decryptValue } from "./dare.ts";
import type { Elected } from "./election.ts";
import { hmac, type MinioKms, type ObjectKey } from "./kms.ts";
import { decompress } from "./s2.ts";
import type { ShardReader } from "./shards.ts";
import { INTERNAL, type Layout, type StoredPart, type XlVersion } from "./xl-meta.ts";

const COMPRESSIONS = ["golang/snappy/LZ77", "klauspost/compress/s2"];
const MD5_DIGITS = 32;

function plainSizeOf({ storedSize, plainSize }: StoredPart, { metadata, layout }: XlVersion): number {
  if (metadata.has(`${INTERNAL}compression`)) {
    const stated = layout?.parts.length === 1 && metadata.get(`${INTERNAL}actual-size`);
    return stated ? Number(stated) : plainSize;
  }
  return metadata.has(`${INTERNAL}server-side-encryption-iv`) ? decryptedSize(storedSize) : storedSize;
}

export function sizeOf(version: XlVersion): number {
  return version.layout?.parts.reduce((sum, part) => sum + plainSizeOf(part, version), 0) ?? 0;
}

/** The ETag of an encrypted upload in one piece is sealed. Under SSE-KMS, clients are shown the end of the seal. */
function etagOf({ metadata }: XlVersion, key: ObjectKey | undefined): string {
  const stored = metadata.get("etag") ?? metadata.get("md5sum") ?? "";
  if (!key || stored.length <= MD5_DIGITS || stored.includes("-")) return stored;
  if (key.kind === "SSE-KMS") return stored.slice(-MD5_DIGITS);
  return decryptValue(hmac(key.bytes, "SSE-etag"), Buffer.from(stored, "hex"))?.toHex() ?? stored;
}

function keyOfPart({ metadata }: XlVersion, key: ObjectKey, number: number): Buffer {
  if (!metadata.has(`${INTERNAL}encrypted-multipart`)) return key.bytes;
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(number);
  return hmac(key.bytes, bytes);
}

function requireLocal({ metadata }: XlVersion): void {
  if (metadata.get(`${INTERNAL}transition-status`) !== "complete") return;
  if (metadata.get("x-amz-restore")?.includes('ongoing-request="false"')) return;
  const tier = JSON.stringify(metadata.get(`${INTERNAL}transition-tier`));
  throw new Unmovable(
    `Its bytes are in the tier ${tier}, not on the drives. \`bunker import s3\` reads them through MinIO.`,
  );
}

export class ObjectReader {
  constructor(
    private readonly shards: ShardReader,
    private readonly codec: Codec,
    private readonly kms: MinioKms,
  ) {}

  describe(bucket: string, name: string, elected: Elected): Description | "marker" {
    const { version, shortfall } = elected;
    const { layout, metadata } = version;
    if (shortfall) throw new Unmovable(shortfall);
    if (!layout) return "marker";
    requireLocal(version);
    const compression = metadata.get(`${INTERNAL}compression`);
    if (compression !== undefined && !COMPRESSIONS.includes(compression)) {
      throw new Unmovable(`It is compressed with ${JSON.stringify(compression)}, which is unknown.`);
    }

    const key = this.kms.objectKey(bucket, name, metadata);
    const etag = etagOf(version, key);
    const sums = Buffer.from(metadata.get(`${INTERNAL}crc`) ?? "", "latin1");
    const checksums = parseChecksums(key ? decryptValue(hmac(key.bytes, "object-checksum"), sums) : sums);
    const partSums = checksums?.parts.length === layout.parts.length ? checksums.parts : [];
    const parts = layout.parts.map((part, at) => ({
      number: part.number,
      size: plainSizeOf(part, version),
      checksum: partSums[at],
    }));
    return {
      ...attributesOf(Object.fromEntries(metadata)),
      etag,
      tags: [...new URLSearchParams(`?${decodeHeaderValue(metadata.get("x-amz-tagging") ?? "")}`)],
      checksum: checksums?.whole,
      encryption: key && {
        kind: key.kind,
        ...(key.kind === "SSE-KMS" && { keyName: key.keyName, context: key.context }),
      },
      parts: async () => (etag.includes("-") && parts.length > 0 ? parts : undefined),
      read: () => this.#read(elected, layout, key),
    };
  }

  /** Each part was compressed, then encrypted, then cut into shards. */
  async *#read({ version, holders }: Elected, layout: Layout, key: ObjectKey | undefined): AsyncGenerator<Buffer> {
    for (const at of layout.parts.keys()) {
      let chunks = this.shards.read(holders, layout, at);
      if (key) chunks = decrypt(chunks, keyOfPart(version, key, elementAt(layout.parts, at).number));
      yield* version.metadata.has(`${INTERNAL}compression`) ? decompress(chunks, this.codec) : chunks;
    }
  }
}
