/** What comes from drives, from peers and from the command line. */
import { afterAll, expect, test } from "bun:test";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as fc from "fast-check";
import { pack, unpack } from "msgpackr";
import { planLayout } from "../../src/cli/layout.ts";
import { BunkerError, SetupError } from "../../src/common/errors.ts";
import { CHECKSUM_BYTES, seal, seedOf } from "../../src/drive/bitrot.ts";
import { PLACEMENT, placeOf, readFormat, writeFormat } from "../../src/drive/format.ts";
import { isIntact, packParts, packRecord, unpackParts, unpackRecord, unpackRecords } from "../../src/drive/record.ts";
import { ProtocolError } from "../../src/grid/errors.ts";
import { FramePool } from "../../src/grid/frame-pool.ts";
import { cutIntoPieces, PieceJoiner, readReceipt, receiptFrame } from "../../src/grid/frames.ts";
import { checkMessage, Kind } from "../../src/grid/messages.ts";
import { MessagePacker } from "../../src/grid/packing.ts";
import { wipe } from "../support/drives.ts";
import { temporaryFolder } from "../support/process.ts";
import { allowForScale, damagedBytes, damagedJson, damagedText, damagedTree, expectTypedErrors, runs } from "./fuzz.ts";

allowForScale();

const folder = await temporaryFolder();
afterAll(() => wipe(folder));

const STAMP = "0123456789abcdef01234567";
const SLOT = { bucket: 7, space: 0, key: "key", version: "" };
const CODING = { id: STAMP, dataShards: 2, parityShards: 2, blockBytes: 2 ** 20, rotation: 1 };
const DATA = { form: "parts", ...CODING } as const;
const RECORD = packRecord(SLOT, STAMP, {
  kind: "value",
  born: STAMP,
  size: 100,
  modifiedAt: 1_900_000_000_000,
  etag: "abc-2",
  storageClass: "STANDARD",
  checksum: { algorithm: "CRC32", type: "COMPOSITE", value: "AAAAAA==-2" },
  data: DATA,
  headers: { "content-type": "text/plain" },
  tags: [["team", "red"]],
  retention: { mode: "GOVERNANCE", until: 1 },
});
const PARTS = packParts(
  DATA,
  [1, 2].map((number) => ({ ...CODING, number, size: 50, checksum: "AAAAAA==" })),
);

/** Damage to the bytes, or to the values that they stand for. */
const damagedPack = (bytes: Uint8Array) =>
  fc.oneof(
    damagedBytes(bytes),
    damagedTree(unpack(bytes)).map((tree) => Buffer.from(pack(tree))),
  );

test("any damage to a record or a part list fails its checksum", () => {
  const property = fc.property(damagedBytes(RECORD), damagedBytes(PARTS), (record, parts) => {
    expect(isIntact(SLOT, STAMP, record)).toBe(record.equals(RECORD));
    expect(unpackParts(DATA, parts) !== undefined).toBe(parts.equals(PARTS));
  });
  fc.assert(property, runs(1500));
});

test("nonsense under a good checksum is refused, or is a record", () => {
  const isUnavailable = (error) => error instanceof BunkerError && error.code === "ServiceUnavailable";
  const inputs = fc.tuple(damagedPack(RECORD.subarray(CHECKSUM_BYTES)), fc.boolean());
  return expectTypedErrors(inputs, 2000, isUnavailable, ([bytes, isListed]) => {
    for (const record of isListed ? unpackRecords(bytes) : [unpackRecord(seal(bytes, 0))]) {
      expect(record).toMatchObject({ born: expect.any(String), size: expect.any(Number), etag: expect.any(String) });
    }
  });
});

test("nonsense under a good checksum counts as damage, or is a part list", () => {
  const property = fc.property(damagedPack(PARTS.subarray(CHECKSUM_BYTES)), (bytes) => {
    for (const part of unpackParts(DATA, seal(bytes, seedOf(DATA.id))) ?? []) {
      expect(part).toMatchObject({ number: expect.any(Number), size: expect.any(Number), id: expect.any(String) });
    }
  });
  fc.assert(property, runs(1500));
});

test("format.json is refused, or gives its drive a place", () => {
  const path = join(folder, "format.json");
  const sets = [
    ["a", "b"],
    ["c", "d"],
  ];
  const pool = { pool: 0, poolCount: 1, sets, generations: { a: 1 }, mounted: ["b"] };
  writeFormat(path, { deployment: "0f8fad5b-d9cb-469f-a165-70867728950e", placement: PLACEMENT, ...pool, this: "c" });
  const isExplained = (error) => error instanceof SetupError || error.message.startsWith(`${path} is damaged.`);
  return expectTypedErrors(damagedJson(JSON.parse(readFileSync(path, "utf8"))), 1000, isExplained, (bytes) => {
    writeFileSync(path, bytes);
    const format = readFormat(path);
    expect(placeOf(format).index).toBeGreaterThanOrEqual(0);
    expect(format.deployment.replaceAll("-", "")).toMatch(/^[0-9a-f]{32}$/);
    expect(Math.min(format.pool, format.poolCount)).toBeGreaterThanOrEqual(0);
    for (const id of format.sets.flat()) expect(id).toBeString();
    for (const count of Object.values(format.generations)) expect(count).toBeInteger();
  });
});

test("drive arguments are refused, or give equal sets of different drives", () => {
  const patterns = [`${folder}/d{1...4}`, `${folder}/{0...3}/{08...0b}`, "http://node{1...4}:9000/d{1...2}"];
  const args = fc.array(fc.oneof(...[...patterns, "https://[::1]:9000/a%20b"].map(damagedText)), {
    minLength: 1,
    maxLength: 2,
  });
  const isSetupError = (error) => error instanceof SetupError;
  return expectTypedErrors(args, 1000, isSetupError, (given) => {
    const layout = planLayout(given, { defaultPort: 9000 });
    for (const sets of layout) expect(new Set(sets.map((set) => set.length)).size).toBe(1);
    expect(new Set(layout.flat(2).map((drive) => JSON.stringify(drive))).size).toBe(layout.flat(2).length);
  });
});

const isProtocolError = (error) => error instanceof ProtocolError;

test("grid messages", () => {
  const packer = new MessagePacker();
  const messages = [
    [Kind.Open, 1, 20, "drive", 1000, { key: "k".repeat(40), bytes: Uint8Array.of(1, 2), at: new Date(0) }, 4],
    [Kind.Failure, 1, "NoSuchKey", "\ufeffmessage", { Key: "key" }],
    [Kind.Cancel, 1, "Disconnected", "gone"],
    [Kind.DownFinished, 1, 2],
  ];
  const frames = fc.oneof(...messages.map((message) => damagedPack(Buffer.from(packer.packMessage(message)))));
  return expectTypedErrors(frames, 3000, isProtocolError, (frame) => packer.unpackFrame(frame).map(checkMessage));
});

test("grid pieces and receipts", async () => {
  const [piece] = cutIntoPieces(Buffer.from("a short message"), new FramePool());
  await expectTypedErrors(fc.array(damagedBytes(piece), { maxLength: 3 }), 500, isProtocolError, (pieces) => {
    const joiner = new PieceJoiner();
    for (const piece of pieces) expect(joiner.add(piece)?.length).toBeOneOf([undefined, piece.readUInt32LE(1)]);
  });
  await expectTypedErrors(
    damagedBytes(receiptFrame({ batchBytes: 1, pieceBytes: 2 })),
    200,
    isProtocolError,
    readReceipt,
  );
});
