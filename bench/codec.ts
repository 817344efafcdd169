/** The codec's speed on one core, beside ISA-L on the same memory when that library is installed. */

import { dlopen, type Library, ptr } from "bun:ffi";
import { randomFillSync } from "node:crypto";
import { Arena, SLOT_BYTES } from "../src/codec/arena.ts";
import { createHasher } from "../src/codec/checksums.ts";
import { Codec, type Geometry, shardBytes } from "../src/codec/codec.ts";
import { errorCode } from "../src/common/errors.ts";

type Result = { name: string; unit: string; bunker: number; peer?: number };
type Work = () => void;
type Isal = Library<typeof ISAL_SYMBOLS>;

const BLOCK_BYTES = 1024 * 1024;
const ROUNDS = 50;
const ROUND_MS = 4;

const ISAL_SYMBOLS = {
  gf_gen_cauchy1_matrix: { args: ["ptr", "i32", "i32"] },
  ec_init_tables: { args: ["i32", "i32", "ptr", "ptr"] },
  ec_encode_data: { args: ["i32", "i32", "i32", "ptr", "ptr", "ptr"] },
  crc32_iscsi: { args: ["ptr", "i32", "u32"], returns: "u32" },
  crc64_jones_refl: { args: ["u64", "ptr", "u64"], returns: "u64" },
} as const;

/** Rates count the bytes of a 1 MiB block, without its parity. */
export async function benchCodec(): Promise<Result[]> {
  const arena = Arena.create(SLOT_BYTES);
  const slot = arena.tryAcquire();
  if (!slot) throw new Error("A new arena has no free slot");
  const stripe = randomFillSync(arena.view(slot));
  const block = stripe.subarray(0, BLOCK_BYTES);
  const codec = new Codec(arena);
  const isal = loadIsal();

  const encode = (dataShards: number, parityShards: number): Result => {
    const geometry = { dataShards, parityShards };
    return compare(
      `encode ${dataShards}+${parityShards}`,
      () => codec.encode(stripe, geometry, BLOCK_BYTES),
      isal && isalCoder(isal, stripe, geometry, 0, dataShards, parityShards),
    );
  };
  const reconstruct = (lost: number): Result => {
    const geometry = { dataShards: 8, parityShards: 4 };
    const wanted = (1 << lost) - 1;
    return compare(
      `reconstruct 8+4, ${lost} lost`,
      () => codec.reconstruct(stripe, geometry, BLOCK_BYTES / 8, 0xfff ^ wanted, wanted),
      isal && isalCoder(isal, stripe, geometry, lost, 0, lost),
    );
  };
  const crc32c = createHasher("CRC32C", codec);
  const crc64 = createHasher("CRC64NVME", codec);

  const results = [
    encode(8, 4),
    reconstruct(4),
    reconstruct(1),
    encode(2, 2),
    encode(12, 4),
    compare("CRC32C", () => crc32c.update(block), isal && (() => isal.symbols.crc32_iscsi(block, BLOCK_BYTES, 0))),
    // Older ISA-L lacks the NVMe polynomial. Its reflected 64-bit CRCs differ only in their constants.
    compare(
      "CRC64NVME",
      () => crc64.update(block),
      isal && (() => isal.symbols.crc64_jones_refl(0, block, BLOCK_BYTES)),
    ),
  ];
  isal?.close();
  return results;
}

function loadIsal(): Isal | undefined {
  try {
    return dlopen(process.platform === "darwin" ? "libisal.2.dylib" : "libisal.so.2", ISAL_SYMBOLS);
  } catch (error) {
    if (errorCode(error) === "ERR_DLOPEN_FAILED") return undefined;
    throw error;
  }
}

/** ISA-L encodes and reconstructs with one routine, whose speed does not depend on the coefficients. */
function isalCoder(
  { symbols }: Isal,
  stripe: Uint8Array,
  { dataShards }: Geometry,
  firstSource: number,
  firstTarget: number,
  targetCount: number,
): Work {
  const bytesPerShard = shardBytes(BLOCK_BYTES, dataShards);
  const pointers = (first: number, length: number): BigUint64Array =>
    BigUint64Array.from({ length }, (_, index) => BigInt(ptr(stripe) + (first + index) * bytesPerShard));
  const sources = pointers(firstSource, dataShards);
  const targets = pointers(firstTarget, targetCount);
  const matrix = new Uint8Array((dataShards + targetCount) * dataShards);
  const tables = new Uint8Array(32 * dataShards * targetCount);
  symbols.gf_gen_cauchy1_matrix(matrix, dataShards + targetCount, dataShards);
  symbols.ec_init_tables(dataShards, targetCount, matrix.subarray(dataShards * dataShards), tables);
  return () => symbols.ec_encode_data(bytesPerShard, dataShards, targetCount, tables, sources, targets);
}

/** The two take turns and each keeps its best round, so that warm-up and other load count against neither. */
function compare(name: string, bunker: Work, peer: Work | undefined): Result {
  const result: Result = { name, unit: "GB/s", bunker: 0 };
  for (let round = 0; round < ROUNDS; round++) {
    result.bunker = Math.max(result.bunker, gigabytesPerSecond(bunker));
    if (peer) result.peer = Math.max(result.peer ?? 0, gigabytesPerSecond(peer));
  }
  return result;
}

function gigabytesPerSecond(work: Work): number {
  const startMs = performance.now();
  let blocks = 0;
  for (; performance.now() - startMs < ROUND_MS; blocks++) work();
  return (blocks * BLOCK_BYTES) / (performance.now() - startMs) / 1e6;
}

if (import.meta.main) console.table(await benchCodec());
