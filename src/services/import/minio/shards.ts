/** The stored bytes of a part, block by block, from whichever shards pass their hashes. */
import { join } from "node:path";
import { WasmHighwayHash } from "highwayhasher";
import highwayHashFile from "highwayhasher/simd.wasm" with { type: "file" };
import { type Codec, MAX_SHARDS, shardBytes } from "../../../codec/codec.ts";
import { ignore } from "../../../common/errors.ts";
import { elementAt } from "../../../common/lists.ts";
import { Unmovable } from "../source.ts";
import type { Holder } from "./election.ts";
import type { SourceFile } from "./files.ts";
import { INTERNAL, type Layout, LEGACY_FOLDER, type StoredPart } from "./xl-meta.ts";

type Highway = Awaited<ReturnType<typeof WasmHighwayHash.loadModule>>;

const HASH_KEY = Buffer.from("4be734fa8e238acd263e83e6bb968552040f935da39f441497e09d1322de36a0", "hex");
const HASH_BYTES = 32;
const WHOLE_HASH_STEP_BYTES = 2 ** 20;

/** One drive's shard of a part. */
class Shard implements Disposable {
  /** One that has failed is asked last from then on. */
  hasFailed = false;
  readonly index: number;
  readonly #part: StoredPart;
  #opening: Promise<SourceFile> | undefined;
  #file: SourceFile | undefined;
  #frame: Buffer | undefined;

  constructor(
    private readonly highway: Highway,
    private readonly holder: Holder,
    private readonly layout: Layout,
    partIndex: number,
  ) {
    this.index = layout.shard;
    this.#part = elementAt(layout.parts, partIndex);
  }

  /** Undefined when it is missing or damaged. It is valid until the next is read. */
  async chunk(block: number, length: number): Promise<Buffer | undefined> {
    const { blockBytes, dataShards } = this.layout;
    const hashBytes = this.#part.wholeHash ? 0 : HASH_BYTES;
    const position = block * (hashBytes + shardBytes(blockBytes, dataShards));
    const frame = await this.#read(position, hashBytes + length).catch(() => undefined);
    const chunk = frame?.length === hashBytes + length ? frame.subarray(hashBytes) : undefined;
    if (chunk && (hashBytes === 0 || frame?.subarray(0, hashBytes).equals(this.highway.hash256(HASH_KEY, chunk)))) {
      return chunk;
    }
    this.hasFailed = true;
    return undefined;
  }

  async #read(position: number, length: number): Promise<Buffer> {
    const { inline } = this.layout;
    if (inline && this.holder.version.metadata.has(`${INTERNAL}inline-data`))
      return inline.subarray(position, position + length);
    this.#opening ??= this.#open();
    // Without the mark, what is in the record may be left from an earlier write, so a file comes first.
    const file = await this.#opening.catch(ignore);
    if (!file) return inline?.subarray(position, position + length) ?? Buffer.alloc(0);
    // No block is longer than the first, but this shard may first be needed for the last.
    if (!this.#frame || this.#frame.length < length) this.#frame = Buffer.allocUnsafe(length);
    return this.#frame.subarray(0, await file.readInto(this.#frame.subarray(0, length), position));
  }

  async #open(): Promise<SourceFile> {
    const { number, wholeHash } = this.#part;
    const { folder } = this.layout;
    const openIn = (place: string): Promise<SourceFile> =>
      this.holder.files.open(join(this.holder.path, place, `part.${number}`));
    // MinIO does not always move the files when it converts their record.
    this.#file = await (folder === LEGACY_FOLDER ? openIn(folder).catch(() => openIn("")) : openIn(folder));
    if (wholeHash && !wholeHash.digest.equals(await this.#hashWhole(this.#file, wholeHash.algorithm))) {
      throw new Error("The file fails its hash.");
    }
    return this.#file;
  }

  async #hashWhole(file: SourceFile, algorithm: string): Promise<Uint8Array> {
    const step = Buffer.allocUnsafe(WHOLE_HASH_STEP_BYTES);
    const feed = async (update: (bytes: Buffer) => void): Promise<void> => {
      for (let at = 0; at < file.stat().size; at += step.length)
        update(step.subarray(0, await file.readInto(step, at)));
    };
    if (algorithm === "highwayhash256") {
      const hasher = this.highway.create(HASH_KEY);
      await feed((bytes) => hasher.append(bytes));
      return hasher.finalize256();
    }
    const hasher = new Bun.CryptoHasher(algorithm === "sha256" ? "sha256" : "blake2b512");
    await feed((bytes) => hasher.update(bytes));
    return hasher.digest();
  }

  [Symbol.dispose](): void {
    this.#file?.[Symbol.dispose]();
  }
}

export class ShardReader {
  private constructor(
    private readonly highway: Highway,
    private readonly codec: Codec,
  ) {}

  static async load(codec: Codec): Promise<ShardReader> {
    const simd = await Bun.file(highwayHashFile).bytes();
    return new ShardReader(await WasmHighwayHash.loadModule({ simd: true, wasm: { simd, sisd: simd } }), codec);
  }

  /** Each block takes its own choice of shards. A chunk is valid until the next is asked for. */
  async *read(holders: Holder[], layout: Layout, partIndex: number): AsyncGenerator<Buffer> {
    const { dataShards, blockBytes, parts } = layout;
    const { storedSize, number } = elementAt(parts, partIndex);
    using closer = new DisposableStack();
    const shards = holders.flatMap((holder) =>
      holder.version.layout ? [closer.use(new Shard(this.highway, holder, holder.version.layout, partIndex))] : [],
    );
    for (let block = 0; block * blockBytes < storedSize; block++) {
      const bytes = Math.min(blockBytes, storedSize - block * blockBytes);
      const length = shardBytes(bytes, dataShards);
      const chunks = await gather(shards, dataShards, block, length);
      if (chunks.size < dataShards) {
        const place = `Block ${block + 1}${parts.length > 1 ? ` of part ${number}` : ""}`;
        throw new Unmovable(`${place} has ${chunks.size} intact of the ${dataShards} shards that it needs.`);
      }
      this.#rebuild(chunks, layout, length);
      for (let shard = 0; shard * length < bytes; shard++) {
        yield (chunks.get(shard) as Buffer).subarray(0, bytes - shard * length);
      }
    }
  }

  /** Adds the data shards that are missing. Old blocks have 10 MiB, so they pass through the codec in strips. */
  #rebuild(chunks: Map<number, Buffer>, layout: Layout, length: number): void {
    const { dataShards, parityShards } = layout;
    const missing = Array.from({ length: dataShards }, (_, shard) => shard).filter((shard) => !chunks.has(shard));
    if (missing.length === 0) return;
    if (dataShards + parityShards > MAX_SHARDS) throw new Unmovable(`It has more than ${MAX_SHARDS} shards.`);
    const { scratch } = this.codec;
    const present = [...chunks];
    const rebuilt = missing.map((shard) => [shard, Buffer.allocUnsafe(length)] as const);
    const presentMask = present.reduce((mask, [shard]) => mask | (1 << shard), 0);
    const fullWidth = Math.floor(scratch.length / (dataShards + parityShards));
    for (let at = 0; at < length; at += fullWidth) {
      const width = Math.min(fullWidth, length - at);
      for (const [shard, chunk] of present) scratch.set(chunk.subarray(at, at + width), shard * width);
      this.codec.reconstruct(scratch, layout, width, presentMask, (1 << dataShards) - 1);
      for (const [shard, chunk] of rebuilt) chunk.set(scratch.subarray(shard * width, (shard + 1) * width), at);
    }
    for (const [shard, chunk] of rebuilt) chunks.set(shard, chunk);
  }
}

/** Reads as few shards as will do, data before parity. */
async function gather(shards: Shard[], needed: number, block: number, length: number): Promise<Map<number, Buffer>> {
  const chunks = new Map<number, Buffer>();
  const untried = shards.toSorted((a, b) => Number(a.hasFailed) - Number(b.hasFailed) || a.index - b.index);
  while (chunks.size < needed && untried.length > 0) {
    await Promise.all(
      untried.splice(0, needed - chunks.size).map(async (shard) => {
        const chunk = await shard.chunk(block, length);
        if (chunk) chunks.set(shard.index, chunk);
      }),
    );
  }
  return chunks;
}
