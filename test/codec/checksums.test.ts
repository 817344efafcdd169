import { describe, expect, test } from "bun:test";
import * as fc from "fast-check";
import { Arena, SLOT_BYTES } from "../../src/codec/arena.ts";
import { CHECKSUM_ALGORITHMS, checksumBytes, combineCrcs, createHasher } from "../../src/codec/checksums.ts";
import { Codec } from "../../src/codec/codec.ts";
import { knownBytes, range, referenceCrcs, seededBytes } from "./reference.ts";

const GIB = 1024 ** 3;
const arena = Arena.create(SLOT_BYTES);
const slot = arena.view(arena.tryAcquire());
const codec = new Codec(arena);

function digestOf(algorithm, ...pieces) {
  const hasher = createHasher(algorithm, codec);
  for (const piece of pieces) hasher.update(piece);
  return hasher.digest();
}

function inArena(bytes, start = 0) {
  slot.set(bytes, start);
  return slot.subarray(start, start + bytes.length);
}

const cutAt = (bytes, cuts) =>
  [0, ...cuts.toSorted((a, b) => a - b)].map((start, index, starts) => bytes.subarray(start, starts[index + 1]));

const CHECK_VALUES = {
  CRC32: "cbf43926",
  CRC32C: "e3069283",
  CRC64NVME: "ae8b14860a799888",
  SHA1: "f7c3bc1d808e04732adf679965ccc34ca7ae3441",
  SHA256: "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225",
};

test.each([...CHECKSUM_ALGORITHMS])("%s gives its check value, also after an early digest", (algorithm) => {
  const hasher = createHasher(algorithm, codec);
  hasher.update(Buffer.from("1234"));
  expect(hasher.digest()).toHaveLength(checksumBytes(algorithm));
  hasher.update(new Uint8Array(0));
  hasher.update(inArena(Buffer.from("56789")));
  expect(hasher.digest().toHex()).toBe(CHECK_VALUES[algorithm]);
});

describe.each([
  ["CRC32", "0a289ef7"],
  ["CRC32C", "1458c167"],
  ["CRC64NVME", "222ccdf6b71d1326"],
])("%s", (algorithm, awsCrtAnswer) => {
  const bytes = seededBytes(1, 140_000);
  const expected = referenceCrcs(algorithm, bytes);
  const cuts = fc.array(fc.nat(bytes.length), { maxLength: 8 });

  test("agrees with the AWS Common Runtime, inside and outside the arena", () => {
    const known = knownBytes(1_000_003);
    expect(digestOf(algorithm, known).toHex()).toBe(awsCrtAnswer);
    expect(digestOf(algorithm, inArena(known, 5)).toHex()).toBe(awsCrtAnswer);
    expect(Buffer.compare(slot.subarray(5, 5 + known.length), known)).toBe(0);
  });

  test("agrees with the reference at every length up to 20,000", () => {
    const inside = inArena(bytes, 3);
    const crcOf = (length) => digestOf(algorithm, inside.subarray(0, length)).toHex();
    expect(range(20_001).filter((length) => crcOf(length) !== expected[length])).toEqual([]);
  });

  test("does not depend on how the bytes are cut or where they lie", () => {
    const property = fc.property(cuts, fc.option(fc.nat(63), { freq: 2 }), (positions, start) => {
      const pieces = cutAt(start === null ? bytes : inArena(bytes, start), positions);
      expect(digestOf(algorithm, ...pieces).toHex()).toBe(expected.at(-1));
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });

  test("parts combine to the CRC of the whole", () => {
    const property = fc.property(cuts, (positions) => {
      const parts = cutAt(bytes, positions).map((part) => ({ digest: digestOf(algorithm, part), size: part.length }));
      expect(combineCrcs(algorithm, parts).toHex()).toBe(expected.at(-1));
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
    expect(combineCrcs(algorithm, []).toHex()).toBe(expected[0]);
  });

  test("parts of 5 GiB combine like the 1 MiB pieces they are made of", () => {
    const piece = { digest: digestOf(algorithm, knownBytes(GIB / 1024)), size: GIB / 1024 };
    const large = { digest: combineCrcs(algorithm, Array(5120).fill(piece)), size: 5 * GIB };
    expect(combineCrcs(algorithm, [large, large])).toEqual(combineCrcs(algorithm, Array(10_240).fill(piece)));
  });
});

test("combining refuses what is not a list of CRCs", () => {
  expect(() => combineCrcs("SHA256", [])).toThrow("cannot be combined");
  expect(() => combineCrcs("CRC64NVME", [{ digest: new Uint8Array(4), size: 1 }])).toThrow("8 bytes, not 4");
  for (const size of [-1, 0.5, Number.NaN, Number.POSITIVE_INFINITY]) {
    expect(() => combineCrcs("CRC32", [{ digest: new Uint8Array(4), size }])).toThrow("not the size of a part");
  }
});
