/** Drives in the layouts of releases that are years old, written from their description. A real MinIO reads them. */
import { createCipheriv, createHmac, hash } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { chacha20poly1305, xchacha20poly1305 } from "@noble/ciphers/chacha.js";
import { WasmHighwayHash } from "highwayhasher";
import { Packr } from "msgpackr";
import { Arena, SLOT_BYTES } from "../../src/codec/arena.ts";
import { Codec } from "../../src/codec/codec.ts";
import { noise } from "./fill.ts";
import { KMS_KEY } from "./minio.ts";

const GEOMETRY = { dataShards: 2, parityShards: 2 };
const BLOCK_BYTES = 10 * 2 ** 20;
const STRIP_BYTES = 64 * 1024;
const HASH_KEY = Buffer.from("4be734fa8e238acd263e83e6bb968552040f935da39f441497e09d1322de36a0", "hex");
const DISTRIBUTION = [3, 4, 1, 2];
export const TIME = new Date("2019-03-04T05:06:07.089Z");

const codec = new Codec(Arena.create(SLOT_BYTES));
const highway = await WasmHighwayHash.loadModule();
const packr = new Packr({ useRecords: false, variableMapSize: true });
const pack = (value: unknown) => Buffer.from(packr.pack(value));

/** The four chunks of each block. */
function encode(bytes: Buffer) {
  const blocks: Buffer[][] = [];
  for (let start = 0; start < bytes.length; start += BLOCK_BYTES) {
    const block = bytes.subarray(start, start + BLOCK_BYTES);
    const length = Math.ceil(block.length / 2);
    const chunks = [0, 1, 2, 3].map((shard) =>
      Buffer.concat([block.subarray(shard * length, (shard + 1) * length)], length),
    );
    for (let at = 0; at < length; at += STRIP_BYTES) {
      const width = Math.min(STRIP_BYTES, length - at);
      for (const shard of [0, 1]) codec.scratch.set(chunks[shard].subarray(at, at + width), shard * width);
      codec.encode(codec.scratch, GEOMETRY, 2 * width);
      for (const shard of [2, 3]) chunks[shard].set(codec.scratch.subarray(shard * width, (shard + 1) * width), at);
    }
    blocks.push(chunks);
  }
  return blocks;
}

const framed = (chunks: Buffer[]) =>
  Buffer.concat(chunks.flatMap((chunk) => [highway.hash256(HASH_KEY, chunk), chunk]));

/** One final package of DARE's second version, with ChaCha20. */
function dare(key: Uint8Array, plain: Buffer) {
  const header = Buffer.concat([Buffer.of(0x20, 1, 0, 0, 0x80), noise(11)]);
  header.writeUInt16LE(plain.length - 1, 2);
  return Buffer.concat([header, chacha20poly1305(key, header.subarray(4), header.subarray(0, 4)).encrypt(plain)]);
}

/** SSE-S3 as a machine without AES instructions wrote it, with the data key sealed as JSON. */
function encrypt(path: string, plain: Buffer, aead: string) {
  const master = Buffer.from(KMS_KEY.split(":")[1], "base64");
  const [dataKey, objectKey, iv, kmsIv, nonce] = [
    noise(32, 1),
    noise(32, 2),
    noise(32, 3),
    noise(16, 4),
    Buffer.concat([Buffer.alloc(4), noise(8, 5)]),
  ];
  const context = Buffer.from(JSON.stringify({ legacy: path }));
  const aes = createCipheriv("aes-256-gcm", createHmac("sha256", master).update(kmsIv).digest(), nonce).setAAD(context);
  const sealed = aead.startsWith("AES")
    ? Buffer.concat([aes.update(dataKey), aes.final(), aes.getAuthTag()])
    : xchacha20poly1305(master, Buffer.concat([kmsIv, nonce.subarray(4)]), context).encrypt(dataKey);
  const sealingKey = createHmac("sha256", dataKey).update(iv).update(`SSE-S3DAREv2-HMAC-SHA256${path}`).digest();
  const fields = {
    Iv: iv.toBase64(),
    "Seal-Algorithm": "DAREv2-HMAC-SHA256",
    "S3-Sealed-Key": dare(sealingKey, objectKey).toBase64(),
    "S3-Kms-Key-Id": "old",
    "S3-Kms-Sealed-Key": btoa(
      JSON.stringify({ aead, iv: kmsIv.toBase64(), nonce: nonce.toBase64(), bytes: sealed.toBase64() }),
    ),
  };
  const meta = Object.fromEntries(
    Object.entries(fields).map(([name, value]) => [`X-Minio-Internal-Server-Side-Encryption-${name}`, value]),
  );
  return { stored: dare(objectKey, plain), meta };
}

function xlJson(algorithm: string, name = "xl.json") {
  return (chunks: Buffer[], index: number, size: number, meta: object) => {
    const whole = Buffer.concat(chunks);
    const digests = {
      blake2b: () => new Bun.CryptoHasher("blake2b512").update(whole).digest(),
      highwayhash256: () => highway.hash256(HASH_KEY, whole),
    };
    const checksum = [{ name: "part.1", algorithm, hash: digests[algorithm]?.().toHex() }];
    const erasure = {
      algorithm: "klauspost/reedsolomon/vandermonde",
      data: 2,
      parity: 2,
      blockSize: BLOCK_BYTES,
      index,
      distribution: DISTRIBUTION,
      checksum,
    };
    const parts = [{ number: 1, name: "part.1", size, actualSize: size }];
    const record = { version: "1.0.1", format: "xl", stat: { size, modTime: TIME }, erasure, meta, parts };
    return { [name]: JSON.stringify(record), "part.1": algorithm in digests ? whole : framed(chunks) };
  };
}

function xlMeta(minor: number) {
  return (chunks: Buffer[], EcIndex: number, Size: number, MetaUsr: object) => {
    const folder = "11111111-1111-1111-1111-111111111111";
    const V2Obj = {
      ...{
        ID: Buffer.alloc(16),
        DDir: Buffer.alloc(16, 0x11),
        EcAlgo: 1,
        EcM: 2,
        EcN: 2,
        EcBSize: BLOCK_BYTES,
        EcIndex,
        EcDist: DISTRIBUTION,
      },
      ...{
        CSumAlgo: 1,
        PartNums: [1],
        PartETags: [""],
        PartSizes: [Size],
        PartASizes: [Size],
        Size,
        MTime: BigInt(+TIME) * 1_000_000n,
        MetaUsr,
      },
    };
    const journal = pack({ Versions: [{ Type: 1, V2Obj }] });
    if (minor === 0)
      return { "xl.meta": Buffer.concat([Buffer.from("XL2 1   "), journal]), [`${folder}/part.1`]: framed(chunks) };
    const sum = Buffer.of(0xce, 0, 0, 0, 0);
    sum.writeUInt32BE(Number(BigInt.asUintN(32, Bun.hash.xxHash64(journal))), 1);
    const head = [Buffer.from("XL2 "), Buffer.of(1, 0, minor, 0), pack(journal), ...(minor === 2 ? [sum] : [])];
    return { "xl.meta": Buffer.concat([...head, Buffer.of(1), pack({ null: framed(chunks) })]) };
  };
}

export const LEGACY_OBJECTS = {
  "json/large blocks": { body: noise(BLOCK_BYTES + 1001), write: xlJson("highwayhash256S") },
  "json/blake2b": { body: noise(3001), write: xlJson("blake2b") },
  "json/whole highway": { body: noise(3002), write: xlJson("highwayhash256") },
  "json/chacha": { body: noise(303), write: xlJson("highwayhash256S"), aead: "ChaCha20Poly1305" },
  "json/aes": { body: noise(304), write: xlJson("highwayhash256S"), aead: "AES-256-GCM-HMAC-SHA-256" },
  "json/renamed": { body: noise(3008), write: xlJson("highwayhash256S", "xl.meta") },
  "meta/1.0": { body: noise(3005), write: xlMeta(0) },
  "meta/1.1": { body: noise(3006), write: xlMeta(1) },
  "meta/1.2": { body: noise(3007), write: xlMeta(2) },
};

/** They hold the bucket `legacy`. The last two have the data shards. */
export function writeLegacyDrives(root: string) {
  const ids = DISTRIBUTION.map(() => crypto.randomUUID());
  const drives = ids.map((_id, at) => join(root, `old${at + 1}`));
  const write = (path: string, content: string | Buffer) => {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content);
  };
  const id = crypto.randomUUID();
  for (const [at, drive] of drives.entries()) {
    const xl = { version: "3", this: ids[at], sets: [ids], distributionAlgo: "CRCMOD" };
    write(join(drive, ".minio.sys/format.json"), JSON.stringify({ version: "1", format: "xl", id, xl }));
  }
  for (const [key, { body, write: filesOf, aead }] of Object.entries(LEGACY_OBJECTS)) {
    const { stored, meta } = aead ? encrypt(`legacy/${key}`, body, aead) : { stored: body };
    const blocks = encode(stored);
    for (const [at, index] of DISTRIBUTION.entries()) {
      const metadata = { etag: hash("md5", body), "content-type": "text/old", ...meta };
      const files = filesOf(
        blocks.map((chunks) => chunks[index - 1]),
        index,
        stored.length,
        metadata,
      );
      for (const [name, content] of Object.entries(files)) write(join(drives[at], "legacy", key, name), content);
    }
  }
  return drives;
}
