import { describe, expect, test } from "bun:test";
import * as fc from "fast-check";
import { Arena, SLOT_BYTES } from "../../src/codec/arena.ts";
import { Codec, shardBytes } from "../../src/codec/codec.ts";
import { GEOMETRIES, knownBytes, range, referenceStripe, seededBytes } from "./reference.ts";

const MIB = 1024 * 1024;
const JUNK = 0xa5;
const arena = Arena.create(SLOT_BYTES);
const slot = arena.view(arena.tryAcquire());
const codec = new Codec(arena);

const shardCount = (geometry) => geometry.dataShards + geometry.parityShards;
const maskOf = (shards) => shards.reduce((mask, shard) => mask | (1 << shard), 0);

function encode(block, geometry, space = slot) {
  const stripe = space.subarray(0, shardBytes(block.length, geometry.dataShards) * shardCount(geometry));
  stripe.fill(JUNK).set(block);
  codec.encode(stripe, geometry, block.length);
  return stripe;
}

function spoilAllBut(stripe, size, kept) {
  for (let shard = 0; shard * size < stripe.length; shard++) {
    if (!(kept & (1 << shard))) stripe.fill(JUNK, shard * size, (shard + 1) * size);
  }
  return stripe;
}

describe("the same shards as klauspost/reedsolomon 1.12.4, which MinIO uses", () => {
  test.each([
    [2, 2, 5, "59738075590b"],
    [4, 2, 10, "77e253a4f238"],
    [5, 3, 11, "d3476bcf6180b84eb2"],
    [8, 4, 16, "15030071dfd6236b"],
    [12, 4, 23, "cd93440eed0b24a7"],
  ])("%d+%d", (dataShards, parityShards, blockBytes, parity) => {
    const stripe = encode(knownBytes(blockBytes), { dataShards, parityShards });
    expect(stripe.subarray(dataShards * shardBytes(blockBytes, dataShards)).toHex()).toBe(parity);
  });

  test("every geometry", () => {
    const hasher = new Bun.CryptoHasher("sha256");
    for (const geometry of GEOMETRIES) hasher.update(encode(knownBytes(1001), geometry));
    expect(hasher.digest("hex")).toBe("6d06960efd011ce39cc17ef01a3b8d5c0e9196557921350f73b7a8bbaddf9d4c");
  });
});

test.each(range(16).map((index) => index + 1))("every geometry and loss pattern of %d shards", (total) => {
  const all = (1 << total) - 1;
  const presentCounts = range(all + 1).map((mask) => mask.toString(2).replaceAll("0", "").length);
  const size = 67;
  for (const geometry of GEOMETRIES.filter((candidate) => shardCount(candidate) === total)) {
    const block = seededBytes(total, size * geometry.dataShards);
    const expected = referenceStripe(block, geometry);
    const stripe = encode(block, geometry);
    expect(stripe).toEqual(expected);
    const wrong = range(all + 1).filter((present) => {
      if (presentCounts[present] < geometry.dataShards) return false;
      codec.reconstruct(spoilAllBut(stripe, size, present), geometry, size, present, all);
      return Buffer.compare(stripe, expected) !== 0;
    });
    expect(wrong).toEqual([]);
  }
});

test("any length and alignment gives the reference's bytes and touches no others", () => {
  const cases = fc.record({
    geometry: fc.constantFrom(...GEOMETRIES),
    blockBytes: fc.oneof(fc.nat(40), fc.nat(1200), fc.nat(40_000)),
    start: fc.integer({ min: 64, max: 127 }),
    order: fc.shuffledSubarray(range(16), { minLength: 16 }),
    losses: fc.nat(15),
    wantedBits: fc.nat(0xffff),
    seed: fc.integer(),
  });
  const property = fc.property(cases, ({ geometry, blockBytes, start, order, losses, wantedBits, seed }) => {
    const block = seededBytes(seed, blockBytes);
    const expected = referenceStripe(block, geometry);
    const surroundings = slot.subarray(0, start + expected.length + 128).fill(JUNK);
    const expectOnly = (stripe) => {
      const whole = new Uint8Array(surroundings.length).fill(JUNK);
      whole.set(stripe, start);
      expect(Buffer.compare(surroundings, whole)).toBe(0);
    };
    const stripe = encode(block, geometry, slot.subarray(start));
    expectOnly(expected);

    const size = shardBytes(blockBytes, geometry.dataShards);
    const shards = order.filter((shard) => shard < shardCount(geometry));
    const present = maskOf(shards.slice(losses % (geometry.parityShards + 1)));
    const wanted = wantedBits & maskOf(shards);
    codec.reconstruct(spoilAllBut(stripe, size, present), geometry, size, present, wanted);
    expectOnly(spoilAllBut(expected, size, present | wanted));
  });
  fc.assert(property, { seed: 1, numRuns: 1500 });
});

test.each([
  [1, 1],
  [3, 3],
  [7, 7],
  [8, 4],
  [11, 5],
])("a whole block of %d+%d fits a slot and survives the loss of its first shards", (dataShards, parityShards) => {
  const geometry = { dataShards, parityShards };
  const block = seededBytes(7, MIB);
  const expected = referenceStripe(block, geometry);
  const stripe = encode(block, geometry);
  expect(Buffer.compare(stripe, expected)).toBe(0);
  const size = shardBytes(MIB, dataShards);
  const lost = maskOf(range(parityShards));
  const present = maskOf(range(shardCount(geometry))) ^ lost;
  codec.reconstruct(spoilAllBut(stripe, size, present), geometry, size, present, lost);
  expect(Buffer.compare(stripe, expected)).toBe(0);
});

test("scratch holds a stripe, and nothing else the codec does disturbs it", () => {
  const geometry = { dataShards: 4, parityShards: 4 };
  const block = seededBytes(3, 160 * 1024);
  encode(block, geometry, codec.scratch);
  codec.extendCrc("crc64nvme", 0n, seededBytes(4, MIB));
  for (const other of GEOMETRIES) encode(knownBytes(1000), other);
  new Codec(arena).scratch.fill(JUNK);
  expect(Buffer.compare(codec.scratch, referenceStripe(block, geometry))).toBe(0);
});

describe("a bad call is refused and writes nothing", () => {
  const geometry = { dataShards: 4, parityShards: 2 };
  const stripe = slot.subarray(0, 600);
  test.each([
    ["outside the arena", () => codec.encode(new Uint8Array(600), geometry, 400)],
    ["do not fit", () => codec.encode(stripe, geometry, 401)],
    ["do not fit", () => codec.encode(stripe, geometry, 2 ** 34 + 4)],
    ["do not fit", () => codec.reconstruct(stripe.subarray(1), geometry, 100, 0b111100, 1)],
    ["not a number of bytes", () => codec.encode(stripe, geometry, -1)],
    ["not a number of bytes", () => codec.encode(stripe, geometry, Number.NaN)],
    ["not a number of bytes", () => codec.reconstruct(stripe, geometry, 1.5, 0b111100, 1)],
    ["not 0+2", () => codec.encode(stripe, { dataShards: 0, parityShards: 2 }, 4)],
    ["not 9+8", () => codec.encode(stripe, { dataShards: 9, parityShards: 8 }, 4)],
    ["not 4+-1", () => codec.encode(stripe, { dataShards: 4, parityShards: -1 }, 4)],
    ["not 2.5+1", () => codec.reconstruct(stripe, { dataShards: 2.5, parityShards: 1 }, 4, 6, 1)],
    ["not a mask", () => codec.reconstruct(stripe, geometry, 100, 0b1111000, 1)],
    ["not a mask", () => codec.reconstruct(stripe, geometry, 100, 0b111100, -1)],
    ["3 present, 4 needed", () => codec.reconstruct(stripe, geometry, 100, 0b101100, 1)],
    ["0 present, 4 needed", () => codec.reconstruct(stripe, geometry, 0, 0, 1)],
  ])("%s", (message, call) => {
    stripe.set(knownBytes(600));
    expect(call).toThrow(message);
    expect(stripe).toEqual(knownBytes(600));
  });
});

test("shards that are present need no others", () => {
  slot.set(knownBytes(600));
  codec.reconstruct(slot, { dataShards: 4, parityShards: 2 }, 100, 0b000110, 0b000010);
  expect(slot.subarray(0, 600)).toEqual(knownBytes(600));
});
