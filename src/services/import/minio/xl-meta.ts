/** One drive's record of a key: `xl.meta` in its four layouts, or the `xl.json` that came before. */
import { NULL_ID, Unmovable } from "../source.ts";
import { type Packed, Unpacker } from "./message-pack.ts";

export interface StoredPart {
  number: number;
  /** After compression and encryption. */
  storedSize: number;
  /** As the client sent it. Zero in the oldest records, which do not say. */
  plainSize: number;
  /** Before 2019 a file had one hash, kept in the record, and none between its blocks. */
  wholeHash?: { algorithm: string; digest: Buffer } | undefined;
}

export interface Layout {
  dataShards: number;
  parityShards: number;
  blockBytes: number;
  parts: StoredPart[];
  /** The shard on this drive, from zero. */
  shard: number;
  /** Holds the shard files, inside the key's folder. Empty when they lie beside the record. */
  folder: string;
  /** The shard itself, if it is in the record. */
  inline: Buffer | undefined;
}

export interface XlVersion {
  /** A UUID, or `null`. */
  id: string;
  timeNs: bigint;
  /** The user's and MinIO's own, by lower-case name, one character per byte. */
  metadata: ReadonlyMap<string, string>;
  /** A delete marker has none. */
  layout: Layout | undefined;
}

/** The names of MinIO's own metadata begin with this. */
export const INTERNAL = "x-minio-internal-";

const MAGIC = "XL2 ";
const HEADER_BYTES = 8;
const INDEXED_MINOR = 3;
const NEWEST_INDEX_VERSION = 3;
const MAX_BLOCK_BYTES = 64 * 2 ** 20;
export const LEGACY_FOLDER = "legacy";
/** By their number in a record. */
const LEGACY_HASHES = ["", "sha256", "highwayhash256", "highwayhash256S", "blake2b"];
const PER_BLOCK_HASH = "highwayhash256S";

function uuidOf(bytes: Buffer): string {
  const hex = bytes.toHex();
  return /^0*$/.test(hex) ? NULL_ID : hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

function metadataOf(...maps: (Packed | undefined)[]): Map<string, string> {
  const metadata = new Map<string, string>();
  for (const map of maps) {
    for (const name in map) metadata.set(name.toLowerCase(), map[name]?.toString("latin1") ?? "");
  }
  return metadata;
}

function checked(layout: Layout): Layout {
  const { dataShards, parityShards, blockBytes, shard, parts } = layout;
  const counts = [parityShards, shard, blockBytes, ...parts.flatMap((part) => [part.number, part.storedSize])];
  const isSound = counts.every((count) => Number.isSafeInteger(count) && count >= 0) && dataShards >= 1;
  if (isSound && shard < dataShards + parityShards && blockBytes > 0 && blockBytes <= MAX_BLOCK_BYTES) return layout;
  throw new Unmovable("Its record describes an impossible layout.");
}

function currentObject(object: Packed, inline: Packed): XlVersion {
  const id = uuidOf(object.ID);
  const parts = (object.PartNums ?? []).map((number: number, at: number) => ({
    number,
    storedSize: Number(object.PartSizes[at]),
    plainSize: Number(object.PartASizes?.[at] ?? 0),
  }));
  const folder = uuidOf(object.DDir);
  const layout = checked({
    dataShards: object.EcM,
    parityShards: object.EcN,
    blockBytes: Number(object.EcBSize),
    parts,
    shard: object.EcIndex - 1,
    folder,
    // The first releases with inline data filed it under the folder's name.
    inline: inline[id] ?? (folder === NULL_ID ? undefined : inline[folder]),
  });
  return { id, timeNs: BigInt(object.MTime), metadata: metadataOf(object.MetaUsr, object.MetaSys), layout };
}

function legacyObject({ Stat, Erasure, Meta, Parts }: Packed, folder: string): XlVersion {
  const parts = (Parts ?? []).map((part: Packed): StoredPart => {
    const number = part.Number ?? part.n;
    const sum = Erasure.Checksums?.find((candidate: Packed) => candidate.PartNumber === number);
    const algorithm = LEGACY_HASHES[sum?.Algorithm] ?? PER_BLOCK_HASH;
    return {
      number,
      storedSize: Number(part.Size ?? part.s),
      plainSize: Number(part.ActualSize ?? part.as ?? 0),
      wholeHash: algorithm === PER_BLOCK_HASH ? undefined : { algorithm, digest: sum.Hash },
    };
  });
  const layout = checked({
    dataShards: Erasure.DataBlocks,
    parityShards: Erasure.ParityBlocks,
    blockBytes: Number(Erasure.BlockSize),
    parts,
    shard: Erasure.Index - 1,
    folder,
    inline: undefined,
  });
  return { id: NULL_ID, timeNs: BigInt(Stat.ModTime), metadata: metadataOf(Meta), layout };
}

function versionOf({ V1Obj, V2Obj, DelObj }: Packed, inline: Packed): XlVersion {
  if (V2Obj) return currentObject(V2Obj, inline);
  if (V1Obj) return legacyObject(V1Obj, LEGACY_FOLDER);
  const metadata = metadataOf(DelObj.MetaSys);
  return { id: uuidOf(DelObj.ID), timeNs: BigInt(DelObj.MTime), metadata, layout: undefined };
}

/** Damage here spoils shards, which have hashes of their own, and not the record. */
function inlineShards(bytes: Buffer): Packed {
  try {
    return bytes[0] === 1 ? new Unpacker(bytes.subarray(1)).nextMap() : Object.create(null);
  } catch {
    return Object.create(null);
  }
}

function* indexedEntries(journal: Buffer): Generator<Packed> {
  const unpacker = new Unpacker(journal);
  const [headerVersion, entryVersion, count] = [unpacker.next(), unpacker.next(), unpacker.next()].map(Number);
  if (Math.max(headerVersion ?? 0, entryVersion ?? 0) > NEWEST_INDEX_VERSION) throw tooNew();
  for (let read = 0; read < (count ?? 0); read++) {
    // The header only repeats what the entry says, in a form that has changed twice.
    unpacker.nextBytes();
    yield new Unpacker(unpacker.nextBytes()).nextMap();
  }
}

function tooNew(): Unmovable {
  return new Unmovable("Its record has a format that is newer than this importer.");
}

/** Whatever a record lacks shows as a `TypeError` on the way. */
function strictly(parse: () => XlVersion[]): XlVersion[] {
  try {
    return parse();
  } catch (error) {
    throw error instanceof Unmovable ? error : new Unmovable("Its record is malformed.");
  }
}

/** Free versions are left out: they only remind MinIO to delete something from a tier. */
export function parseXlMeta(bytes: Buffer): XlVersion[] {
  // MinIO gives an `xl.json` the new name before it rewrites it.
  if (bytes[0] === "{".charCodeAt(0)) return parseXlJson(bytes);
  return strictly(() => {
    if (bytes.toString("latin1", 0, MAGIC.length) !== MAGIC) throw new Unmovable("Its record is malformed.");
    const isFirst = bytes.toString("latin1", MAGIC.length, HEADER_BYTES) === "1   ";
    const [major, minor] = isFirst ? [1, 0] : [bytes.readUInt16LE(4), bytes.readUInt16LE(6)];
    if (major !== 1) throw tooNew();

    const file = new Unpacker(bytes.subarray(HEADER_BYTES));
    const journal = minor === 0 ? file.rest : file.nextBytes();
    if (minor >= 2 && file.next() !== Number(BigInt.asUintN(32, Bun.hash.xxHash64(journal)))) {
      throw new Unmovable("Its record fails its checksum.");
    }
    const inline = inlineShards(minor === 0 ? Buffer.alloc(0) : file.rest);
    const entries: Iterable<Packed> =
      minor >= INDEXED_MINOR ? indexedEntries(journal) : (new Unpacker(journal).nextMap().Versions ?? []);
    const versions = Array.from(entries, (entry) => versionOf(entry, inline));
    return versions.filter(({ metadata }) => !metadata.has(`${INTERNAL}free-version`));
  });
}

function parseXlJson(bytes: Buffer): XlVersion[] {
  return strictly(() => {
    const { stat, erasure, meta = {}, parts = [] } = JSON.parse(bytes.toString());
    const record = {
      Stat: { ModTime: BigInt(Date.parse(stat.modTime)) * 1_000_000n },
      Erasure: {
        DataBlocks: erasure.data,
        ParityBlocks: erasure.parity,
        BlockSize: erasure.blockSize,
        Index: erasure.index,
        Checksums: erasure.checksum?.map(({ name, algorithm, hash = "" }: Packed) => ({
          PartNumber: Number(name.slice("part.".length)),
          Algorithm: LEGACY_HASHES.indexOf(algorithm),
          Hash: Buffer.from(hash, "hex"),
        })),
      },
      Meta: Object.fromEntries(Object.entries<string>(meta).map(([name, value]) => [name, Buffer.from(value)])),
      Parts: parts.map(({ number, size, actualSize }: Packed) => ({ n: number, s: size, as: actualSize })),
    };
    return [legacyObject(record, "")];
  });
}
