/** Rebuilds the bytes of a write from whichever shards are intact, block by block. */
import { Arena, SLOT_BYTES } from "../../codec/arena.ts";
import { createHasher, type Hasher } from "../../codec/checksums.ts";
import { CHUNK_BYTES, decryptInPlace, type RunKey } from "../../codec/cipher.ts";
import { Codec } from "../../codec/codec.ts";
import { BunkerError } from "../../common/errors.ts";
import type { Answer } from "../../drive/drive.ts";
import {
  type Data,
  type Extent,
  extentsOf,
  type StoredPart,
  storedSize,
  type VersionRecord,
} from "../../drive/record.ts";
import { blockCount, bytesInBlock, shardBytesInBlock } from "../../drive/shard-layout.ts";
import { etagOf } from "../../set/digests.ts";
import { decodeInline } from "../../set/inline.ts";
import { countBits } from "../../set/member.ts";
import type { Write } from "./choice.ts";
import { openShardFiles, readBlock, type ShardFile } from "./shard-file.ts";
import type { SetView, Witness } from "./survey.ts";

/** The message is a sentence that says what is missing. */
export class Unrecoverable extends BunkerError<"Unrecoverable"> {
  constructor(message: string) {
    super("Unrecoverable", message);
  }
}

export function bodiesOf({ source, holding }: Witness): Uint8Array[] {
  return holding?.bodyIds.flatMap((id) => source.index.body(id) ?? []) ?? [];
}

/** The shard files of a write; undefined when no witness has its part list intact. */
export function findExtents(record: VersionRecord, witnesses: Witness[]): Extent[] | undefined {
  if (record.data?.form !== "parts") return extentsOf(record, undefined);
  for (const witness of witnesses) {
    const [extents] = bodiesOf(witness).flatMap((body) => [extentsOf(record, body)].filter((found) => found));
    if (extents) return extents;
  }
  return undefined;
}

/** A digest as S3 gives it: of all the bytes, or of the digests of the parts and followed by their number. */
class Digest {
  readonly #whole: Hasher;
  #part: Hasher | undefined;
  #parts = 0;

  constructor(
    readonly name: string,
    private readonly expected: string,
    private readonly encoding: "hex" | "base64",
    private readonly create: () => Hasher,
    /** What becomes of the digest of each run of bytes. */
    private readonly disguise: (digest: Buffer) => Buffer = (digest) => digest,
  ) {
    this.#whole = create();
    this.#part = expected.includes("-") ? create() : undefined;
  }

  update(bytes: Uint8Array): void {
    (this.#part ?? this.#whole).update(bytes);
  }

  endPart(): void {
    if (!this.#part) return;
    this.#whole.update(this.disguise(this.#part.digest()));
    this.#part = this.create();
    this.#parts++;
  }

  matches(): boolean {
    const digest = this.#whole.digest();
    if (this.#part) return this.expected === `${digest.toString(this.encoding)}-${this.#parts}`;
    return this.expected === this.disguise(digest).toString(this.encoding);
  }
}

function* decrypted(blocks: Iterable<Uint8Array>, runKey: RunKey): Generator<Uint8Array> {
  let chunk = 0;
  for (const block of blocks) {
    let plain: Uint8Array;
    try {
      plain = decryptInPlace(runKey, block, chunk);
    } catch (error) {
      throw error instanceof BunkerError ? new Unrecoverable(error.message) : error;
    }
    chunk += block.length / CHUNK_BYTES;
    yield plain;
  }
}

/** The stored bytes of a part, or of an object without parts, whose number is 0. */
type Run = [part: number, blocks: Iterable<Uint8Array>];

const MD5_ETAG = /^[0-9a-f]{32}(-\d+)?$/;

/** The bytes that it yields are valid until the next are asked for. */
export class ContentReader {
  readonly #codec: Codec;
  readonly #stripe: Uint8Array;

  constructor() {
    const arena = Arena.create(SLOT_BYTES);
    const slot = arena.tryAcquire();
    if (!slot) throw new Error("A new arena has no free slot.");
    this.#codec = new Codec(arena);
    this.#stripe = arena.view(slot);
  }

  /** Throws `Unrecoverable`, which for a wrong ETag or checksum comes after the last bytes. `key` decrypts them. */
  *read(write: Write, view: SetView, key?: Uint8Array): Generator<Uint8Array> {
    const { etag, checksum, encryption } = write.record;
    const digests: Digest[] = [];
    const asEtag = (md5: Buffer): Buffer => Buffer.from(etagOf(md5.toHex(), encryption, key), "hex");
    if (MD5_ETAG.test(etag)) digests.push(new Digest("ETag", etag, "hex", () => new Bun.CryptoHasher("md5"), asEtag));
    if (checksum) {
      const { algorithm, value } = checksum;
      digests.push(new Digest(`${algorithm} checksum`, value, "base64", () => createHasher(algorithm, this.#codec)));
    }
    for (const [part, blocks] of this.#parts(write, view)) {
      for (const bytes of key ? decrypted(blocks, { key, part }) : blocks) {
        for (const digest of digests) digest.update(bytes);
        yield bytes;
      }
      for (const digest of digests) digest.endPart();
    }
    const wrong = digests.find((digest) => !digest.matches());
    if (wrong) throw new Unrecoverable(`Its shards are intact, but its bytes do not match its ${wrong.name}.`);
  }

  *#parts(write: Write, { set, witnesses }: SetView): Generator<Run> {
    const { record } = write;
    if (record.data?.form === "inline" && record.size > 0) {
      yield [0, [this.#inline(write, record.data, witnesses)]];
      return;
    }
    const extents: (Extent & Partial<StoredPart>)[] | undefined = findExtents(record, witnesses);
    if (!extents) throw new Unrecoverable("Its list of parts is damaged on every drive given.");
    for (const [at, extent] of extents.entries()) {
      using closer = new DisposableStack();
      const files = set.drives.flatMap((drive) => openShardFiles(drive, extent, closer));
      yield [extent.number ?? 0, this.blocks(extent, files, extents.length > 1 ? ` of part ${at + 1}` : "")];
    }
  }

  #inline({ stamp, record }: Write, data: Data, witnesses: Witness[]): Uint8Array {
    const answers = Array.from(
      { length: data.dataShards + data.parityShards },
      (): Answer => ({ rows: [], sure: false, pending: false }),
    );
    for (const witness of witnesses) {
      const rows = bodiesOf(witness).map((body) => ({ stamp, confirmed: false, record: body, body }));
      const place = witness.source.drive.place?.index;
      // The bodies of a drive without a place are tried in every place. Their checksums pass only in the right one.
      for (const [at, answer] of answers.entries()) if ((place ?? at) === at) answer.rows.push(...rows);
    }
    const { bytes } = decodeInline(this.#codec, data, storedSize(record), stamp, answers);
    if (!bytes) throw new Unrecoverable(`Fewer than the ${data.dataShards} shards that it needs are intact.`);
    return bytes;
  }

  /** Each block takes its own choice of shards, so files that are all damaged may still make a whole object. */
  *blocks(extent: Extent, files: ShardFile[], ofPart = ""): Generator<Uint8Array> {
    const { dataShards } = extent;
    const dataFirst = files.toSorted((a, b) => a.shard - b.shard);
    for (let block = 0; block < blockCount(extent); block++) {
      const length = shardBytesInBlock(extent, block);
      let present = 0;
      for (const file of dataFirst) {
        const bit = 1 << file.shard;
        if (present & bit || countBits(present) === dataShards) continue;
        const into = this.#stripe.subarray(file.shard * length, (file.shard + 1) * length);
        if (readBlock(file, extent, block, into)) present |= bit;
      }
      const intact = countBits(present);
      if (intact < dataShards) {
        throw new Unrecoverable(
          `Block ${block + 1}${ofPart} has ${intact} intact of the ${dataShards} shards that it needs.`,
        );
      }
      this.#codec.reconstruct(this.#stripe, extent, length, present, (1 << dataShards) - 1);
      yield this.#stripe.subarray(0, bytesInBlock(extent, block));
    }
  }
}
